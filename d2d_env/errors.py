"""The project's errors, and the checks and wording that their messages share."""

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
    """Bad input in one named field. A file's reader uses the name to add the field's line."""

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


class PhysicsError(RuntimeError):
    """A formula disagrees with `measure`, as after an edit to the equations."""


def check_agreement(assumed: Any, measured: Any, assumption: str) -> None:
    """Raise a `PhysicsError` that states the assumption, unless two arrays agree to rounding."""
    if not np.allclose(assumed, measured, rtol=1e-7, atol=1e-10 * np.abs(measured).max()):
        raise PhysicsError(
            f'{assumption}, and the equations now disagree. See "Where the equations stand again" '
            "in docs/architecture.md."
        )


def warn(message: str) -> None:
    """Warn of input that is accepted, but that may not do what its writer meant."""
    warnings.warn(message, stacklevel=3)


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 drop" and "2,000 drops"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def suggest(name: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or all of them if none is near."""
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
