"""The style that all figures share. Figures are drawn at their printed size in an IEEE paper."""

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from d2d_cli.console import printable
from d2d_cli.report.fonts import drawable


class Look(NamedTuple):
    """How one policy or role is drawn."""

    colour: str
    marker: str


Looks = Mapping[str, Look]  # Maps a policy's label to its look.

ONE_COLUMN_IN = 3.5
TWO_COLUMNS_IN = 7.16
# The equilibrium's and the optimum's markers are large, so other markers stay visible inside them.
_MARKER_SIZES = {"s": 7.5, "*": 7.0}
# Each curve's markers are shifted by a multiple of this share of the gap between markers. Modulo 1,
# these multiples spread evenly over [0, 1) for any number of curves.
_GOLDEN_SHARE = 0.382
_FOOTNOTE_CHARACTERS_PER_IN = 18
_FOOTNOTE_LINE_IN = 0.12
_LEGEND_LINE_IN = 0.15
PLAIN_NUMBERS = "{x:g}"  # The tick format of a logarithmic axis.
BUILT_IN_LOOKS = {
    "equilibrium": Look("#000000", "s"),
    "ceiling": Look("#000000", "s"),
    "optimum": Look("#6A3D9A", "*"),
    "pricing": Look("#B39DDB", "h"),
    "wmmse": Look("#8C6D31", "p"),
    "fp": Look("#F4A6C6", "8"),
    "matching": Look("#B2182B", "X"),
    "dinkelbach": Look("#0072B2", "o"),
    "tuned-dinkelbach": Look("#56B4E9", "D"),
    "patient": Look("#56B4E9", "D"),
    "local-pricing": Look("#009E73", "v"),
    "apg-team": Look("#8DB600", "D"),
    "apg-neighbours": Look("#8E0152", "X"),
    "ppo-selfish": Look("#E69F00", "x"),
    "ppo-team": Look("#D55E00", "^"),
    "ppo-neighbours": Look("#B2182B", "P"),
    "ppo-fair": Look("#CC79A7", "<"),
    "ppo-rate": Look("#B2182B", "P"),
    "ppo-capped-rate": Look("#67001F", "X"),
    "sb3-ppo": Look("#FB8072", "H"),
    "sb3-selfish": Look("#6E3B0B", "+"),
    "water-level": Look("#08306B", "d"),
    "fixed-price": Look("#1F9E89", "p"),
    "probed-price": Look("#00564D", "8"),
    "paced": Look("#1F9E89", "p"),
    "constant": Look("#7F7F4C", "3"),
    "spectral-efficient": Look("#66A61E", ">"),
    "random": Look("#999999", "+"),
    "full-power": Look("#4D4D4D", "1"),
    "fractional": Look("#BCBD22", "d"),
    "least-power": Look("#17BECF", "2"),
    "pair": Look("#0072B2", "o"),
    "cellular": Look("#E69F00", "s"),
}
OTHER_LOOKS = (
    Look("#E7298A", "o"),
    Look("#1B7837", "X"),
    Look("#FFC20A", "s"),
    Look("#3F51B5", "D"),
    Look("#A6761D", "^"),
    Look("#00838F", "v"),
    Look("#AA00FF", "H"),
)


def use_our_style() -> None:
    """Set Matplotlib's defaults, which it reads both when creating and when drawing a figure."""
    matplotlib.rcParams.update(
        {
            "font.size": 8,
            "axes.titlesize": 8,
            "xtick.labelsize": 7,
            "ytick.labelsize": 7,
            "legend.fontsize": 7,
            "axes.grid": True,
            "axes.axisbelow": True,
            "grid.alpha": 0.3,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "legend.frameon": False,
            "pdf.fonttype": 42,  # Embedded. Publishers refuse Type 3 fonts.
        }
    )


def plain_label(text: str) -> str:
    """Wrap and escape a user's text, so that Matplotlib shows it literally."""
    wrapped = textwrap.fill(drawable(printable(text)), 32, break_on_hyphens=False)
    # Matplotlib reads $...$ as mathematics, and leaves a label that starts with _ out of legends.
    escaped = wrapped.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def axis_label(title: str) -> str:
    """Wrap a title so that it fits along a panel."""
    return textwrap.fill(title, 30)


def fit_shares(panel: Axes) -> None:
    """Keep the y axis of a share from going below 0."""
    low, high = panel.get_ylim()
    panel.set_ylim(max(low, 0.0), high)


def spans_decades(min_percent: float, max_percent: float) -> bool:
    """Return whether the smallest value would be invisible on a linear axis."""
    return max_percent > max(1, 30 * min_percent)


def fit_regrets(panel: Axes) -> None:
    """Make the y axis logarithmic if some curve ends far below the largest value."""
    ends = [np.asarray(line.get_ydata())[-1] for line in panel.lines]
    if spans_decades(min(ends, default=math.inf), panel.dataLim.y1):
        panel.set_yscale("symlog", linthresh=0.01)
        panel.yaxis.set_major_formatter(PLAIN_NUMBERS)
        panel.set_ylim(0, 2 * panel.dataLim.y1)
    else:
        fit_shares(panel)


def line_style(
    look: Look, line_number: int = 0, dashed: bool = False, n_points: int = 0
) -> dict[str, Any]:
    """Return the `plot` arguments for a curve. `line_number` is its index in the figure.

    Curves that coincide stay visible: markers are hollow, and differ in size or position.
    """
    style: dict[str, Any] = {
        "color": look.colour,
        "linestyle": "--" if dashed else "-",
        "linewidth": 0.9,
        "marker": look.marker,
        "markersize": _MARKER_SIZES.get(look.marker, 4.5),
        "markerfacecolor": "none",
        "markeredgewidth": 0.8,
    }
    marker_spacing = n_points // 4
    if marker_spacing > 2:
        first_point = int(marker_spacing * (line_number * _GOLDEN_SHARE % 1))
        style["markevery"] = (first_point, marker_spacing)
    return style


def panels(
    n_columns: int,
    n_rows: int = 1,
    row_height_in: float = 2.3,
    n_labels: int = 0,
    wide: bool = False,
) -> tuple[Figure, Any]:
    """Return a figure and its axes, in reading order. Leave room for `n_labels` legend entries."""
    use_our_style()
    width_in = TWO_COLUMNS_IN if wide or n_columns > 1 else ONE_COLUMN_IN
    legend_height_in = _LEGEND_LINE_IN * math.ceil(n_labels / _legend_columns(width_in))
    figure = Figure(
        figsize=(width_in, row_height_in * n_rows + legend_height_in), layout="constrained"
    )
    return figure, figure.subplots(n_rows, n_columns, squeeze=False).ravel()


def _legend_columns(width_in: float) -> int:
    return 4 if width_in > ONE_COLUMN_IN else 2


def _make_room_for_notes(figure: Figure, notes: Sequence[str]) -> str:
    """Make the figure taller to fit these notes, and return the notes wrapped to its width."""
    n_characters = int(_FOOTNOTE_CHARACTERS_PER_IN * figure.get_figwidth())
    lines = []
    for note in notes:
        lines += textwrap.wrap(note, n_characters, break_on_hyphens=False)
    figure.set_figheight(figure.get_figheight() + _FOOTNOTE_LINE_IN * len(lines))
    return "\n".join(lines)


def add_footnotes(figure: Figure, notes: Sequence[str]) -> None:
    """Write notes beneath a figure that has no legend."""
    if notes:
        figure.supxlabel(_make_room_for_notes(figure, notes), fontsize=7)


def add_legend(figure: Figure, notes: Sequence[str] = ()) -> None:
    """Add one legend for all panels, in as many columns as fit, with the notes above it."""
    title = _make_room_for_notes(figure, notes)
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))

    for n_columns in range(_legend_columns(figure.get_figwidth()), 0, -1):
        legend = figure.legend(
            entries.values(),
            entries.keys(),
            loc="outside lower center",
            ncols=n_columns,
            title=title or None,
            title_fontsize=7,
            columnspacing=0.8,
            handlelength=1.8,
            handletextpad=0.4,
        )
        if n_columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            return
        legend.remove()


def rendered(figure: Figure, file_format: str, dpi: int = 300) -> bytes:
    """Return the figure as the bytes of a file, and freeze the figure's layout."""
    # Compute the layout once. Otherwise `savefig` would redo it for each format, which costs an
    # extra draw.
    if layout := figure.get_layout_engine():
        layout.execute(figure)
        figure.set_layout_engine(None)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=dpi)
    return buffer.getvalue()
