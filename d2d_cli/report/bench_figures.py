"""The figures of a benchmark."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from d2d_baselines import Result
from d2d_baselines.scoring.table import Column
from d2d_cli.report.footnotes import explain_marks, on_gradients
from d2d_cli.report.leaderboard import (
    columns_for,
    estimate_in,
    knows_of,
    label_for,
    label_of,
    table_of,
    units_of,
)
from d2d_cli.report.style import (
    PLAIN_NUMBERS,
    Looks,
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
from d2d_env.scenario.roles import ROLES, role_of, role_slice

Curves = Mapping[str, Sequence[Sequence[Mapping[str, float]]]]
_WIDEST_SPAN = 1e4  # Of a logarithmic axis.


def _roles(results: Sequence[Result]) -> list[str]:
    return [role for role in ROLES if f"{role}_ee" in results[0].metrics]


def _line(place: int, result: Result, looks: Looks, n_points: int) -> dict[str, Any]:
    return {
        "label": plain_label(label_of(result)),
        "gid": result.name,  # By which its points are found for the CSV.
        **line_style(looks[result.name], place, result.centralised, n_points),
    }


def _marks(results: Sequence[Result]) -> list[str]:
    is_marked, is_unsettled = any(r.marked for r in results), any(r.settling_note for r in results)
    return explain_marks(table_of(results), is_marked, is_unsettled) + _on_gradients(results)


def _on_gradients(results: Sequence[Result]) -> list[str]:
    return on_gradients(plain_label(r.name) for r in results if r.used_model_gradients)


def _why_blank(column: Column, result: Result) -> str:
    if column.metric_among(result.metrics) in result.metrics:
        return "not ranked"
    is_played = not result.others or column.role in map(role_of, result.learners)
    return "not measured" if is_played else "not played"


def has_curve(result: Result, metric: str) -> bool:
    """A curve covers a whole role, so it cannot show a policy's regret among fixed players."""
    return metric not in [f"{role}_regret" for role in result.roles_of_others]


def bars(results: Sequence[Result], columns: Sequence[Column], looks: Looks) -> Figure:
    """One panel for each column, and one bar with its interval and its value for each policy."""
    labels, rows = [plain_label(label_of(result)) for result in results], range(len(results))
    n_lines = 1 + max(label.count("\n") for label in labels)
    figure, axes = panels(len(columns), row_height_in=0.6 + (0.04 + 0.12 * n_lines) * len(results))
    for panel, column in zip(axes, columns, strict=True):
        estimates = [estimate_in(column, result) for result in results]
        mean, low, high = column.scale * np.array(estimates).T
        colours = [looks[result.name][0] for result in results]
        panel.barh(rows, mean, color=colours, height=0.65, alpha=0.75)
        panel.hlines(rows, low, high, color="black", linewidth=1.0)
        ends = np.nan_to_num(np.fmax(mean, high))
        for row, result in enumerate(results):
            text = column.number(estimates[row].mean)
            if np.isnan(mean[row]):  # A gap would read as 0.
                text = _why_blank(column, result)
            panel.text(ends[row], row, f" {text}", va="center", fontsize=7, color="#555555")
        panel.set_yticks(rows, labels if panel is axes[0] else [""] * len(rows))
        panel.set(xlabel=axis_label(column.axis_title), ylim=(len(results) - 0.5, -0.5))
        panel.set_xlim(0, 1.25 * ends.max() or 1)
        if column.metric.endswith(("_regret", "_power_error")) and spans_decades(
            np.nan_to_num(mean).min(), ends.max()
        ):
            panel.set_xscale("symlog", linthresh=0.1)
            panel.xaxis.set_major_formatter(PLAIN_NUMBERS)
            panel.set_xlim(0, 5 * ends.max())
        panel.grid(axis="y", visible=False)
    add_footnotes(figure, _marks(results))
    return figure


def _fit_tails(panel: Axes, quantiles: Array, may_be_logarithmic: bool) -> None:
    """Leave out each curve's extreme percent, which can take half of the axis."""
    n_cut = quantiles.shape[1] // 100
    kept = quantiles[:, n_cut:-n_cut]
    low, high = kept.min(), kept.max()
    if not high:
        return
    least_positive = kept[kept > 0].min()
    if not may_be_logarithmic or high <= 30 * least_positive:
        panel.set_xlim(max(0.0, low - 0.03 * high), 1.03 * high)
    elif low >= high / _WIDEST_SPAN:
        panel.set(xscale="log", xlim=(low / 1.1, high * 1.1))
    else:  # A linear stretch from 0 keeps silent UEs on the axis.
        first_decade = math.ceil(math.log10(max(least_positive, high / _WIDEST_SPAN)))
        panel.set_xscale("symlog", linthresh=10.0**first_decade, linscale=0.7)
        panel.set_xlim(0, high * 1.1)


def distributions(results: Sequence[Result], scenario: Scenario, looks: Looks) -> Figure:
    figure, axes = panels(len(_roles(results)), n_labels=len(results))
    shares, units = np.linspace(0, 1, 401), units_of(results)
    is_rate = results[0].objective == "rate"
    by_ue: list[Any] = [result.ue_rate if is_rate else result.ue_ee for result in results]
    title = f"rate, {units.rate}" if is_rate else f"EE, {units.ee}"
    for panel, role in zip(axes, _roles(results), strict=True):
        curves = [
            units.scale
            * np.quantile(values[:, role_slice(scenario, role)], shares, method="inverted_cdf")
            for values in by_ue
        ]
        for place, (result, curve) in enumerate(zip(results, curves, strict=True)):
            panel.plot(curve, shares, **_line(place, result, looks, len(shares)))
        # A rate is a logarithm already.
        _fit_tails(panel, np.array(curves), may_be_logarithmic=not is_rate)
        panel.set(xlabel=f"{role} {title}", ylabel="share of UEs at or below", ylim=(0, 1.02))
    add_legend(figure, _marks(results))
    return figure


def convergence(results: Sequence[Result], looks: Looks) -> Figure:
    units, score = units_of(results), columns_for(results)[0]
    unit = units.rate if score.metric == "sum_rate" else units.ee
    shown = {score.metric: (f"{score.title}, {unit}", units.scale)}
    if share := table_of(results).by_step.get(results[0].objective):
        shown |= {f"{role}_{share}": (f"{role} {share}, %", 100) for role in _roles(results)}
    figure, axes = panels(len(shown), n_labels=len(results))
    steps = np.arange(1, 1 + max(len(result.by_step.get(score.metric, ())) for result in results))
    for panel, (metric, (title, scale)) in zip(axes, shown.items(), strict=True):
        for place, result in enumerate(results):
            style = _line(place, result, looks, len(steps))
            values = result.by_step.get(metric)
            if values is not None and has_curve(result, metric):
                # Unclipped, since the equilibrium's regret lies on the axis.
                panel.plot(steps, scale * values, clip_on=False, **style)
            elif not result.by_step and metric == score.metric:  # A bound on the whole episode.
                level = scale * result[metric].mean
                panel.plot(steps, np.full(len(steps), level), **style | {"marker": ""})
        panel.set(xlabel="step", ylabel=title)
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        if metric != score.metric:
            (fit_regrets if share == "regret" else fit_shares)(panel)
    lacks_curves = any(not has_curve(result, metric) for result in results for metric in shown)
    left_out = ["A role's regret is drawn only for policies that played all of it."] * lacks_curves
    add_legend(figure, [*_marks(results), *left_out])
    return figure


def learning_curves(
    results: Sequence[Result],
    curves: Curves,
    columns: Sequence[Column],
    looks: Looks,
    on_own_data: Sequence[str] = (),
) -> Figure:
    """`on_own_data` names the results whose curves are of the data that they learnt on."""
    results = [result for result in results if result.name in curves]
    figure, axes = panels(len(columns), n_labels=len(results))
    for panel, column in zip(axes, columns, strict=True):
        for place, result in enumerate(results):
            for run in curves[result.name] if has_curve(result, column.metric) else ():
                values = [column.scale * row.get(column.metric, np.nan) for row in run]
                # A mark is from the scenario that was scored, and says nothing of this curve.
                name = result.name + ", on its training data" * (result.name in on_own_data)
                label = plain_label(label_for(name, knows_of(result)))
                style = _line(place, result, looks, len(run)) | {"label": label}
                panel.plot([row["steps"] for row in run], values, **style)
        panel.set(xlabel="training steps", ylabel=axis_label(column.axis_title))
        if column.role:
            (fit_regrets if column.metric.endswith("regret") else fit_shares)(panel)
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    where = "Each curve is on the scenario in which that agent learnt."
    add_legend(figure, [where, *_on_gradients(results)])
    return figure


def trade_off(
    results: Sequence[Result], frontier: Sequence[Mapping[str, float]], looks: Looks
) -> Figure:
    """The policies' points are means over the same first drops as the frontier's."""
    units, n_drops = units_of(results), int(frontier[0]["drops"])
    figure, (panel,) = panels(1, row_height_in=2.6, n_labels=len(results) + 1)
    best = units.scale * np.array([[point[f"{role}_ee"] for role in ROLES] for point in frontier])
    panel.plot(
        *best.T,
        ".-",
        color="#555555",
        linewidth=0.9,
        markersize=3,
        label="best found, by cellular weight",
    )
    for result in results:
        means = [units.scale * result.per_drop[f"{role}_ee"][:, :n_drops].mean() for role in ROLES]
        panel.plot(*means, **_line(0, result, looks, 0) | {"linestyle": "none"})
    panel.margins(x=0.07)
    panel.set(xlabel=f"pair EE, {units.ee}", ylabel=f"cellular EE, {units.ee}")
    _label_weights(panel, [point["cellular_weight"] for point in frontier], best)
    add_legend(figure, _marks(results))
    return figure


def _label_weights(panel: Axes, weights: Sequence[float], places: Array) -> None:
    """On few drops, several weights can have one optimum, and their labels would overprint."""
    spans, labelled = np.ptp([panel.get_xlim(), panel.get_ylim()], axis=1), list[Array]()
    for weight, place in zip(weights, places, strict=True):
        if weight in (1, 4, 16) and all((abs(place - p) > 0.06 * spans).any() for p in labelled):
            panel.annotate(
                f"{weight:g}", tuple(place), (5, 1), textcoords="offset points", fontsize=7
            )
            labelled.append(place)
