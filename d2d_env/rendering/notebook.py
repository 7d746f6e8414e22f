"""The display of pictures in a Jupyter notebook."""

import importlib
import io
import sys
import time
from typing import Any

from d2d_env.inputs.arrays import Array


def _shell() -> Any:
    """Return the running IPython shell, or None. This never imports IPython."""
    ipython = sys.modules.get("IPython")
    return ipython.get_ipython() if ipython else None


def in_notebook() -> bool:
    return hasattr(_shell(), "kernel")  # IPython in a terminal has no kernel.


class NotebookCell:
    """The output of the running cell, in which each picture replaces the previous picture."""

    def __init__(self) -> None:
        self._execution_count: int | None = None  # Identifies the cell that drew the last picture.
        self._display_handle: Any = None

    def show(self, pixels: Array, seconds: float) -> None:
        """Show the RGB pixels. If this cell already shows a picture, first wait for `seconds`."""
        display = importlib.import_module("IPython.display")
        picture = display.Image(_as_png(pixels))

        execution_count = _shell().execution_count
        if self._display_handle and self._execution_count == execution_count:
            time.sleep(seconds)
            self._display_handle.update(picture)
        else:
            self._execution_count = execution_count
            self._display_handle = display.display(picture, display_id=True)


def _as_png(pixels: Array) -> bytes:
    from PIL import Image

    png = io.BytesIO()
    Image.fromarray(pixels).save(png, "png")
    return png.getvalue()
