"""Short labels for the dots of a scatter plot, placed so that they avoid each other."""

import numpy as np
from matplotlib.axes import Axes

from d2d_env.inputs.arrays import Array

_POINTS_PER_INCH = 72
_LABEL_SIZE_PT = (13, 7)
# The possible offsets of a label from its dot, in order of preference.
_OFFSETS_PT = np.array([(8, 6), (-8, 6), (8, -6), (-8, -6), (0, 8), (0, -8), (11, 0), (-11, 0)])


def label_dots(axes: Axes, labels: list[str], dots_m: Array) -> None:
    """Write each label next to its dot, on the side furthest from other dots and labels."""
    axes.apply_aspect()  # The transform below is valid only once the axes have their final shape.
    dots_pt = axes.transData.transform(dots_m) * _POINTS_PER_INCH / axes.figure.dpi

    occupied_pt = list(dots_pt)
    for dot, label in enumerate(labels):
        obstacles_pt = np.delete(occupied_pt, dot, axis=0)
        offset_pt = _clearest_offset_pt(dots_pt[dot], obstacles_pt)
        occupied_pt.append(dots_pt[dot] + offset_pt)
        axes.annotate(
            label,
            dots_m[dot],
            tuple(offset_pt),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=6,
            zorder=6,
        )


def _clearest_offset_pt(dot_pt: Array, obstacles_pt: Array) -> Array:
    """Return the offset from the dot that leaves a label the most room among the obstacles."""
    places_pt = dot_pt + _OFFSETS_PT
    # The gaps are (places, obstacles, 2), in units of a label's width and height.
    gaps = np.abs(places_pt[:, None] - obstacles_pt) / _LABEL_SIZE_PT
    # A gap of 1 along either x or y keeps two labels apart, so `initial` caps each clearance at 1.
    # Among equally clear places, `argmax` then picks the first, which is the preferred place.
    clearances = gaps.max(axis=2).min(axis=1, initial=1.0)
    return _OFFSETS_PT[clearances.argmax()]
