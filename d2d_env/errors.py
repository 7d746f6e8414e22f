"""The project's exceptions, with shared input checks and helpers for error messages."""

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
    """Bad input in one named field. File readers use `field` to report the line number."""

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


class PhysicsError(RuntimeError):
    """A formula disagrees with `measure`, for example after an edit to the equations."""


def check_agreement(assumed: Any, measured: Any, assumption: str) -> None:
    """Raise a `PhysicsError` if the arrays differ beyond rounding. It quotes `assumption`."""
    if not np.allclose(assumed, measured, rtol=1e-7, atol=1e-10 * np.abs(measured).max()):
        raise PhysicsError(
            f'{assumption}, and the equations now disagree. See "Where the equations stand again" '
            "in docs/architecture.md."
        )


def warn(message: str) -> None:
    """Warn about input that is accepted, but that may not do what the user intended."""
    warnings.warn(message, stacklevel=3)


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 drop" and "2,000 drops"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def suggest(name: object, known: Iterable[str]) -> str:
    """Return a sentence that suggests the closest known name, or else lists all known names."""
    known_names = list(known)
    listed_names = [part.strip() for part in str(name).split(",")]
    if len(listed_names) > 1 and all(listed in known_names for listed in listed_names):
        return "Give one name, not a list. An option that takes several is repeated for each."

    nearest = difflib.get_close_matches(str(name).lower(), known_names, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(known_names)}."


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """Return the value as an int, or raise unless it is an integer of at least `minimum`."""
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_integer or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def check_steps(name: str, value: Any, minimum: int) -> int:
    """Return a checked count of steps, which may be given as a whole float such as 2e4."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return check_count(name, value, minimum)


def check_number(name: str, value: Any) -> float:
    """Return the value as a float, or raise unless it is a finite number of at least 0."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a number of at least 0, not {value!r}.")
    return float(value)
