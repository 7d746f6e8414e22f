"""A sweep's CSV, figure and table."""

import itertools
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from d2d_cli import console
from d2d_cli.report.leaderboard import HEADLINE, label_for
from d2d_cli.report.style import add_legend, line_style, panels, plain_label, save_figure
from d2d_cli.sweep.folder import Rows
from d2d_cli.sweep.plan import Plan
from d2d_env.toolkit import csv_text, write_atomically

_PANELS = {
    "network_ee": ("network EE, bit/J/Hz", 1),
    "cellular_ee": ("cellular EE, bit/J/Hz", 1),
    "cellular_outage": ("cellular outage, %", 100),
}
_MOST_PANEL_ROWS = 12


def _label(row: dict[str, Any]) -> str:
    return label_for(row["policy"], row["runs"], row["centralised"])


def _place(row: dict[str, Any], fields: list[str]) -> str:
    return " ".join(f"{field}={row[field]}" for field in fields)


def write_summary(out: Path, plan: Plan, rows: Rows) -> None:
    """The first varied field runs along x. Each combination of the others has a row of panels."""
    write_atomically(out / "sweep.csv", csv_text(rows))
    x_field, *other_fields = plan.grid
    curves: dict[tuple[str, str, str], Rows] = defaultdict(list)
    for row in rows:
        curves[_place(row, other_fields), row["metric"], _label(row)].append(row)
    places, _, labels = (list(dict.fromkeys(part)) for part in zip(*curves, strict=True))
    if len(places) > _MOST_PANEL_ROWS:
        console.note(f"The figure shows {_MOST_PANEL_ROWS} of {len(places)} rows of panels.")
        places = places[:_MOST_PANEL_ROWS]
    figure, axes = panels(len(_PANELS), len(places), width_in=12, row_height_in=3.2)
    for panel, (place, metric) in zip(axes, itertools.product(places, _PANELS), strict=True):
        title, scale = _PANELS[metric]
        for index, label in enumerate(labels):
            curve = curves[place, metric, label]
            if not isinstance(curve[0][x_field], str):
                curve.sort(key=lambda row: row[x_field])
            x = [row[x_field] for row in curve]
            mean, low, high = (
                scale * np.array([[r["mean"], r["low"], r["high"]] for r in curve], float).T
            )
            style = line_style(index, curve[0]["centralised"], marked=True)
            panel.plot(x, mean, label=plain_label(label), **style)
            panel.vlines(x, low, high, color=style["color"])
            panel.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
        if not isinstance(x[0], str) and x[-1] >= 100 * x[0] > 0:
            panel.set_xscale("log")
        panel.set(xlabel=x_field, ylabel=title, title=plain_label(place))
    add_legend(figure)
    save_figure(figure, out / "sweep", ".png", ".pdf")


def show_summary(plan: Plan, rows: Rows) -> None:
    shown = [c for c in HEADLINE if c.metric in ("equilibrium_ratio", "pair_regret", *_PANELS)]
    means: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for row in rows:
        if row["mean"] is not None:
            means[_place(row, list(plan.grid)), _label(row)][row["metric"]] = row["mean"]
    console.show_table(
        ["point", "policy", *(column.title.replace(" ", "\n") for column in shown)],
        (
            [*key, *(c.number(mean.get(c.metric, np.nan)) for c in shown)]
            for key, mean in means.items()
        ),
        n_text_columns=2,
    )
    unsettled = {_place(row, list(plan.grid)): row["unsettled_drops"] for row in rows}
    console.say(f"Drops with no certified equilibrium, over all points: {sum(unsettled.values())}.")
