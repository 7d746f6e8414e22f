"""The unit of a file of gains: as the user declares it, as its names say, or as its values look."""

import re
from pathlib import Path

import numpy as np

from d2d_env.errors import InputError, suggest, warn
from d2d_env.inputs.arrays import Array, as_real_array, check_gain_values
from d2d_env.inputs.units import from_db
from d2d_env.inputs.validated import any_case
from d2d_env.scenario.arrays import own_gains

UNITS = ("linear", "db", "loss-db", "amplitude")
_SAMPLE_SIZE = 1_000_000
_DECLARE = (
    "Declare unit= (--gains-unit): db for gains in dB, loss-db for path losses in dB, or linear."
)


def check_unit(unit: str | None) -> str | None:
    name = re.sub(r"[\s_]+", "-", any_case(unit)) if isinstance(unit, str) else unit
    if name not in (None, *UNITS):
        raise InputError(f"Unknown unit {unit!r}. {suggest(unit, UNITS)}")
    return name


def _words(name: str) -> set[str]:
    spaced = re.sub(r"dB(?!m)", " db ", name)
    return set(re.findall(r"[a-z]+", spaced.lower()))


def unit_in_name(name: str) -> str | None:
    """What a column's or a variable's name says, as `gain_db` and `pathLossdB` do."""
    words = _words(name)
    if "db" not in words:
        return None
    if _names_a_loss(words):
        return "loss-db"
    return "db" if any("gain" in word or word in ("g", "h") for word in words) else None


def _names_a_loss(words: set[str]) -> bool:
    return any("loss" in word or word == "pl" for word in words)


def _warn_of_name(path: Path, name: str, middle: float) -> None:
    """For values that are read as linear power gains, with no unit declared."""
    words = _words(name)
    if _names_a_loss(words) and middle > 1:
        warn(f"{path}: {name} is read as linear gains. If these are losses, give 1 / {name}.")
    if words & {"amplitude", "amp", "abs", "magnitude"}:
        warn(f"{path}: {name} is read as power gains. For abs(h), declare the unit amplitude.")


def as_real(stored: Array, unit: str | None) -> Array:
    if np.iscomplexobj(stored) and unit != "amplitude":
        raise InputError(
            "The values are complex. If they are channel coefficients h, declare unit= "
            "(--gains-unit) amplitude, which reads each as abs(h) ** 2."
        )
    values = as_real_array(np.abs(stored) if np.iscomplexobj(stored) else stored, "the gains")
    if values.size == 0:
        raise InputError(f"The array of shape {values.shape} is empty. Save it again.")
    return values


def to_linear(path: Path, values: Array, unit: str | None, name: str) -> Array:
    sample = values.flat[:_SAMPLE_SIZE]
    sample = sample[np.isfinite(sample)]
    low, middle, high = np.percentile(sample if sample.size else [0.0], [0, 50, 100])
    span = f"The values run from {low:.3g} to {high:.3g}"
    looks_linear, named = low >= 0 and 0 < middle < 0.1, unit_in_name(name)
    if named and unit is None and low >= 0 and middle < 10:
        warn(f"{path}: {span}, and are read as linear, though {name} names dB. {_DECLARE}")
    elif named and unit is None:
        unit = named
    elif named and unit != named:
        warn(f"{path} is read as {unit}, as declared, though the name {name} says {named}.")
    if unit is None and (middle < 0 or (middle > 10 and high < 400)):
        raise InputError(f"{span}, which looks like dB. {_DECLARE}")
    if unit is None:
        _warn_of_name(path, name, middle)
    if unit is None and low > 10 and middle < 400:  # As with 999 for a path that is blocked.
        warn(f"{path} is read as linear. {span}, which could be losses in dB. {_DECLARE}")
    if unit in ("db", "loss-db"):
        if looks_linear:
            raise InputError(f"{span}, which looks linear, not like dB. Leave the unit out.")
        is_own_weakest = np.median(own_gains(values)) < np.median(values)
        if unit == "db" and middle > 10 and is_own_weakest:
            raise InputError(f"{span}, which looks like path loss. Declare the unit loss-db.")
        if unit == "loss-db" and middle < -10:
            raise InputError(
                f"{span}, which looks like gains in dB, not losses. Declare the unit db."
            )
        no_link = "-inf" if unit == "db" else "inf"
        if not (is_sound := values < 3000 if unit == "db" else values > -3000).all():
            where = tuple(np.argwhere(~is_sound)[0].tolist())
            raise InputError(
                f"gains{list(where)} is {values[where]:g}. For a link that does not exist, write "
                f"{no_link}."
            )
        if (sample == 0).any() and abs(np.median(np.append(sample[sample != 0], 0))) > 30:
            warn(
                "Some gains are exactly 0 dB, which is no loss at all. For a link that does not "
                f"exist, write {no_link}."
            )
        values = from_db(values if unit == "db" else -values)
    values = np.square(values) if unit == "amplitude" else values
    check_gain_values(values)
    return values
