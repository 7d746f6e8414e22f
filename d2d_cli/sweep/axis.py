"""`Axis`: how tables and figures name a varied field, and show its values."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from d2d_cli.sweep.grid import Grid, units_of
from d2d_env import Scenario

# The first matching suffix is used, so "_m_per_s" must come before "_s".
_UNIT_BY_SUFFIX = {
    "_m_per_s": "m/s",
    "_m": "m",
    "_w": "W",
    "_db": "dB",
    "_hz": "Hz",
    "_steps": "steps",
    "_s": "s",
}
# A field's readable name is in _SPECIAL_NAMES, or is made by expanding its _ABBREVIATIONS.
_SPECIAL_NAMES = {"n_cellular": "number of cellular UEs", "max_cycles": "slots in an episode"}
_ABBREVIATIONS = {
    "pa": "amplifier",
    "bs": "base-station",
    "ue": "UE",
    "max": "maximum",
    "min": "minimum",
    "n": "number of",
}


class Axis:
    """A varied field with a readable name. Values that were given in dBm are shown in dBm.

    Attributes:
        key: The grid's key, which names one field or several.
        field: The first of those fields. All the fields take the same values.
        is_count: Whether the values are whole numbers.
        name: The readable names of the fields, joined by " = ".
        unit: The unit of the values that are shown, or "".
        label: The name, followed by any unit.
    """

    def __init__(self, key: str, values: Sequence[str]) -> None:
        fields = key.split("=")
        self.key = key
        self.field = fields[0]
        self.is_count = Scenario.model_fields[self.field].annotation is int
        self.name = " = ".join(_readable_name(field) for field in fields)
        self.unit = "dBm" if units_of(values) == {"dbm"} else _unit_of_field(self.field)
        self.label = f"{self.name}, {self.unit}" if self.unit else self.name

    def value(self, row: Mapping[str, Any]) -> Any:
        """Return the field's value in a row, in this axis's unit. A boolean becomes text."""
        value = row[self.field]
        if isinstance(value, bool):
            return str(value)
        if self.unit == "dBm":
            value_dbm = 10 * math.log10(value) + 30
            return round(value_dbm, ndigits=9)  # Remove the rounding error of dBm -> W -> dBm.
        return value

    def text(self, row: Mapping[str, Any]) -> str:
        """Return the field's value in a row with its unit, such as "180 kHz"."""
        value = self.value(row)
        if isinstance(value, str):
            return value
        if self.unit == "Hz" and value is not None:
            if value >= 1e6:
                return f"{value / 1e6:g} MHz"
            if value >= 1e3:
                return f"{value / 1e3:g} kHz"
        return f"{value:g} {self.unit}".strip()


def axes_of(grid: Grid) -> list[Axis]:
    return [Axis(key, values) for key, values in grid.items()]


def _unit_suffix(field: str) -> str:
    """Return the unit suffix of a field's name, such as "_db", or "" if there is none."""
    return next((suffix for suffix in _UNIT_BY_SUFFIX if field.endswith(suffix)), "")


def _unit_of_field(field: str) -> str:
    if field.endswith("_rate"):
        return "bit/s/Hz"
    return _UNIT_BY_SUFFIX.get(_unit_suffix(field), "")


def _readable_name(field: str) -> str:
    """Return a field's readable name, such as "pair maximum power" for pair_max_power_w."""
    if field in _SPECIAL_NAMES:
        return _SPECIAL_NAMES[field]
    words = field.removesuffix(_unit_suffix(field)).split("_")
    return " ".join(_ABBREVIATIONS.get(word, word) for word in words)
