"""`Canvas`: a figure as wide as two IEEE columns, on which each task draws its own picture."""

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from d2d_env.inputs.arrays import Array
from d2d_env.rendering.drawing import draw_game
from d2d_env.rendering.frame import Frame

_DPI = 134
_SIZE_IN = (960 / _DPI, 480 / _DPI)


class Canvas:
    """A figure that is drawn again and again, off screen or in a window."""

    def __init__(self, in_window: bool) -> None:
        self._in_window = in_window
        if in_window:
            from matplotlib import pyplot

            self._figure = pyplot.figure("d2d-env", figsize=_SIZE_IN)
        else:
            self._figure = Figure(figsize=_SIZE_IN, dpi=_DPI)
            self._raster = FigureCanvasAgg(self._figure)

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
        if self.draw(frame).canvas.required_interactive_framework:  # Else there is no display.
            self._figure.show()
            self._figure.canvas.draw_idle()
            self._figure.canvas.start_event_loop(seconds)

    def close(self) -> None:
        if self._in_window:
            from matplotlib import pyplot

            pyplot.close(self._figure)
