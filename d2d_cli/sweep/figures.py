"""A sweep's figures: one for each of the task's questions, or a single figure for `--metric`.

The first varied field runs along x. Each combination of the other fields' values is a *facet*, and
has a panel of its own for each metric. `lines.py` draws one policy's line in one panel.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.table import Column
from d2d_cli import console
from d2d_cli.report.answers import Answer, Comparison
from d2d_cli.report.featured import MAX_CURVES, featured, looks_of_rows
from d2d_cli.report.footnotes import explain_gradient_use, explain_marks
from d2d_cli.report.rows import Row, built_ins_among, figure_label, table_name
from d2d_cli.report.style import (
    Look,
    add_legend,
    axis_label,
    fit_regrets,
    fit_shares,
    panels,
    plain_label,
)
from d2d_cli.sweep.axis import Axis, axes_of
from d2d_cli.sweep.folder import Rows
from d2d_cli.sweep.lines import draw_line, rows_of_line
from d2d_cli.sweep.plan import Plan

# The figures' file names: "sweep" for the ranked question, "equilibrium" for the unranked question.
FIGURE_NAMES = ("sweep", "equilibrium")
_MAX_FACETS = 12
_PANEL_HEIGHT_IN = 2.1


def figures_of(
    plan: Plan, rows: Rows, comparison: Comparison, chosen: Answer | None
) -> Iterator[tuple[str, Figure]]:
    """Yield (file name without a suffix, figure) for each figure.

    `rows` must be in report units. `chosen` is the table of the `--metric` metrics, if any.
    """
    # Reversing the answers puts the ranked question first, as in FIGURE_NAMES.
    answers = [chosen] if chosen else comparison.answers()[::-1]
    policies_by_figure = [_policies_to_draw(answer, plan) for answer in answers]
    _note_if_policies_are_left_out(answers, policies_by_figure)

    # Colours and markers are assigned once, so that a policy looks the same in every figure.
    all_scored = list(dict.fromkeys(row.policy for row in comparison.rows))
    all_drawn = list(itertools.chain.from_iterable(policies_by_figure))
    all_looks = looks_of_rows(all_scored, built_ins_among(plan.methods), all_drawn)

    for name, answer, policies in zip(FIGURE_NAMES, answers, policies_by_figure, strict=False):
        columns = answer.question.columns if chosen else _ordered_columns(answer, comparison)
        looks = {policy: all_looks[policy] for policy in policies}
        # Which rows are marked depends on the question, so the legend uses this answer's rows.
        answer_comparison = replace(comparison, rows=answer.rows)
        yield name, _draw_figure(plan, rows, answer_comparison, columns, looks)


# Choosing what to draw


def _policies_to_draw(answer: Answer, plan: Plan) -> list[str]:
    """Return the policies that get a line, since a figure has room for only a few."""
    landmarks = []
    if answer.question.is_ranked:
        reference = BENCHMARKS[plan.base.task].required_solvers(plan.objective)[-1]
        landmarks = [reference, "optimum"]
        n_points_as_rule_to_beat = Counter(row.policy for row in answer.rows if row.is_rule_to_beat)
        landmarks += [rule for rule, _ in n_points_as_rule_to_beat.most_common(1)]
    return featured(_policies_best_first(answer, plan), landmarks, built_ins_among(plan.methods))


def _policies_best_first(answer: Answer, plan: Plan) -> list[str]:
    """Sort the policies by how rarely they are marked, then by a metric summed over all points."""
    if answer.question.is_ranked:
        # The first column is the network EE or the sum rate, where higher is better.
        column = BENCHMARKS[plan.base.task].table.columns[plan.objective][0]
        sign = -1
    else:
        # An unranked question measures an error, such as the regret, where lower is better.
        column = answer.question.columns[0]
        sign = 1

    total_cost: dict[str, float] = defaultdict(float)
    for row in answer.rows:
        # The mean is NaN if the policy did not play the column's role. Count that as 0.
        mean = np.nan_to_num(row.estimate_in(column).mean)
        total_cost[row.policy] += sign * mean

    n_marked = Counter(row.policy for row in answer.rows if row.is_marked)
    return sorted(total_cost, key=lambda policy: (n_marked[policy], total_cost[policy]))


def _note_if_policies_are_left_out(
    answers: Sequence[Answer], policies_by_figure: Sequence[list[str]]
) -> None:
    for answer, drawn in zip(answers, policies_by_figure, strict=True):
        listed = {row.policy for row in answer.rows}
        if len(drawn) < len(listed):
            console.note(
                f"A figure shows at most {MAX_CURVES} policies, and sweep.csv has them all."
            )
            return


def _ordered_columns(answer: Answer, comparison: Comparison) -> list[Column]:
    """Put the score's column first for a ranked question, and the pairs' columns otherwise."""
    columns = answer.question.columns
    if answer.question.is_ranked:
        return sorted(columns, key=lambda column: column.metric != comparison.ranked_by)
    return sorted(columns, key=lambda column: column.role != "pair")


# Drawing


def _draw_figure(
    plan: Plan,
    rows: Rows,
    comparison: Comparison,
    columns: Sequence[Column],
    looks: dict[str, Look],
) -> Figure:
    """Draw the policies in `looks`, in a figure with one panel for each facet and column."""
    x_axis, *facet_axes = axes_of(plan.grid)
    rows_by_facet = _group_by_facet(rows, facet_axes)
    facets = list(rows_by_facet)[:_MAX_FACETS]
    if len(rows_by_facet) > _MAX_FACETS:
        console.note(f"A figure shows {_MAX_FACETS} of {len(rows_by_facet)} sets of panels.")

    drawn_rows = [row for row in comparison.rows if row.policy in looks]
    labels = {policy: _legend_label(policy, drawn_rows) for policy in looks}

    figure, placed_panels = _lay_out_panels(facets, columns, n_labels=len(looks))
    for facet, column, panel in placed_panels:
        for line_number, (policy, look) in enumerate(looks.items()):
            policy_rows = [row for row in rows_by_facet[facet] if row["policy"] == policy]
            if line_rows := rows_of_line(policy_rows, x_axis, column):
                draw_line(panel, line_rows, x_axis, column, labels[policy], look, line_number)
        _finish_panel(panel, facet, x_axis, column, comparison)

    add_legend(figure, _legend_notes(drawn_rows, comparison))
    return figure


def _group_by_facet(rows: Rows, facet_axes: Sequence[Axis]) -> dict[str, Rows]:
    """Return the rows by their facet's title, which is empty if only one field is varied."""
    rows_by_facet: dict[str, Rows] = defaultdict(list)
    for row in rows:
        title = ", ".join(f"{axis.name} {axis.text(row)}" for axis in facet_axes)
        rows_by_facet[title].append(row)
    return rows_by_facet


def _lay_out_panels(
    facets: Sequence[str], columns: Sequence[Column], n_labels: int
) -> tuple[Figure, list[tuple[str, Column, Axes]]]:
    """Return an empty figure, and a (facet, column, panel) tuple for each of its panels.

    A row holds up to three panels, except that four are laid out 2 by 2. Each facet starts a row.
    """
    n_across = 2 if len(columns) == 4 else min(len(columns), 3)
    n_rows_per_facet = math.ceil(len(columns) / n_across)
    n_rows = n_rows_per_facet * len(facets)
    figure, all_panels = panels(n_across, n_rows, _PANEL_HEIGHT_IN, n_labels=n_labels)

    placed_panels = []
    for facet, facet_panels in zip(facets, all_panels.reshape(len(facets), -1), strict=True):
        for column, panel in zip(columns, facet_panels, strict=False):
            placed_panels.append((facet, column, panel))
        for spare_panel in facet_panels[len(columns) :]:
            spare_panel.remove()
    return figure, placed_panels


def _finish_panel(
    panel: Axes, facet: str, x_axis: Axis, column: Column, comparison: Comparison
) -> None:
    """Label a panel after its lines are drawn, and fit its y axis to the kind of metric."""
    if not panel.lines:
        panel.text(0.5, 0.5, "not measured here", ha="center", transform=panel.transAxes)

    y_label = axis_label(_y_title(column, comparison))
    panel.set(xlabel=x_axis.label, ylabel=y_label, title=plain_label(facet))
    if column.metric.endswith(("_regret", "_power_error")):
        fit_regrets(panel)
    elif column.metric.endswith("_outage"):
        fit_shares(panel)


def _y_title(column: Column, comparison: Comparison) -> str:
    """Return the column's title, with its unit after a comma."""
    units = comparison.available.units
    if column.metric.endswith("_ee"):
        return f"{column.axis_title}, {units.ee}"
    if column.metric.endswith("_rate"):
        return f"{column.axis_title}, {units.rate}"
    if column.metric.endswith("_outage"):
        role = column.metric.removesuffix("_outage")
        return f"{role} {comparison.table.outage}, %"
    return column.axis_title.replace(" mW", ", mW")


def _legend_label(policy: str, drawn_rows: Sequence[Row]) -> str:
    """Return a policy's legend label, which covers all points.

    The label has every mark that the policy got at any point, and the most that the policy knew.
    """
    rows = [row for row in drawn_rows if row.policy == policy]
    best_informed = max(rows, key=lambda row: (row.knows == "everything", row.knows == "unchecked"))
    is_marked = any(row.is_marked for row in rows)
    is_unsettled = any(row.drift for row in rows)

    name = table_name(policy, best_informed.n_runs, is_marked, is_unsettled)
    return plain_label(figure_label(name, best_informed.knows))


def _legend_notes(drawn_rows: Sequence[Row], comparison: Comparison) -> list[str]:
    """Return notes that explain the labels' marks, and name policies trained on model gradients."""
    notes = explain_marks(comparison.table, drawn_rows)
    if notes:
        notes.append("A policy has the sign if that holds at any point.")

    used_gradients = [plain_label(row.policy) for row in drawn_rows if row.used_model_gradients]
    return notes + explain_gradient_use(used_gradients)
