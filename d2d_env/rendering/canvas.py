"""The figure on which each task draws its picture. It spans two columns of an IEEE paper."""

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
_WIDTH_PIXELS = 960
_HEIGHT_PIXELS = 480
_SIZE_INCHES = (_WIDTH_PIXELS / _DPI, _HEIGHT_PIXELS / _DPI)


class Canvas:
    """A figure that is redrawn for each frame, off screen or in a window."""

    def __init__(self, in_window: bool) -> None:
        window_figure = _open_window() if in_window else None
        self._has_window = window_figure is not None
        if window_figure is None:
            self._figure = Figure(figsize=_SIZE_INCHES, dpi=_DPI)
            self._raster = FigureCanvasAgg(self._figure)
        else:
            self._figure = window_figure
        self._notebook_cell = NotebookCell()
        self._has_warned = False

    def draw(self, frame: Frame) -> Figure:
        """Draw the frame in place of the last one, and return the figure."""
        self._figure.clear()
        with matplotlib.rc_context({"font.size": 8, "axes.grid": False}):
            draw_picture = frame.task.picture() or draw_game
            draw_picture(self._figure, frame)
            self._figure.suptitle(frame.title, parse_math=False)
        for axes in self._figure.axes:
            axes.tick_params(labelsize=7)
        return self._figure

    def pixels(self, frame: Frame) -> Array:
        """Draw the frame off screen, and return its RGB pixels, (height, width, 3)."""
        self.draw(frame)
        self._raster.draw()
        rgba = np.array(self._raster.buffer_rgba())
        return rgba[..., :3].copy()

    def present(self, frame: Frame, seconds: float) -> None:
        """Show the frame for `seconds` in a window or notebook. Warn once if there is neither."""
        if self._has_window:
            self.draw(frame).show()
            self._figure.canvas.draw_idle()
            self._figure.canvas.start_event_loop(seconds)
        elif in_notebook():
            self._notebook_cell.show(self.pixels(frame), seconds)
        elif not self._has_warned:
            self._has_warned = True
            warn(
                'render_mode="human" shows nothing here, since Matplotlib can open no window. Use '
                'render_mode="rgb_array" for pictures, or "ansi" for text.'
            )

    def close(self) -> None:
        if self._has_window:
            from matplotlib import pyplot

            pyplot.close(self._figure)


def _open_window() -> Figure | None:
    """Return a figure in a window, or None if Matplotlib's backend has no windows."""
    from matplotlib import pyplot

    figure = pyplot.figure("d2d-env", figsize=_SIZE_INCHES)
    if figure.canvas.required_interactive_framework:
        return figure
    pyplot.close(figure)
    return None
