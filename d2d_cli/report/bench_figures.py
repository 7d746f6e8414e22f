"""The figures of a benchmark."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from d2d_baselines import Result
from d2d_baselines.scoring.benchmark import progress_column
from d2d_baselines.scoring.table import Column
from d2d_cli.report.leaderboard import (
    columns_for,
    estimate_in,
    label_of,
    shows,
    table_of,
    units_of,
)
from d2d_cli.report.style import (
    Looks,
    add_legend,
    axis_label,
    fit_shares,
    line_style,
    panels,
    plain_label,
)
from d2d_env import Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import ROLES, role_slice

Curves = Mapping[str, Sequence[Sequence[Mapping[str, float]]]]
_WIDEST_SPAN = 1e4  # Of a logarithmic axis.


def _roles(results: Sequence[Result]) -> list[str]:
    return [role for role in ROLES if f"{role}_ee" in results[0].metrics]


def _line(place: int, result: Result, looks: Looks, n_points: int) -> dict[str, Any]:
    return {
        "label": plain_label(label_of(result)),
        **line_style(looks[result.name], place, result.centralised, n_points),
    }


def bars(results: Sequence[Result], columns: Sequence[Column], looks: Looks) -> Figure:
    """One panel for each column, and one bar with its interval for each policy."""
    results = [result for result in results if any(c.metric in result.metrics for c in columns)]
    labels, rows = [plain_label(label_of(result)) for result in results], range(len(results))
    n_lines = 1 + max(label.count("\n") for label in labels)
    figure, axes = panels(len(columns), row_height_in=0.6 + (0.04 + 0.12 * n_lines) * len(results))
    for panel, column in zip(axes, columns, strict=True):
        mean, low, high = (
            column.scale * np.array([estimate_in(column, result) for result in results]).T
        )
        panel.barh(
            rows,
            mean,
            color=[looks[result.name][0] for result in results],
            height=0.65,
            alpha=0.75,
        )
        panel.hlines(rows, low, high, color="black", linewidth=1.0)
        for row in np.flatnonzero(np.isnan(mean)):  # A gap would read as 0.
            word = "marked" if column.metric in results[row].metrics else "not measured"
            panel.text(0, row, f" {word}", va="center", fontsize=7, color="#555555")
        panel.set_yticks(rows, labels if panel is axes[0] else [""] * len(rows))
        panel.set(xlabel=axis_label(column.title), ylim=(len(results) - 0.5, -0.5), xlim=(0, None))
        panel.grid(axis="y", visible=False)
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
            units.scale * np.quantile(values[:, role_slice(scenario, role)], shares)
            for values in by_ue
        ]
        for place, (result, curve) in enumerate(zip(results, curves, strict=True)):
            panel.plot(curve, shares, **_line(place, result, looks, len(shares)))
        # A rate is a logarithm already.
        _fit_tails(panel, np.array(curves), may_be_logarithmic=not is_rate)
        panel.set(xlabel=f"{role} {title}", ylabel="share of UEs at or below", ylim=(0, 1.02))
    add_legend(figure)
    return figure


def convergence(results: Sequence[Result], looks: Looks) -> Figure:
    role, units, score = _roles(results)[0], units_of(results), columns_for(results)[0]
    unit = units.rate if score.metric == "sum_rate" else units.ee
    shown = {score.metric: (f"{score.title}, {unit}", units.scale)}
    if second := table_of(results).by_step.get(results[0].objective):
        shown[f"{role}_{second}"] = (f"{role} {second}, %", 100)
    figure, axes = panels(len(shown), n_labels=len(results))
    for panel, (metric, (title, scale)) in zip(axes, shown.items(), strict=True):
        for place, result in enumerate(results):
            if (values := result.by_step.get(metric)) is not None:
                panel.plot(
                    np.arange(1, len(values) + 1),
                    scale * values,
                    clip_on=False,  # The equilibrium's regret lies on the axis.
                    **_line(place, result, looks, len(values)),
                )
            elif not result.by_step and metric == score.metric:  # A bound on the whole episode.
                style = _line(place, result, looks, 0) | {"marker": ""}
                panel.axhline(scale * result[metric].mean, **style)
        panel.set(xlabel="step", ylabel=title)
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    last_shares = [r.by_step.get(f"{role}_regret", [1.0])[-1] for r in results if not r.centralised]
    if second == "regret" and min(last_shares, default=1.0) < 0.01:  # One nears the equilibrium.
        axes[1].set_yscale("symlog", linthresh=0.01)
        axes[1].set_ylim(0, max(0.02, 3 * axes[1].dataLim.y1))
    elif second:
        fit_shares(axes[1])
    add_legend(figure)
    return figure


def learning_curves(results: Sequence[Result], curves: Curves, looks: Looks) -> Figure:
    logged = {name for runs in curves.values() for run in runs for name in run[0]}
    first, last = _roles(results)[0], _roles(results)[-1]
    score = progress_column(logged)
    titles = {score.metric: (score.meaning or score.title, 1)}
    outage = table_of(results).outage
    for role, name, word in ((first, "regret", "regret"), (last, "outage", outage)):
        if f"{role}_{name}" in logged and shows(results, name):
            titles[f"{role}_{name}"] = (f"{role} {word}, %", 100)
    figure, axes = panels(len(titles), n_labels=sum(map(bool, curves.values())))
    for panel, (metric, (title, scale)) in zip(axes, titles.items(), strict=True):
        for place, result in enumerate(results):
            for run in curves.get(result.name, []):
                values = [scale * row.get(metric, np.nan) for row in run]
                panel.plot(
                    [row["steps"] for row in run], values, **_line(place, result, looks, len(run))
                )
        panel.set(xlabel="training steps", ylabel=axis_label(title))
        if title.endswith("%"):
            fit_shares(panel)
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    add_legend(figure)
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
    for point, place in zip(frontier, best, strict=True):
        if point["cellular_weight"] in (1, 4, 16):
            panel.annotate(
                f"{point['cellular_weight']:g}",
                place,
                (5, 1),
                textcoords="offset points",
                fontsize=7,
            )
    for result in results:
        means = [units.scale * result.per_drop[f"{role}_ee"][:, :n_drops].mean() for role in ROLES]
        panel.plot(*means, **_line(0, result, looks, 0) | {"linestyle": "none"})
    panel.margins(x=0.07)
    panel.set(xlabel=f"pair EE, {units.ee}", ylabel=f"cellular EE, {units.ee}")
    add_legend(figure)
    return figure
