"""The error for a user's mistake, and the wording that such errors share."""

import difflib
import math
import numbers
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np


class InputError(ValueError):
    """Bad input. The message names the field, file or agent, and the fix."""


class FieldError(InputError):
    """Bad input in one named field, so that a file reader can add the line it stands on."""

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


class PhysicsError(RuntimeError):
    """A formula disagrees with `measure`, as after an edit to the equations."""


def check_agreement(assumed: Any, measured: Any, assumption: str) -> None:
    """That two arrays are equal to rounding."""
    if not np.allclose(assumed, measured, rtol=1e-7, atol=1e-10 * np.abs(measured).max()):
        raise PhysicsError(
            f'{assumption}, and the equations now disagree. See "Where the equations stand again" '
            "in docs/architecture.md."
        )


def warn(message: str) -> None:
    """For input that is accepted, but that may not do what its writer meant."""
    warnings.warn(message, stacklevel=3)


def counted(count: int, noun: str) -> str:
    """As in "1 drop" and "2,000 drops"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence with the nearest known name, or with all of them when none is near."""
    names, parts = list(known), [part.strip() for part in str(name).split(",")]
    if len(parts) > 1 and all(part in names for part in parts):
        return "Give one name, not a list. An option that takes several is repeated for each."
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(names)}."


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def check_steps(name: str, value: Any, minimum: int) -> int:
    """A count that may be written as 2e4."""
    is_whole = isinstance(value, float) and value.is_integer()
    return check_count(name, int(value) if is_whole else value, minimum)


def check_number(name: str, value: Any) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 <= float(value) < math.inf
    ):
        raise InputError(f"{name} must be a number of at least 0, not {value!r}.")
    return float(value)
