"""Showing pictures in a Jupyter notebook, where each replaces the last one of its cell."""

import importlib
import io
import sys
import time
from typing import Any

from d2d_env.inputs.arrays import Array


def _shell() -> Any:
    return ipython.get_ipython() if (ipython := sys.modules.get("IPython")) else None


def in_notebook() -> bool:
    return hasattr(_shell(), "kernel")  # IPython in a terminal has none.


class NotebookCell:
    def __init__(self) -> None:
        self._number: int | None = None
        self._handle: Any = None

    def show(self, pixels: Array, seconds: float) -> None:
        from PIL import Image

        display, png = importlib.import_module("IPython.display"), io.BytesIO()
        Image.fromarray(pixels).save(png, "png")
        picture = display.Image(png.getvalue())
        if self._handle and self._number == _shell().execution_count:
            time.sleep(seconds)  # So that the last one is seen.
            self._handle.update(picture)
        else:
            self._number = _shell().execution_count
            self._handle = display.display(picture, display_id=True)
