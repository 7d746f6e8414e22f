"""The unit of a file of gains: from the one that is declared to linear power gains."""

import re

import numpy as np

from d2d_env.errors import InputError, suggest
from d2d_env.inputs.arrays import Array, as_real_array, check_gain_values
from d2d_env.inputs.units import from_db
from d2d_env.inputs.validated import any_case

UNITS = ("linear", "db", "loss-db", "amplitude")
_MOST_DB = 3000  # Beyond this, a linear gain is infinite.


def check_unit(unit: str | None) -> str | None:
    name = re.sub(r"[\s_]+", "-", any_case(unit)) if isinstance(unit, str) else unit
    if name not in (None, *UNITS):
        raise InputError(f"Unknown unit {unit!r}. {suggest(unit, UNITS)}")
    return name


def to_linear(stored: Array, unit: str) -> Array:
    if np.iscomplexobj(stored) and unit != "amplitude":
        raise InputError(
            "The values are complex. If they are channel coefficients h, declare unit= "
            "(--gains-unit) amplitude, which reads each as abs(h) ** 2."
        )
    values = as_real_array(np.abs(stored) if np.iscomplexobj(stored) else stored, "the gains")
    if unit == "linear" and (values < 0).any():
        raise InputError(
            f"A gain is {np.nanmin(values):g}, so they are not linear. For dB, declare unit= "
            "(--gains-unit) db, and for h itself, amplitude."
        )
    if unit == "amplitude":
        values = np.square(values)
    elif unit != "linear":
        gains_db = values if unit == "db" else -values
        if not (is_sound := gains_db < _MOST_DB).all():
            where = tuple(np.argwhere(~is_sound)[0].tolist())
            raise InputError(
                f"gains{list(where)} is {values[where]:g}. For a link that does not exist, write "
                f"{'-inf' if unit == 'db' else 'inf'}."
            )
        values = from_db(gains_db)
    check_gain_values(values)
    return values
