"""`Renderer`: the render modes that every environment offers. Matplotlib loads on first drawing."""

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
    from d2d_env.rendering.canvas import Canvas

    return Canvas(in_window)


class Renderer:
    def __init__(self, mode: str | None) -> None:
        _check_mode(mode)
        self._mode = mode
        self._canvases: dict[str, Canvas] = {}

    @staticmethod
    def metadata() -> dict[str, Any]:
        return {"render_modes": list(RENDER_MODES), "render_fps": _FRAMES_PER_S}

    def show(
        self, simulator: Simulator, mode: str | None = None, copy: int = 0
    ) -> Array | str | None:
        mode = mode or self._mode
        _check_mode(mode)
        if mode is None:
            return None
        frame = Frame.of(simulator, copy)
        if mode == "ansi":
            return frame.as_text()
        if mode not in self._canvases:
            self._canvases[mode] = new_canvas(in_window=mode == "human")
        if mode == "rgb_array":
            return self._canvases[mode].pixels(frame)
        self._canvases[mode].present(frame, 1 / _FRAMES_PER_S)
        return None

    def follow(self, simulator: Simulator) -> None:
        """A window redraws itself after each reset and step."""
        if self._mode == "human":
            self.show(simulator)

    def close(self) -> None:
        while self._canvases:
            self._canvases.popitem()[1].close()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_canvases": {}}
