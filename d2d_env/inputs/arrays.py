"""Checks on any array that a user passes in."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from d2d_env.errors import InputError

Array = NDArray[Any]


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def as_real_array(values: ArrayLike, name: str) -> Array:
    """Contiguous, writable float64, so that each kernel compiles for one type only."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"Cannot read {name} as an array. Give rows of equal length.") from None
    except (TypeError, RuntimeError) as error:  # Its own library will not hand the numbers over.
        raise InputError(
            f"Cannot read {name} as an array ({error}). For a tensor, give "
            "tensor.detach().cpu().float()."
        ) from None
    if array.dtype.kind == "c":
        raise InputError(f"Found complex numbers in {name}. For a gain, give abs(h) ** 2.")
    if array.dtype.kind not in "fiu":
        raise InputError(f"Expected numbers in {name}, but got {values!r:.60}.")
    return np.require(array, np.float64, ["C", "W", "A", "E"])


def check_non_negative(array: Array, name: str, fix_for_negative: str) -> None:
    if array.size == 0 or (array.min() >= 0 and array.max() < math.inf):
        return
    where = tuple(int(i) for i in np.argwhere(~((array >= 0) & np.isfinite(array)))[0])
    value = array[where]
    fix = (
        fix_for_negative
        if np.isfinite(value)
        else "Replace it with a finite number: on this linear scale, 0 is none."
    )
    raise InputError(f"{name}{list(where)} is {value:g}. {fix}")


def check_gain_values(gains: Array, name: str = "gains") -> None:
    check_non_negative(
        gains, name, "Gains are linear and never negative: convert dB with 10 ** (dB / 10)."
    )


def check_power_values(powers_w: Array, name: str = "powers_w") -> None:
    check_non_negative(powers_w, name, "Powers are in watts and never negative.")
