"""The figure of `d2d curves`: one column of panels, which share the axis of steps."""

import math
import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from d2d_cli.curves.bands import Curves, Panel
from d2d_cli.report.featured import looks_of_rows
from d2d_cli.report.leaderboard import label_for, name_for, our_rows
from d2d_cli.report.style import (
    PLAIN_NUMBERS,
    Looks,
    add_legend,
    line_style,
    panels,
    plain_label,
    spans_decades,
)

_PANEL_HEIGHT_IN, _STEPS_AXIS_IN = 1.05, 0.35
_LINEAR_BELOW_PERCENT = 0.1
# Beyond this factor, a linear axis would squeeze a short run to nothing.
_WIDEST_SPAN_OF_LENGTHS = 8


def _fit_values(axes: Axes, panel: Panel) -> None:
    axes.yaxis.set_major_locator(MaxNLocator(4))
    if panel.scale != 100:
        return
    most = panel.scale * max(band.high.max() for band in panel.bands.values())
    least_end = panel.scale * min(band.mean[-1] for band in panel.bands.values())
    if spans_decades(least_end, most):
        axes.set_yscale("symlog", linthresh=_LINEAR_BELOW_PERCENT, linscale=0.7)
        axes.yaxis.set_major_formatter(PLAIN_NUMBERS)
        axes.set_ylim(0, 1.5 * most)
    else:
        axes.set_ylim(0, 1.1 * max(axes.get_ylim()[1], _LINEAR_BELOW_PERCENT))


def _fit_steps(axes: Axes, curves: Curves) -> None:
    lengths = [band.steps[-1] for panel in curves.panels for band in panel.bands.values()]
    shortest = min(filter(None, lengths), default=math.inf)
    if max(lengths) > _WIDEST_SPAN_OF_LENGTHS * shortest:
        axes.set_xscale(
            "symlog", linthresh=10 ** math.floor(math.log10(shortest / 2)), linscale=0.7
        )
        axes.set_xlim(0, 1.2 * max(lengths))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set_xlabel(f"training steps (a step is {curves.step_meaning})")


def _draw_panel(axes: Axes, panel: Panel, curves: Curves, looks: Looks) -> None:
    for label, band in panel.bands.items():
        first, *others = curves.runs[label].values()
        is_unchecked = any(curve.knows == "unchecked" for curve in (first, *others))
        knows = "unchecked" if is_unchecked else first.knows
        name = label_for(name_for(label, 1 + len(others)), knows)
        if len(first.learners) == 1 < first.scenario.n_ues:
            name += f", as {first.learners[0]}"
        place = list(looks).index(label)
        is_repeat = looks[label] in list(looks.values())[:place]  # The colours have run out.
        style = line_style(looks[label], place, is_repeat, len(band.steps))
        style |= {"markersize": 3.5, "label": plain_label(name), "clip_on": False}
        axes.plot(band.steps, panel.scale * band.mean, **style)
        low, high = panel.scale * band.low, panel.scale * band.high
        axes.fill_between(band.steps, low, high, color=style["color"], alpha=0.25, linewidth=0)
    if panel.reference is not None:
        level, name = panel.scale * panel.reference, curves.reference_name
        axes.axhline(level, label=name, color="black", linestyle="--", linewidth=0.9, clip_on=False)
    _fit_values(axes, panel)
    axes.set_ylabel(textwrap.fill(panel.title.replace(", %", ",\xa0%"), 16))


def draw(curves: Curves) -> Figure:
    """An outage that was never seen has no panel."""
    labels = list(curves.runs)
    ours = our_rows({label: list(runs) for label, runs in curves.runs.items()})
    looks = looks_of_rows(labels, ours, labels)
    shown = [
        panel
        for panel in curves.panels
        if not panel.metric.endswith("outage") or any(b.high.any() for b in panel.bands.values())
    ]
    height_in = _PANEL_HEIGHT_IN + _STEPS_AXIS_IN / len(shown)
    figure, (*upper, lowest) = panels(1, len(shown), height_in, n_labels=len(labels) + 1)
    for axes in upper:
        axes.sharex(lowest)
        axes.tick_params(labelbottom=False)
    for axes, panel in zip([*upper, lowest], shown, strict=True):
        _draw_panel(axes, panel, curves, looks)
    _fit_steps(lowest, curves)
    figure.align_ylabels()
    add_legend(figure)
    return figure
