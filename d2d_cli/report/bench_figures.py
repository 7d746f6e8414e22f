"""The figures of a benchmark's scores."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from d2d_baselines import Result
from d2d_baselines.scoring.table import Column
from d2d_cli.report.answers import Comparison
from d2d_cli.report.footnotes import explain_gradient_use, explain_marks
from d2d_cli.report.rows import Row
from d2d_cli.report.style import (
    PLAIN_NUMBERS,
    Look,
    add_footnotes,
    add_legend,
    axis_label,
    fit_regrets,
    fit_shares,
    line_style,
    panels,
    plain_label,
    spans_decades,
)
from d2d_env import Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import ROLES, role_of, role_slice, roles_of

_GREY = "#555555"
# The maximum ratio of the largest value to the smallest, on a linear and on a logarithmic axis.
_WIDEST_LINEAR_SPAN = 30
_WIDEST_LOGARITHMIC_SPAN = 1e4
_LABELLED_WEIGHTS = (1, 4, 16)  # The cellular weights that get a label in the trade-off figure.


class Series(NamedTuple):
    """One policy in a figure. `row` has its label and means, and `result` its detailed values."""

    row: Row
    result: Result
    look: Look

    def line(self, line_number: int, n_points: int) -> dict[str, Any]:
        """Return the `plot` arguments for this curve. `line_number` is its index in the figure."""
        return {
            "label": plain_label(self.row.label),
            # gallery.py reads `gid` to name each curve's policy in the figure's CSV file.
            "gid": self.row.policy,
            **line_style(self.look, line_number, dashed=self.result.centralised, n_points=n_points),
        }

    def should_draw(self, metric: str) -> bool:
        """Return False if `metric` is the regret of a role that includes fixed players.

        A curve covers a whole role, so it would include the fixed players' regret.
        """
        return metric not in [f"{role}_regret" for role in self.result.roles_of_others]


def gradient_notes(policies: Sequence[Series]) -> list[str]:
    rows = [series.row for series in policies]
    return explain_gradient_use(plain_label(row.policy) for row in rows if row.used_model_gradients)


def _notes(comparison: Comparison, policies: Sequence[Series]) -> list[str]:
    marks = explain_marks(comparison.table, [series.row for series in policies])
    return marks + gradient_notes(policies)


def bars(comparison: Comparison, policies: Sequence[Series], columns: Sequence[Column]) -> Figure:
    """Draw a panel for each column, with each policy's bar, interval and value."""
    labels = [plain_label(series.row.label) for series in policies]
    n_lines_per_label = 1 + max(label.count("\n") for label in labels)
    bar_height_in = 0.04 + 0.12 * n_lines_per_label
    figure, axes = panels(len(columns), row_height_in=0.6 + bar_height_in * len(policies))

    no_labels = [""] * len(labels)
    for panel, column in zip(axes, columns, strict=True):
        _draw_bars(panel, policies, column)
        panel.set_yticks(range(len(labels)), labels if panel is axes[0] else no_labels)
        panel.set(xlabel=axis_label(column.axis_title), ylim=(len(policies) - 0.5, -0.5))
        panel.grid(axis="y", visible=False)
    add_footnotes(figure, _notes(comparison, policies))
    return figure


def _draw_bars(panel: Axes, policies: Sequence[Series], column: Column) -> None:
    places = range(len(policies))
    estimates = [series.row.estimate_in(column) for series in policies]
    means, lows, highs = column.scale * np.array(estimates).T
    colours = [series.look.colour for series in policies]
    panel.barh(places, means, color=colours, height=0.65, alpha=0.75)
    panel.hlines(places, lows, highs, color="black", linewidth=1.0)

    ends = np.nan_to_num(np.fmax(means, highs))
    for place, series in enumerate(policies):
        mean = estimates[place].mean
        # A missing bar would look like 0, so write why it is missing.
        text = _why_blank(column, series.result) if math.isnan(mean) else column.number(mean)
        panel.text(ends[place], place, f" {text}", va="center", fontsize=7, color=_GREY)

    is_distance = column.metric.endswith(("_regret", "_power_error"))
    if is_distance and spans_decades(np.nan_to_num(means).min(), ends.max()):
        panel.set_xscale("symlog", linthresh=0.1)
        panel.xaxis.set_major_formatter(PLAIN_NUMBERS)
        panel.set_xlim(0, 5 * ends.max())
    else:
        panel.set_xlim(0, 1.25 * ends.max() or 1)


def _why_blank(column: Column, result: Result) -> str:
    if column.metric_among(result.metrics) in result.metrics:
        return "not ranked"
    is_played = not result.others or column.role in map(role_of, result.learners)
    return "not measured" if is_played else "not played"


def distributions(comparison: Comparison, policies: Sequence[Series], scenario: Scenario) -> Figure:
    """Draw the distribution of the UEs' EE, or of their rates, with a panel for each role."""
    is_rate = comparison.objective == "rate"
    quantity = "rate" if is_rate else "EE"
    shares = np.linspace(0, 1, 401)
    roles = roles_of(scenario)
    figure, axes = panels(len(roles), n_labels=len(policies))

    for panel, role in zip(axes, roles, strict=True):
        curves = []
        for line_number, series in enumerate(policies):
            per_ue: Any = series.result.ue_rate if is_rate else series.result.ue_ee
            role_values = per_ue[:, role_slice(scenario, role)]
            quantiles = np.quantile(role_values, shares, method="inverted_cdf")
            curves.append(comparison.available.units.scale * quantiles)
            panel.plot(curves[-1], shares, **series.line(line_number, len(shares)))
        # A rate is already a logarithm (of 1 + SINR), so its axis stays linear.
        _fit_tails(panel, np.array(curves), may_be_logarithmic=not is_rate)
        panel.set(
            xlabel=f"{role} {quantity}, {comparison.objective_unit}",
            ylabel="share of UEs at or below",
            ylim=(0, 1.02),
        )
    add_legend(figure, _notes(comparison, policies))
    return figure


def _fit_tails(panel: Axes, quantiles: Array, may_be_logarithmic: bool) -> None:
    """Fit the x axis to the curves, except for the lowest and highest 1% of each curve.

    Those tails could otherwise take up half of the axis.
    """
    n_cut = quantiles.shape[1] // 100
    inner = quantiles[:, n_cut:-n_cut]
    low = inner.min()
    high = inner.max()
    if high == 0:
        return

    min_positive = inner[inner > 0].min()
    log_axis_min = high / _WIDEST_LOGARITHMIC_SPAN
    if not may_be_logarithmic or high <= _WIDEST_LINEAR_SPAN * min_positive:
        panel.set_xlim(max(0.0, low - 0.03 * high), 1.03 * high)
    elif low >= log_axis_min:
        panel.set(xscale="log", xlim=(low / 1.1, high * 1.1))
    else:  # Silent UEs are at 0, so make the axis linear near 0 and logarithmic above.
        first_decade = math.ceil(math.log10(max(min_positive, log_axis_min)))
        panel.set_xscale("symlog", linthresh=10.0**first_decade, linscale=0.7)
        panel.set_xlim(0, high * 1.1)


def convergence(comparison: Comparison, policies: Sequence[Series], scenario: Scenario) -> Figure:
    """Draw the network EE or sum rate at each step, and each role's `table.by_step` metric."""
    total = comparison.columns[0]
    total = total._replace(meaning=f"{total.title}, {comparison.objective_unit}")
    columns = [total]
    if share := comparison.table.by_step.get(comparison.objective):
        columns += [Column(f"{role}_{share}", share, scale=100) for role in roles_of(scenario)]

    n_steps = max(len(series.result.by_step.get(total.metric, ())) for series in policies)
    figure, axes = panels(len(columns), n_labels=len(policies))
    for panel, column in zip(axes, columns, strict=True):
        _draw_by_step(panel, policies, column, n_steps)

    notes = _notes(comparison, policies)
    if not all(series.should_draw(column.metric) for series in policies for column in columns):
        notes.append("A role's regret is drawn only for policies that played all of it.")
    add_legend(figure, notes)
    return figure


def _draw_by_step(panel: Axes, policies: Sequence[Series], column: Column, n_steps: int) -> None:
    steps = np.arange(1, n_steps + 1)
    for line_number, series in enumerate(policies):
        by_step = series.result.by_step
        style = series.line(line_number, n_steps)
        if column.metric in by_step and series.should_draw(column.metric):
            # The equilibrium's regret of 0 lies on the x axis, where clipping would cut its line.
            panel.plot(steps, column.scale * by_step[column.metric], clip_on=False, **style)
        elif not by_step and not column.role:
            # A bound, such as the ceiling, has one value for the whole episode. Draw it flat.
            level = column.scale * series.result[column.metric].mean
            style["marker"] = ""
            panel.plot(steps, np.full(n_steps, level), **style)

    panel.set(xlabel="step", ylabel=column.axis_title)
    panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    if column.metric.endswith("_regret"):
        fit_regrets(panel)
    elif column.role:
        fit_shares(panel)


def trade_off(
    comparison: Comparison, policies: Sequence[Series], frontier: Sequence[Mapping[str, float]]
) -> Figure:
    """Draw the frontier of pair EE and cellular EE, and each policy's means on the same drops."""
    units = comparison.available.units
    n_drops = int(frontier[0]["drops"])
    figure, (panel,) = panels(1, row_height_in=2.6, n_labels=len(policies) + 1)

    ee_by_point = [[point["pair_ee"], point["cellular_ee"]] for point in frontier]
    frontier_ee = units.scale * np.array(ee_by_point)
    label = "best found, by cellular weight"
    panel.plot(*frontier_ee.T, ".-", color=_GREY, linewidth=0.9, markersize=3, label=label)
    for series in policies:
        per_drop = series.result.per_drop
        means = [units.scale * per_drop[f"{role}_ee"][:, :n_drops].mean() for role in ROLES]
        marker_style = series.line(line_number=0, n_points=1) | {"linestyle": "none"}
        panel.plot(*means, **marker_style)

    panel.margins(x=0.07)
    panel.set(xlabel=f"pair EE, {units.ee}", ylabel=f"cellular EE, {units.ee}")
    _label_weights(panel, [point["cellular_weight"] for point in frontier], frontier_ee)
    add_legend(figure, _notes(comparison, policies))
    return figure


def _label_weights(panel: Axes, weights: Sequence[float], places: Array) -> None:
    """Write some cellular weights beside their points, unless the labels would overlap.

    Overlaps happen with few drops, when several weights can have the same optimum.
    """
    min_distances = 0.06 * np.ptp([panel.get_xlim(), panel.get_ylim()], axis=1)
    labelled: list[Array] = []
    for weight, place in zip(weights, places, strict=True):
        has_room = all((abs(place - other) > min_distances).any() for other in labelled)
        if weight in _LABELLED_WEIGHTS and has_room:
            panel.annotate(
                f"{weight:g}", tuple(place), xytext=(5, 1), textcoords="offset points", fontsize=7
            )
            labelled.append(place)
