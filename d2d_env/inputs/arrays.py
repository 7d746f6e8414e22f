"""Checks on any array that a user passes in."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from d2d_env.errors import InputError

Array = NDArray[Any]


def read_only(array: Array) -> Array:
    """Return a read-only view of an array."""
    view = array.view()
    view.flags.writeable = False
    return view


def as_real_array(values: ArrayLike, name: str) -> Array:
    """Return the values as a contiguous, writable float64 array, or raise if they are not real.

    Always returning the same array type means that each kernel compiles only once. Error messages
    refer to the values as `name`.
    """
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"Cannot read {name} as an array. Give rows of equal length.") from None
    except (TypeError, RuntimeError) as error:  # A tensor's library may refuse to convert it.
        raise InputError(
            f"Cannot read {name} as an array ({error}). For a tensor, give "
            "tensor.detach().cpu().float()."
        ) from None

    if array.dtype.kind == "c":
        raise InputError(f"Found complex numbers in {name}. For a gain, give abs(h) ** 2.")
    if array.dtype.kind not in "fiu":  # These are floats, integers and unsigned integers.
        raise InputError(f"Expected numbers in {name}, but got {values!r:.60}.")
    return np.require(array, np.float64, ["C_CONTIGUOUS", "WRITEABLE", "ALIGNED", "ENSUREARRAY"])


def check_gain_values(gains: Array, name: str = "gains") -> None:
    """Raise if any gain is negative, infinite or NaN."""
    advice = "Gains are linear and never negative: convert dB with 10 ** (dB / 10)."
    _check_non_negative(gains, name, advice)


def check_power_values(powers_w: Array, name: str = "powers_w") -> None:
    """Raise if any power is negative, infinite or NaN."""
    _check_non_negative(powers_w, name, "Powers are in watts and never negative.")


def _check_non_negative(array: Array, name: str, advice_if_negative: str) -> None:
    """Raise for the first value that is negative, infinite or NaN, and give its index."""
    if array.size == 0 or (array.min() >= 0 and array.max() < math.inf):
        return

    is_valid = (array >= 0) & np.isfinite(array)
    index = np.argwhere(~is_valid)[0].tolist()
    value = array[tuple(index)]
    if np.isfinite(value):
        advice = advice_if_negative
    else:
        advice = "Replace it with a finite number: on this linear scale, 0 is none."
    raise InputError(f"{name}{index} is {value:g}. {advice}")
