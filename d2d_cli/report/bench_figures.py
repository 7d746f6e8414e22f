"""The figures of a benchmark."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from d2d_baselines import Result
from d2d_cli.report.leaderboard import label_of
from d2d_cli.report.style import add_legend, line_style, panels, plain_label
from d2d_env import Scenario
from d2d_env.toolkit import ROLES, role_slice

Curves = Mapping[str, Sequence[Sequence[Mapping[str, float]]]]


def _roles(results: Sequence[Result]) -> list[str]:
    return [role for role in ROLES if f"{role}_ee" in results[0].metrics]


def _line(index: int, result: Result) -> dict[str, Any]:
    return {"label": plain_label(label_of(result)), **line_style(index, result.centralised)}


def bars(results: Sequence[Result], titles: Mapping[str, str], scale: float = 1.0) -> Figure:
    """One panel for each metric, and one bar with its interval for each policy."""
    titles = {metric: title for metric, title in titles.items() if metric in results[0].metrics}
    figure, axes = panels(len(titles), row_height_in=0.9 + 0.28 * len(results))
    rows = range(len(results))
    for panel, (metric, title) in zip(axes, titles.items(), strict=True):
        mean, low, high = scale * np.array([result[metric] for result in results]).T
        panel.barh(rows, mean, color=[line_style(row)["color"] for row in rows], height=0.65)
        panel.hlines(rows, low, high, color="black", linewidth=1.2)
        labels = [plain_label(label_of(r)) if panel is axes[0] else "" for r in results]
        panel.set_yticks(rows, labels)
        panel.set(xlabel=title, ylim=(len(results) - 0.5, -0.5), xlim=(0, None))
        panel.grid(axis="y", visible=False)
    return figure


def distributions(results: Sequence[Result], scenario: Scenario) -> Figure:
    figure, axes = panels(len(_roles(results)))
    shares = np.linspace(0, 1, 401)
    for panel, role in zip(axes, _roles(results), strict=True):
        for index, result in enumerate(results):
            ee = np.quantile(result.ue_ee[:, role_slice(scenario, role)], shares)
            panel.plot(ee, shares, **_line(index, result))
        panel.set_xscale("symlog", linthresh=1 if role == "pair" else 0.1)
        panel.set(xlabel=f"{role} EE, bit/J/Hz", ylabel="share of UEs at or below", xlim=(0, None))
    add_legend(figure)
    return figure


def convergence(results: Sequence[Result]) -> Figure:
    role = _roles(results)[0]
    figure, (ee_panel, regret_panel) = panels(2)
    for index, result in enumerate(results):
        steps = np.arange(1, len(result.by_step["network_ee"]) + 1)
        ee_panel.plot(steps, result.by_step["network_ee"], **_line(index, result))
        regret_panel.plot(steps, 100 * result.by_step[f"{role}_regret"], **_line(index, result))
    ee_panel.set(xlabel="step", ylabel="network EE, bit/J/Hz")
    regret_panel.set_yscale("symlog", linthresh=0.01)
    regret_panel.set(xlabel="step", ylabel=f"{role} regret, %", ylim=(-0.001, 120))
    for panel in (ee_panel, regret_panel):
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    add_legend(figure)
    return figure


def learning_curves(results: Sequence[Result], curves: Curves) -> Figure:
    figure, axes = panels(3)
    titles = {
        "equilibrium_ratio": ("network EE over the equilibrium's", 1),
        f"{_roles(results)[0]}_regret": (f"{_roles(results)[0]} regret, %", 100),
        "cellular_outage": ("cellular outage, %", 100),
    }
    for panel, (metric, (title, scale)) in zip(axes, titles.items(), strict=True):
        for index, result in enumerate(results):
            for run in curves.get(result.name, []):
                values = [scale * row.get(metric, np.nan) for row in run]
                panel.plot([row["steps"] for row in run], values, **_line(index, result))
        panel.set(xlabel="training steps", ylabel=title)
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes[1].set_yscale("log")
    add_legend(figure)
    return figure
