"""`Canvas`: a figure as wide as two IEEE columns, on which each task draws its own picture."""

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from d2d_env.errors import warn
from d2d_env.inputs.arrays import Array
from d2d_env.rendering.drawing import draw_game
from d2d_env.rendering.frame import Frame
from d2d_env.rendering.notebook import NotebookCell, in_notebook

_DPI = 134
_SIZE_IN = (960 / _DPI, 480 / _DPI)


def _open_window() -> Figure | None:
    from matplotlib import pyplot

    figure = pyplot.figure("d2d-env", figsize=_SIZE_IN)
    if figure.canvas.required_interactive_framework:
        return figure
    pyplot.close(figure)
    return None


class Canvas:
    """A figure that is drawn again and again, off screen or in a window."""

    def __init__(self, in_window: bool) -> None:
        window = _open_window() if in_window else None
        self._in_window = window is not None
        self._figure = window or Figure(figsize=_SIZE_IN, dpi=_DPI)
        if window is None:
            self._raster = FigureCanvasAgg(self._figure)
        self._cell, self._has_warned = NotebookCell(), False

    def draw(self, frame: Frame) -> Figure:
        self._figure.clear()
        with matplotlib.rc_context({"font.size": 8, "axes.grid": False}):
            draw = frame.task.picture() or draw_game
            draw(self._figure, frame)
            self._figure.suptitle(frame.title, parse_math=False)
        for axes in self._figure.axes:
            axes.tick_params(labelsize=7)
        return self._figure

    def pixels(self, frame: Frame) -> Array:
        self.draw(frame)
        self._raster.draw()
        return np.array(self._raster.buffer_rgba())[..., :3].copy()

    def present(self, frame: Frame, seconds: float) -> None:
        if self._in_window:
            self.draw(frame).show()
            self._figure.canvas.draw_idle()
            self._figure.canvas.start_event_loop(seconds)
        elif in_notebook():
            self._cell.show(self.pixels(frame), seconds)
        elif not self._has_warned:
            self._has_warned = True
            warn(
                'render_mode="human" shows nothing here, since Matplotlib can open no window. Use '
                'render_mode="rgb_array" for pictures, or "ansi" for text.'
            )

    def close(self) -> None:
        if self._in_window:
            from matplotlib import pyplot

            pyplot.close(self._figure)
