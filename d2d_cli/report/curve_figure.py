"""The drawing of learning curves, for `d2d curves` and for a benchmark's report."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from d2d_baselines.curves.curve import Curve
from d2d_baselines.scoring.held_out import ON_TRAINING_DATA
from d2d_cli.report.curve_panels import Panel
from d2d_cli.report.rows import figure_label
from d2d_cli.report.style import (
    PLAIN_NUMBERS,
    Looks,
    add_legend,
    line_style,
    panels,
    plain_label,
    spans_decades,
)

_PANEL_HEIGHT_IN = 1.05
_STEPS_AXIS_IN = 0.35  # The height of the x axis's ticks and label.
_LINEAR_BELOW_PERCENT = 0.1  # A logarithmic y axis is linear below this value, so it can show 0.
# If run lengths differ by more than this factor, a linear axis would hide the short runs.
_WIDEST_SPAN_OF_LENGTHS = 8


class CurveLegend(NamedTuple):
    """The labels and styles of a figure of learning curves.

    Attributes:
        names: The entry in the legend for each label.
        step_meaning: A description of one step on the x axis.
        reference: The name of the dashed line, if any panel has one.
        notes: The sentences above the legend.
    """

    names: Mapping[str, str]
    looks: Looks
    step_meaning: str
    reference: str = ""
    notes: Sequence[str] = ()


def legend_name(name: str, runs: Sequence[Curve]) -> str:
    """Return a method's name, plus what it knew. If it played only one UE, name that UE too."""
    first = runs[0]
    is_unchecked = any(curve.knows == "unchecked" for curve in runs)
    name = figure_label(name, "unchecked" if is_unchecked else first.knows)
    if len(first.learners) == 1 and first.scenario.n_ues > 1:
        name += f", as {first.learners[0]}"
    return name


def with_training_data_note(name: str, runs: Sequence[Curve]) -> str:
    """Append a note to a method's name if any of its curves was scored on training data."""
    is_on_training_data = any(ON_TRAINING_DATA in curve.caution for curve in runs)
    return f"{name}, on its training data" if is_on_training_data else name


def describe_step(actions_per_step: float) -> str:
    return "one UE's action" if actions_per_step == 1 else f"{actions_per_step:g} UEs' actions"


def draw_curves(shown: Sequence[Panel], legend: CurveLegend) -> Figure:
    """Draw the panels one above another, with a shared x axis of training steps."""
    height_in = _PANEL_HEIGHT_IN + _STEPS_AXIS_IN / len(shown)
    figure, column = panels(1, len(shown), height_in, n_labels=len(legend.names) + 1)
    *upper, lowest = column
    for axes in upper:
        axes.sharex(lowest)
        axes.tick_params(labelbottom=False)

    for axes, panel in zip(column, shown, strict=True):
        _draw_panel(axes, panel, legend)
    _fit_steps(lowest, shown)
    lowest.set_xlabel(f"training steps (a step is {legend.step_meaning})")
    figure.align_ylabels()
    add_legend(figure, legend.notes)
    return figure


def _draw_panel(axes: Axes, panel: Panel, legend: CurveLegend) -> None:
    labels = list(legend.looks)
    for label, band in panel.bands:
        line_number = labels.index(label)
        look = legend.looks[label]
        look_is_reused = any(legend.looks[earlier] == look for earlier in labels[:line_number])
        style = line_style(look, line_number, dashed=look_is_reused, n_points=len(band.steps))
        style["markersize"] = 3.5
        name = plain_label(legend.names[label])
        # gallery.py reads `gid` to name each curve's policy in the figure's CSV file.
        axes.plot(
            band.steps, panel.scale * band.mean, label=name, gid=label, clip_on=False, **style
        )

        low = panel.scale * band.low
        high = panel.scale * band.high
        axes.fill_between(band.steps, low, high, color=look.colour, alpha=0.25, linewidth=0)

    if panel.reference is not None:
        axes.axhline(
            panel.scale * panel.reference,
            label=legend.reference,
            color="black",
            linestyle="--",
            linewidth=0.9,
            clip_on=False,
        )
    _fit_values(axes, panel)
    unbroken_title = panel.title.replace(", %", ",\N{NO-BREAK SPACE}%")
    axes.set_ylabel(textwrap.fill(unbroken_title, 16))


def _fit_values(axes: Axes, panel: Panel) -> None:
    """Start a percentage axis at 0, and make it logarithmic if some curve ends near 0."""
    axes.yaxis.set_major_locator(MaxNLocator(4))
    if panel.scale != 100:
        return
    highest = panel.scale * max(band.high.max() for _, band in panel.bands)
    lowest_end = panel.scale * min(band.mean[-1] for _, band in panel.bands)
    if spans_decades(lowest_end, highest):
        axes.set_yscale("symlog", linthresh=_LINEAR_BELOW_PERCENT, linscale=0.7)
        axes.yaxis.set_major_formatter(PLAIN_NUMBERS)
        axes.set_ylim(0, 1.5 * highest)
    else:
        _, top = axes.get_ylim()
        axes.set_ylim(0, 1.1 * max(top, _LINEAR_BELOW_PERCENT))


def _fit_steps(axes: Axes, shown: Sequence[Panel]) -> None:
    """Make the axis of steps logarithmic if the runs differ greatly in length."""
    lengths = [band.steps[-1] for panel in shown for _, band in panel.bands]
    shortest = min((length for length in lengths if length > 0), default=math.inf)
    if max(lengths) > _WIDEST_SPAN_OF_LENGTHS * shortest:
        first_decade = math.floor(math.log10(shortest / 2))
        axes.set_xscale("symlog", linthresh=10**first_decade, linscale=0.7)
        axes.set_xlim(0, 1.2 * max(lengths))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
