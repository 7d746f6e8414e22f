"""One policy's line in a panel of a sweep's figure: its mean at each point, with its interval."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from d2d_baselines.scoring.table import Column
from d2d_cli.report.style import Look, line_style
from d2d_cli.sweep.axis import Axis
from d2d_cli.sweep.folder import Rows

_LOG_SCALE_RATIO = 100  # The x axis is logarithmic if its values span at least this factor.
# An integer axis gets a tick at each value, if it has at most _MAX_TICKED_VALUES values and each
# gap between them exceeds the whole range divided by _MAX_TICK_GAPS_IN_RANGE.
_MAX_TICKED_VALUES = 8
_MAX_TICK_GAPS_IN_RANGE = 15


def rows_of_line(policy_rows: Rows, x_axis: Axis, column: Column) -> Rows:
    """Return one policy's row of the column's metric at each value of x.

    Numeric values of x are sorted in ascending order. Text values keep their given order.
    """
    rows_by_x: dict[str, dict[str, Any]] = defaultdict(dict)
    for row in policy_rows:
        x_text = str(x_axis.value(row))
        rows_by_x[x_text][row["metric"]] = row

    line_rows = []
    for row_by_metric in rows_by_x.values():
        metric = column.metric_among(row_by_metric)
        if metric in row_by_metric:
            line_rows.append(row_by_metric[metric])

    if line_rows and not isinstance(x_axis.value(line_rows[0]), str):
        line_rows.sort(key=x_axis.value)
    return line_rows


def draw_line(
    panel: Axes,
    line_rows: Rows,
    x_axis: Axis,
    column: Column,
    label: str,
    look: Look,
    line_number: int,
) -> None:
    """Draw the means as a line, and the intervals as a band.

    If x is text or has only one value, the intervals are drawn as vertical bars instead.
    """
    x = [x_axis.value(row) for row in line_rows]
    estimates = np.array([[row["mean"], row["low"], row["high"]] for row in line_rows], float)
    if column.is_blank_if_marked:
        is_marked = [bool(row["marked"]) for row in line_rows]
        estimates[is_marked] = np.nan
    mean, low, high = column.scale * estimates.T

    is_dashed = line_rows[0]["centralised"]
    style = line_style(look, line_number, is_dashed, len(x))
    panel.plot(x, mean, label=label, **style)

    if column.metric.endswith("_outage") and not mean.any():
        high = mean  # With no outage at all, hide the interval, which would fill the panel.
    if isinstance(x[0], str) or len(x) == 1:
        panel.vlines(x, low, high, color=style["color"], linewidth=0.9)
    else:
        panel.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
        _fit_x_axis(panel, x, is_count=x_axis.is_count)


def _fit_x_axis(panel: Axes, x: Sequence[float], is_count: bool) -> None:
    """Use a logarithmic scale for a wide range, or integer ticks for a count. `x` must ascend."""
    if x[0] > 0 and x[-1] >= _LOG_SCALE_RATIO * x[0]:
        panel.set_xscale("log")
    elif is_count:
        min_gap = (x[-1] - x[0]) / _MAX_TICK_GAPS_IN_RANGE
        if len(x) <= _MAX_TICKED_VALUES and min(np.diff(x)) > min_gap:
            panel.set_xticks(x)
        else:
            panel.xaxis.set_major_locator(MaxNLocator(nbins=6, integer=True))
