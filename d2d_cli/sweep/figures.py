"""A sweep's figures: one for each of the task's questions, or one of the metrics that were named.

The first varied field runs along x. Each combination of the others has panels of its own.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.table import Column
from d2d_cli import console
from d2d_cli.report.answers import Answer, Comparison, Row
from d2d_cli.report.featured import MOST_CURVES, featured, looks_of_rows
from d2d_cli.report.footnotes import explain_marks, on_gradients
from d2d_cli.report.leaderboard import label_for, name_for, our_rows
from d2d_cli.report.style import (
    Look,
    add_legend,
    axis_label,
    fit_regrets,
    fit_shares,
    line_style,
    panels,
    plain_label,
)
from d2d_cli.sweep.folder import Rows
from d2d_cli.sweep.grid import Axis
from d2d_cli.sweep.plan import Plan

FIGURES = ("sweep", "equilibrium")  # Of the ranked question, and of the one before it.
_MOST_PLACES = 12


def _axis_title(column: Column, comparison: Comparison) -> str:
    units, title = comparison.measured.units, column.axis_title
    if column.metric.endswith(("_ee", "_rate")):
        return f"{title}, {units.ee if column.metric.endswith('_ee') else units.rate}"
    if column.metric.endswith("_outage"):
        return f"{column.metric.removesuffix('_outage')} {comparison.table.outage}, %"
    return title.replace(" mW", ", mW")


def _legend_label(rows: Sequence[Row]) -> str:
    """Of one policy, at its worst point."""
    worst = max(rows, key=lambda row: (row.knows == "everything", row.knows == "unchecked"))
    marks = any(row.is_marked for row in rows), any(row.settling_note for row in rows)
    name = name_for(worst.policy, worst.n_runs, *marks)
    return plain_label(label_for(name, worst.knows))


def _curve_in(column: Column, rows: Rows, axis: Axis) -> Rows:
    """Return the row that the column shows at each point, among one policy's rows."""
    points: dict[str, dict[str, Any]] = defaultdict(dict)
    for row in rows:
        points[str(axis.value(row))][row["metric"]] = row
    shown = (by_metric.get(column.metric_among(by_metric)) for by_metric in points.values())
    return [row for row in shown if row]


def _draw_curve(
    panel: Axes, axis: Axis, curve: Rows, column: Column, label: str, look: Look, place: int
) -> None:
    if not isinstance(axis.value(curve[0]), str):
        curve.sort(key=axis.value)
    x = [axis.value(row) for row in curve]
    values = np.array([[r["mean"], r["low"], r["high"]] for r in curve], float)
    values[[column.is_blank_if_marked and bool(row["marked"]) for row in curve]] = np.nan
    mean, low, high = column.scale * values.T
    style = line_style(look, place, curve[0]["centralised"], len(x))
    panel.plot(x, mean, label=label, **style)
    if column.metric.endswith("_outage") and not mean.any():
        high = mean  # The bound on an outage that was never seen would fill the panel.
    if isinstance(x[0], str) or len(x) == 1:
        panel.vlines(x, low, high, color=style["color"], linewidth=0.9)
        return
    panel.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
    if x[-1] >= 100 * x[0] > 0:
        panel.set_xscale("log")
    elif axis.is_count and len(x) <= 8 and min(np.diff(x)) > (x[-1] - x[0]) / 15:
        panel.set_xticks(x)
    elif axis.is_count:
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _featured_in(answer: Answer, plan: Plan) -> list[str]:
    """The best over all points come first."""
    first, totals = answer.question.columns[0], defaultdict[str, float](float)
    if answer.question.is_ranked:
        first = BENCHMARKS[plan.base.task].table.columns[plan.objective][0]
    for row in answer.rows:
        mean = np.nan_to_num(row.estimate_in(first).mean)  # It may not have played that role.
        totals[row.policy] += mean * (-1 if answer.question.is_ranked else 1)
    n_marked = Counter(row.policy for row in answer.rows if row.is_marked)
    ranked = sorted(totals, key=lambda policy: (n_marked[policy], totals[policy]))
    to_beat = Counter(row.policy for row in answer.rows if row.is_rule_to_beat)
    reference = BENCHMARKS[plan.base.task].required_solvers(plan.objective)[-1]
    landmarks = (reference, "optimum", *(policy for policy, _ in to_beat.most_common(1)))
    return featured(ranked, landmarks if answer.question.is_ranked else (), our_rows(plan.methods))


def _default_columns(answer: Answer, comparison: Comparison) -> list[Column]:
    """The score first, or else a row for each role."""
    columns = answer.question.columns
    if answer.question.is_ranked:
        return sorted(columns, key=lambda column: column.metric != comparison.ranked_by)
    return sorted(columns, key=lambda column: column.role != "pair")


def _draw(
    plan: Plan,
    rows: Rows,
    comparison: Comparison,
    columns: Sequence[Column],
    looks: dict[str, Look],
) -> Figure:
    """`looks` are those of the policies to draw."""
    axis, *others = (Axis(field, given) for field, given in plan.grid.items())
    rows_of: dict[tuple[str, str], Rows] = defaultdict(list)
    for row in rows:
        place = ", ".join(f"{other.name} {other.text(row)}" for other in others)
        rows_of[place, row["policy"]].append(row)
    places = list(dict.fromkeys(place for place, _ in rows_of))
    if len(places) > _MOST_PLACES:
        console.note(f"A figure shows {_MOST_PLACES} of {len(places)} sets of panels.")
    drawn = [row for row in comparison.rows if row.policy in looks]
    labels = {name: _legend_label([row for row in drawn if row.policy == name]) for name in looks}
    n_columns = 2 if len(columns) == 4 else min(len(columns), 3)
    padded = [*columns, *[None] * (-len(columns) % n_columns)]
    shown = list(itertools.product(places[:_MOST_PLACES], padded))
    figure, axes = panels(n_columns, math.ceil(len(shown) / n_columns), 2.1, n_labels=len(looks))
    for panel, (place, column) in zip(axes, shown, strict=True):
        if column is None:
            panel.remove()
            continue
        for nth, (policy, look) in enumerate(looks.items()):
            if curve := _curve_in(column, rows_of[place, policy], axis):
                _draw_curve(panel, axis, curve, column, labels[policy], look, nth)
        if not panel.lines:
            panel.text(0.5, 0.5, "not measured here", ha="center", transform=panel.transAxes)
        title = axis_label(_axis_title(column, comparison))
        panel.set(xlabel=axis.label, ylabel=title, title=plain_label(place))
        if column.metric.endswith(("_regret", "_power_error")):
            fit_regrets(panel)
        elif column.metric.endswith("_outage"):
            fit_shares(panel)
    marks = any(row.is_marked for row in drawn), any(row.settling_note for row in drawn)
    notes = explain_marks(comparison.table, *marks)
    if notes:
        notes.append("A policy has the sign if that holds at any point.")
    notes += on_gradients(plain_label(row.policy) for row in drawn if row.used_model_gradients)
    add_legend(figure, notes)
    return figure


def figures_of(
    plan: Plan, rows: Rows, comparison: Comparison, chosen: Answer | None
) -> Iterator[tuple[str, Figure]]:
    """Each with its file's name. `rows` are in report units."""
    answers = [chosen] if chosen else comparison.answers()[::-1]
    policies = [_featured_in(answer, plan) for answer in answers]
    scored = list(dict.fromkeys(row.policy for row in comparison.rows))
    looks = looks_of_rows(scored, our_rows(plan.methods), list(itertools.chain(*policies)))
    if any(
        len(drawn) < len({r.policy for r in a.rows})
        for a, drawn in zip(answers, policies, strict=True)
    ):
        console.note(f"A figure shows at most {MOST_CURVES} policies, and sweep.csv has them all.")
    for name, answer, drawn in zip(FIGURES, answers, policies, strict=False):
        columns = answer.question.columns if chosen else _default_columns(answer, comparison)
        answered = replace(comparison, rows=answer.rows)  # With the marks of that question.
        yield name, _draw(plan, rows, answered, columns, {each: looks[each] for each in drawn})
