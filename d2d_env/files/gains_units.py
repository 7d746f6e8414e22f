"""Converts a file's values from their declared unit to linear power gains."""

import re

import numpy as np

from d2d_env.errors import InputError, suggest
from d2d_env.inputs.arrays import Array, as_real_array, check_gain_values
from d2d_env.inputs.units import from_db
from d2d_env.inputs.validated import in_lower_case

UNITS = ("linear", "db", "loss-db", "amplitude")
_MAX_GAIN_DB = 3000  # Slightly above this, a linear gain overflows to infinity.


def canonical_unit(unit: str | None) -> str | None:
    """Return the unit as `UNITS` spells it, or None for None. Raise if the unit is unknown."""
    name = re.sub(r"[\s_]+", "-", in_lower_case(unit)) if isinstance(unit, str) else unit
    if name not in (None, *UNITS):
        raise InputError(f"Unknown unit {unit!r}. {suggest(unit, UNITS)}")
    return name


def to_linear(stored: Array, unit: str) -> Array:
    """Return the stored values as linear power gains, or raise if they cannot be in this unit."""
    values = _real_values(stored, unit)
    if unit == "linear":
        _check_not_negative(values)
        gains = values
    elif unit == "amplitude":
        gains = np.square(values)
    else:
        gains = _from_decibels(values, is_loss=unit == "loss-db")
    check_gain_values(gains)
    return gains


def _real_values(stored: Array, unit: str) -> Array:
    """Return real values as they are, and complex amplitudes as their magnitudes."""
    if not np.iscomplexobj(stored):
        return as_real_array(stored, "the gains")
    if unit != "amplitude":
        raise InputError(
            "The values are complex. If they are channel coefficients h, declare unit= "
            "(--gains-unit) amplitude, which reads each as abs(h) ** 2."
        )
    return as_real_array(np.abs(stored), "the gains")


def _check_not_negative(gains: Array) -> None:
    if (gains < 0).any():
        raise InputError(
            f"A gain is {np.nanmin(gains):g}, so they are not linear. For dB, declare unit= "
            "(--gains-unit) db, and for h itself, amplitude."
        )


def _from_decibels(values_db: Array, *, is_loss: bool) -> Array:
    """Return linear gains from gains or losses in dB. Raise for NaN, or for an infinite gain."""
    gains_db = -values_db if is_loss else values_db
    is_valid = gains_db < _MAX_GAIN_DB
    if not is_valid.all():
        index = np.argwhere(~is_valid)[0].tolist()
        invalid_db = values_db[tuple(index)]
        no_link_text = "inf" if is_loss else "-inf"
        raise InputError(
            f"gains{index} is {invalid_db:g}. For a link that does not exist, write {no_link_text}."
        )
    return from_db(gains_db)
