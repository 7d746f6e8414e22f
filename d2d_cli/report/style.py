"""What all figures share."""

import textwrap
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from d2d_cli.console import printable
from d2d_env.toolkit import atomic_path

_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
_COLOURS += ["#6A3D9A", "#8C6D31", "#222222", "#999999", "#B2182B", "#66A61E"]
_MARKERS = "osD^v<>Ph*"

matplotlib.rcParams.update(
    {
        "font.size": 9,
        "axes.grid": True,
        "axes.axisbelow": True,
        "grid.alpha": 0.3,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    }
)


def plain_label(text: str) -> str:
    """Matplotlib reads $...$ as mathematics, and leaves a label that starts with _ out."""
    wrapped = textwrap.fill(printable(text), 36).replace("$", r"\$")
    return f" {wrapped}" if wrapped.startswith("_") else wrapped


def line_style(index: int, dashed: bool = False, marked: bool = False) -> dict[str, Any]:
    style = {"color": _COLOURS[index % len(_COLOURS)], "linestyle": "--" if dashed else "-"}
    return style | ({"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4} if marked else {})


def panels(
    n_columns: int, n_rows: int = 1, width_in: float = 10, row_height_in: float = 3.5
) -> tuple[Figure, Any]:
    """A figure, and its axes in reading order."""
    figure = Figure(figsize=(width_in, row_height_in * n_rows), layout="constrained")
    return figure, figure.subplots(n_rows, n_columns, squeeze=False).ravel()


def add_legend(figure: Figure) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries.keys(), loc="outside right center")


def save_figure(figure: Figure, stem: Path, *suffixes: str) -> None:
    for suffix in suffixes:
        with atomic_path(stem.with_name(stem.name + suffix)) as scratch:
            figure.savefig(scratch, dpi=150)
