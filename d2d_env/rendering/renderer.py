"""The render modes that every environment offers."""

from typing import TYPE_CHECKING, Any

from d2d_env.errors import InputError, suggest
from d2d_env.game.simulator import Simulator
from d2d_env.inputs.arrays import Array
from d2d_env.rendering.frame import Frame

if TYPE_CHECKING:
    from d2d_env.rendering.canvas import Canvas

RENDER_MODES = ("human", "rgb_array", "ansi")
_FRAMES_PER_S = 4


def _check_mode(mode: str | None) -> None:
    if mode is not None and mode not in RENDER_MODES:
        raise InputError(f"Unknown render_mode {mode!r}. {suggest(mode, RENDER_MODES)}")


def new_canvas(in_window: bool = False) -> "Canvas":
    """Return a new canvas. Matplotlib is imported only here, when a picture is first needed."""
    from d2d_env.rendering.canvas import Canvas

    return Canvas(in_window)


class Renderer:
    """The part of an environment that shows its simulator, in any of the render modes."""

    def __init__(self, mode: str | None) -> None:
        _check_mode(mode)
        self._mode = mode
        self._canvas_by_mode: dict[str, Canvas] = {}

    @staticmethod
    def metadata() -> dict[str, Any]:
        """Return the entries about rendering for an environment's `metadata`."""
        return {"render_modes": list(RENDER_MODES), "render_fps": _FRAMES_PER_S}

    def show(
        self, simulator: Simulator, mode: str | None = None, batch_index: int = 0
    ) -> Array | str | None:
        """Render one episode of the batch. `mode` defaults to the renderer's mode.

        Returns:
            Text for "ansi", and pixels for "rgb_array". None for "human", or if no mode is set.
        """
        mode = mode or self._mode
        _check_mode(mode)
        if mode is None:
            return None

        frame = Frame.of(simulator, batch_index)
        if mode == "ansi":
            return frame.as_text()
        if mode == "rgb_array":
            return self._get_canvas(mode).pixels(frame)
        self._get_canvas(mode).present(frame, seconds=1 / _FRAMES_PER_S)
        return None

    def follow(self, simulator: Simulator) -> None:
        """Redraw the picture if the mode is "human". Call this after each reset and step."""
        if self._mode == "human":
            self.show(simulator)

    def close(self) -> None:
        while self._canvas_by_mode:
            _, canvas = self._canvas_by_mode.popitem()
            canvas.close()

    def _get_canvas(self, mode: str) -> "Canvas":
        if mode not in self._canvas_by_mode:
            self._canvas_by_mode[mode] = new_canvas(in_window=mode == "human")
        return self._canvas_by_mode[mode]

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle or copy, which leaves out the canvases."""
        return {**vars(self), "_canvas_by_mode": {}}
