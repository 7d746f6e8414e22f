"""The description of an array in a file, from which its size can be checked before it is read."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from d2d_env.inputs.arrays import Array

BYTES_PER_GAIN = 8


class ArrayEntry(NamedTuple):
    """One numeric array in a file.

    Attributes:
        shape: The shape that `read` will return.
        read: The function that loads the values.
        scratch_bytes: The extra memory that reading takes, on top of the array itself.
        item_bytes: The size of one stored value. If complex, it can exceed `BYTES_PER_GAIN`.
    """

    shape: tuple[int, ...]
    read: Callable[[], Array]
    scratch_bytes: int = 0
    item_bytes: int = BYTES_PER_GAIN


def is_numeric(dtype: np.dtype) -> bool:
    """Return whether the values are floats, signed or unsigned integers, or complex numbers."""
    return dtype.kind in "fiuc"
