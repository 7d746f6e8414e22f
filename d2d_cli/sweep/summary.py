"""A sweep's CSV, figure and table."""

import contextlib
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.metrics import LEARNER_METRICS
from d2d_baselines.scoring.result import describe_play, with_check
from d2d_baselines.scoring.table import NETWORK_EE, SUM_RATE, Column, Table
from d2d_cli import console
from d2d_cli.report.featured import Ours, featured, looks_of_rows, our_rows
from d2d_cli.report.leaderboard import (
    UNCHECKED_NOTE,
    describe_guarded,
    describe_rules_to_beat,
    dispensable_places,
    label_for,
    name_for,
    unit_of,
)
from d2d_cli.report.output import OutputFolder
from d2d_cli.report.style import (
    Look,
    add_legend,
    axis_label,
    fit_shares,
    line_style,
    panels,
    plain_label,
)
from d2d_cli.sweep.folder import Rows
from d2d_cli.sweep.grid import Axis
from d2d_cli.sweep.plan import Plan
from d2d_env import InputError
from d2d_env.errors import suggest
from d2d_env.files.tables import csv_text
from d2d_env.inputs.units import Units
from d2d_env.scenario.radio import roles_with_minimum
from d2d_env.scenario.roles import ROLES

_ROLE_METRICS = ("ee", "regret", "outage", "rate", "power_w")
_MOST_PANEL_ROWS = 12


def _table(plan: Plan) -> Table:
    return BENCHMARKS[plan.base.task].table


def _columns_by_metric(plan: Plan) -> dict[str, Column]:
    table = _table(plan)
    columns = [NETWORK_EE, SUM_RATE]
    for objective in ("ee", plan.objective):  # Those of EE are measured under either.
        columns += [*table.detailed_columns(objective), *table.columns.get(objective, ())]
    return {column.metric: column for column in columns}


def _roles_at_risk(plan: Plan, rows: Rows) -> set[str]:
    """Those that can be in outage at some point."""
    roles = {role for role in ROLES for r in rows if r["metric"] == f"{role}_outage" and r["mean"]}
    for point in plan.points:
        with contextlib.suppress(InputError):  # That point has failed, and said why.
            roles |= {*roles_with_minimum(plan.base.replace(**point))}
    return roles


def _units(plan: Plan) -> Units:
    """Their names. Rows from `_in_report_units` need no further scale."""
    has_bandwidth = plan.base.bandwidth_hz or "bandwidth_hz" in plan.grid
    return Units.of(1.0 if has_bandwidth else None)._replace(scale=1.0)


def _in_report_units(plan: Plan, rows: Rows) -> Rows:
    """With EE and rates at each point's own bandwidth."""
    converted = [dict(row) for row in rows]
    for row in converted:
        if row["metric"].endswith(("_ee", "_rate")):
            scale = Units.of(row.get("bandwidth_hz", plan.base.bandwidth_hz)).scale
            row |= {
                end: scale * row[end] for end in ("mean", "low", "high") if row[end] is not None
            }
    return converted


def check_metrics(metrics: Sequence[str], plan: Plan) -> None:
    known = [
        "network_ee",
        "sum_rate",
        "jain_index",
        *(f"{role}_{name}" for role in ROLES for name in _ROLE_METRICS),
        *(f"learner_{name}" for name in LEARNER_METRICS),
    ]
    known += [metric for metric in _columns_by_metric(plan) if metric not in known]
    for metric in metrics:
        if metric not in known:
            raise InputError(
                f"--metric: this sweep has no metric {metric!r}. {suggest(metric, known)}"
            )
    if "gap_closed" in metrics and "optimum" not in plan.methods:
        raise InputError("--metric gap_closed needs the optimum. Add --policy optimum.")


def _title_and_scale(metric: str, plan: Plan) -> tuple[str, float]:
    units, words = _units(plan), metric.removesuffix("_w").replace("_", " ")
    if (column := _columns_by_metric(plan).get(metric)) and column.meaning:
        return column.axis_title, column.scale
    if metric.endswith(("_ee", "_rate")):
        return (
            f"{words[:-2]}EE, {units.ee}" if metric.endswith("_ee") else f"{words}, {units.rate}"
        ), units.scale
    if metric.endswith("_w"):
        return f"{words}, mW", 1e3
    if metric.endswith(("_regret", "_outage")):
        return f"{words.replace('outage', _table(plan).outage)}, %", 100
    return words, 1


def _knows(row: dict[str, Any]) -> str:
    return row.get("knows") or ("everything" if row["centralised"] else "own link")


def _legend_label(rows: Rows) -> str:
    """Of one policy, at its worst point."""
    worst = max(rows, key=lambda row: (row["centralised"], row.get("knows_check") == "unchecked"))
    is_marked = any(row.get("marked") for row in rows)
    return plain_label(
        label_for(
            worst["policy"], worst["runs"], _knows(worst), worst.get("knows_check"), is_marked
        )
    )


def _draw_curve(
    panel: Axes, axis: Axis, curve: Rows, label: str, look: Look, place: int, scale: float
) -> None:
    if not isinstance(axis.value(curve[0]), str):
        curve.sort(key=axis.value)
    x, first = [axis.value(row) for row in curve], curve[0]
    mean, low, high = scale * np.array([[r["mean"], r["low"], r["high"]] for r in curve], float).T
    style = line_style(look, place, first["centralised"], len(x))
    panel.plot(x, mean, label=label, **style)
    if first["metric"].endswith("_outage") and not mean.any():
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


def _featured_in(rows: Rows, plan: Plan, ours: Ours) -> list[str]:
    score, totals = _table(plan).columns[plan.objective][0].metric, defaultdict[str, float](float)
    n_marked: Counter[str] = Counter()
    for row in rows:
        if row["metric"] == score:
            totals[row["policy"]] += row["mean"]
            n_marked[row["policy"]] += bool(row.get("marked"))
    ranked = sorted(totals, key=lambda policy: (n_marked[policy], -totals[policy]))
    to_beat = Counter(row["policy"] for row in rows if row.get("is_rule_to_beat"))
    reference = BENCHMARKS[plan.base.task].required_solvers(plan.objective)[-1]
    landmarks = (reference, "optimum", *(policy for policy, _ in to_beat.most_common(1)))
    return featured(ranked, landmarks, ours)


def write_summary(path: Path, plan: Plan, rows: Rows, metrics: Sequence[str]) -> None:
    """The first varied field runs along x. Each combination of the others has a row of panels."""
    out = OutputFolder(path)
    if any("unit" in row for row in rows):  # The points of an earlier release have none.
        rows = [row | {"unit": unit_of(row["metric"])} for row in rows]
    out.write("sweep.csv", csv_text(rows))
    rows = _in_report_units(plan, rows)
    axis, *others = (Axis(field, given) for field, given in plan.grid.items())
    curves: dict[tuple[str, str, str], Rows] = defaultdict(list)
    for row in rows:
        curves[
            ", ".join(f"{other.name} {other.text(row)}" for other in others),
            row["metric"],
            row["policy"],
        ].append(row)
    places, found, scored = (list(dict.fromkeys(part)) for part in zip(*curves, strict=True))
    ours = our_rows(plan.methods)
    policies = _featured_in(rows, plan, ours)
    looks = looks_of_rows(scored, ours, policies)
    labels = {name: _legend_label([r for r in rows if r["policy"] == name]) for name in policies}
    if len(policies) < len(scored):
        console.note(f"The figure shows {len(policies)} policies, and sweep.csv has them all.")
    for metric in metrics:
        if metric not in found:
            console.note(f"No point has the metric {metric}, so the figure leaves it out.")
    default = [_table(plan).columns[plan.objective][0].metric, f"cellular_{plan.objective}"]
    if "cellular" in _roles_at_risk(plan, rows):
        default.append("cellular_outage")
    metrics = [metric for metric in metrics if metric in found] or [
        metric for metric in default if metric in found
    ]
    if len(places) > _MOST_PANEL_ROWS:
        console.note(f"The figure shows {_MOST_PANEL_ROWS} of {len(places)} rows of panels.")
    shown = list(itertools.product(places[:_MOST_PANEL_ROWS], metrics))
    n_columns = min(len(metrics), 3)
    figure, axes = panels(
        n_columns, math.ceil(len(shown) / n_columns), row_height_in=2.1, n_labels=len(policies)
    )
    for panel, (place, metric) in zip(axes, shown, strict=False):
        title, scale = _title_and_scale(metric, plan)
        for index, policy in enumerate(policies):
            if curve := curves[place, metric, policy]:
                _draw_curve(panel, axis, curve, labels[policy], looks[policy], index, scale)
        panel.set(xlabel=axis.label, ylabel=axis_label(title), title=plain_label(place))
        if metric.endswith(("_outage", "_regret")):
            fit_shares(panel)
    for panel in axes[len(shown) :]:
        panel.remove()
    add_legend(figure)
    out.write_figure("sweep", figure, "png", "pdf")


def _notes_on_play(rows: Rows) -> list[str]:
    """For each policy, of its worst point."""
    notes = []
    for policy in dict.fromkeys(row["policy"] for row in rows):
        own = [row for row in rows if row["policy"] == policy]
        clipped, over_cap = (
            max(r.get(n, 0) for r in own) for n in ("clipped_share", "over_cap_share")
        )
        pools = any(row.get("knows_check") == "pools" for row in own)
        notes += describe_play(policy, clipped, over_cap, "pools" if pools else None)
        cautions = [row["caution"] for row in own if row.get("caution")]
        if cautions:
            n_points = sum(bool(r.get("caution")) for r in own if r["metric"] == NETWORK_EE.metric)
            notes.append(
                f"At {n_points} of the points, {policy} {max(cautions, key=len)} "
                "sweep.csv has each point's caution."
            )
        if whom := next(filter(None, (row.get("learners_note") for row in own)), ""):
            notes.append(f"At the first point, {policy} {whom}")
    return notes


def show_summary(plan: Plan, rows: Rows, metrics: Sequence[str]) -> None:
    axes = [Axis(field, given) for field, given in plan.grid.items()]
    units, rows = _units(plan), _in_report_units(plan, rows)
    at_risk = _roles_at_risk(plan, rows)
    columns = [c for c in _table(plan).columns[plan.objective] if c.is_shown(at_risk)]
    if metrics:
        known = _columns_by_metric(plan)
        columns = [
            known.get(m, Column(m, m.replace("_", " ")))._replace(dispensability=i)
            for i, m in enumerate(metrics)
        ]
    columns = [c.in_units(units) for c in columns if any(row["metric"] == c.metric for row in rows)]
    blank_if_marked = [column.metric for column in columns if column.is_blank_if_marked]
    means: dict[tuple[str, ...], dict[str, float]] = defaultdict(dict)
    for row in rows:
        if row["mean"] is not None and not (row.get("marked") and row["metric"] in blank_if_marked):
            point = ", ".join(axis.text(row) for axis in axes)
            name = name_for(row["policy"], row["runs"], row.get("marked", False))
            means[point, name, with_check(_knows(row), row.get("knows_check"))][row["metric"]] = (
                row["mean"]
            )
    console.show_table(
        [
            ",\n".join(plan.grid),
            "policy",
            "knows",
            *(column.title.replace(" ", "\n") for column in columns),
        ],
        (
            [*key, *(c.number(mean.get(c.metric, np.nan)) for c in columns)]
            for key, mean in means.items()
        ),
        n_text_columns=3,
        dispensable=dispensable_places(columns, 3),
    )
    notes = [f"EE is in {units.ee} and rates in {units.rate}."]
    if any(row.get("marked") for row in rows):
        notes.append("* Too much outage for the score to count.")
    if any(row.get("knows_check") == "unchecked" for row in rows):
        notes.append(UNCHECKED_NOTE)
    best = list(dict.fromkeys(row["policy"] for row in rows if row.get("is_rule_to_beat")))
    notes += describe_rules_to_beat(best, plan.methods, plan.base.task)
    notes += describe_guarded(
        *([row["policy"] for row in rows if row.get(key)] for key in ("guard", "feasible_guard"))
    )
    console.say(" ".join(notes))
    for note in _notes_on_play(rows):
        console.say(note)
    if BENCHMARKS[plan.base.task].certifies:
        unsettled = {tuple(axis.text(row) for axis in axes): row["unsettled_drops"] for row in rows}
        console.say(
            f"Drops with no certified equilibrium, over all points: {sum(unsettled.values())}."
        )
