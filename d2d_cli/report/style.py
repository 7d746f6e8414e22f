"""What all figures share. They are drawn at the size at which an IEEE paper prints them."""

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from d2d_cli.console import printable
from d2d_cli.report.fonts import drawable

Look = tuple[str, str]  # A colour and a marker.
Looks = Mapping[str, Look]

ONE_COLUMN_IN, TWO_COLUMNS_IN = 3.5, 7.16
PLAIN_NUMBERS = "{x:g}"  # For the ticks of an axis in powers of ten.
BUILT_IN_LOOKS = {
    "equilibrium": ("#000000", "s"),
    "ceiling": ("#000000", "s"),
    "optimum": ("#6A3D9A", "*"),
    "pricing": ("#B39DDB", "h"),
    "wmmse": ("#8C6D31", "p"),
    "fp": ("#F4A6C6", "8"),
    "matching": ("#B2182B", "X"),
    "dinkelbach": ("#0072B2", "o"),
    "tuned-dinkelbach": ("#56B4E9", "D"),
    "patient": ("#56B4E9", "D"),
    "local-pricing": ("#009E73", "v"),
    "apg-team": ("#8DB600", "D"),
    "apg-neighbours": ("#8E0152", "X"),
    "ppo-selfish": ("#E69F00", "x"),
    "ppo-team": ("#D55E00", "^"),
    "ppo-neighbours": ("#B2182B", "P"),
    "ppo-fair": ("#CC79A7", "<"),
    "ppo-rate": ("#B2182B", "P"),
    "ppo-capped-rate": ("#67001F", "X"),
    "sb3-ppo": ("#FB8072", "H"),
    "sb3-selfish": ("#6E3B0B", "+"),
    "water-level": ("#08306B", "d"),
    "fixed-price": ("#1F9E89", "p"),
    "probed-price": ("#00564D", "8"),
    "paced": ("#1F9E89", "p"),
    "constant": ("#7F7F4C", "3"),
    "spectral-efficient": ("#66A61E", ">"),
    "random": ("#999999", "+"),
    "full-power": ("#4D4D4D", "1"),
    "fractional": ("#BCBD22", "d"),
    "least-power": ("#17BECF", "2"),
    "pair": ("#0072B2", "o"),
    "cellular": ("#E69F00", "s"),
}
OTHER_LOOKS = (
    ("#E7298A", "o"),
    ("#1B7837", "X"),
    ("#FFC20A", "s"),
    ("#3F51B5", "D"),
    ("#A6761D", "^"),
    ("#00838F", "v"),
    ("#AA00FF", "H"),
)


def use_our_style() -> None:
    """Set Matplotlib's defaults, which it reads both as a figure is made and as it is drawn."""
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
    """Matplotlib reads $...$ as mathematics, and leaves a label that starts with _ out."""
    wrapped = textwrap.fill(drawable(printable(text)), 32, break_on_hyphens=False).replace(
        "$", r"\$"
    )
    return f" {wrapped}" if wrapped.startswith("_") else wrapped


def axis_label(title: str) -> str:
    """Broken so that it fits along a panel."""
    return textwrap.fill(title, 30)


def fit_shares(panel: Axes) -> None:
    """A share in percent is never below 0, so neither is its axis."""
    low, high = panel.get_ylim()
    panel.set_ylim(max(low, 0.0), high)


def spans_decades(least_percent: float, most_percent: float) -> bool:
    """Whether a linear axis would squeeze the least to nothing."""
    return most_percent > max(1, 30 * least_percent)


def fit_regrets(panel: Axes) -> None:
    """In powers of ten if a curve ends near the equilibrium, far below where others run."""
    least_end = min((np.asarray(line.get_ydata())[-1] for line in panel.lines), default=math.inf)
    if spans_decades(least_end, panel.dataLim.y1):
        panel.set_yscale("symlog", linthresh=0.01)
        panel.yaxis.set_major_formatter(PLAIN_NUMBERS)
        panel.set_ylim(0, 2 * panel.dataLim.y1)
    else:
        fit_shares(panel)


def line_style(
    look: Look, place: int = 0, dashed: bool = False, n_points: int = 0
) -> dict[str, Any]:
    """Curves that coincide stay visible: markers are hollow, and differ in size or position."""
    colour, marker = look
    style = {
        "color": colour,
        "marker": marker,
        "markerfacecolor": "none",
        "markeredgewidth": 0.8,
        "linewidth": 0.9,
    }
    style |= {
        "linestyle": "--" if dashed else "-",
        "markersize": {"s": 7.5, "*": 7.0}.get(marker, 4.5),
    }
    if (gap := n_points // 4) > 2:
        style["markevery"] = (int(gap * (place * 0.382 % 1)), gap)
    return style


def panels(
    n_columns: int,
    n_rows: int = 1,
    row_height_in: float = 2.3,
    n_labels: int = 0,
    wide: bool = False,
) -> tuple[Figure, Any]:
    """A figure with room for a legend of `n_labels`, and its axes in reading order."""
    use_our_style()
    width_in = TWO_COLUMNS_IN if wide or n_columns > 1 else ONE_COLUMN_IN
    legend_in = 0.15 * math.ceil(n_labels / _legend_columns(width_in))
    figure = Figure(figsize=(width_in, row_height_in * n_rows + legend_in), layout="constrained")
    return figure, figure.subplots(n_rows, n_columns, squeeze=False).ravel()


def _legend_columns(width_in: float) -> int:
    return 4 if width_in > ONE_COLUMN_IN else 2


def _footnote(figure: Figure, notes: Sequence[str]) -> str:
    n_characters = int(18 * figure.get_figwidth())
    lines = [
        line for note in notes for line in textwrap.wrap(note, n_characters, break_on_hyphens=False)
    ]
    figure.set_figheight(figure.get_figheight() + 0.12 * len(lines))
    return "\n".join(lines)


def add_footnotes(figure: Figure, notes: Sequence[str]) -> None:
    """For a figure that has no legend."""
    if notes:
        figure.supxlabel(_footnote(figure, notes), fontsize=7)


def add_legend(figure: Figure, notes: Sequence[str] = ()) -> None:
    """`notes` explain the marks in its labels."""
    title = _footnote(figure, notes)
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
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
    """Return the figure's file. From then on, its layout is fixed."""
    # `savefig` would lay it out again for each format, and draw it once more for that.
    if layout := figure.get_layout_engine():
        layout.execute(figure)
        figure.set_layout_engine(None)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=dpi)
    return buffer.getvalue()
