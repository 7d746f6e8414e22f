"""Units: converting decibels, reading text such as "23 dBm", and choosing a report's units."""

import re
from typing import Any, NamedTuple

_QUANTITY = re.compile(r"(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(?P<unit>\S*)")

# Units are compared in lower case, so "m" and "M" look the same. The prefix is taken to mean milli
# in a power, and mega in a frequency or a rate.
_UNITS_PER_WATT = {"": 1.0, "w": 1.0, "mw": 1e3, "uw": 1e6, "μw": 1e6, "nw": 1e9, "pw": 1e12}
DBM_TO_DBW = -30.0
_OFFSET_TO_DBW = {"dbw": 0.0, "dbm": DBM_TO_DBW}
_PREFIX_SCALES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_PER_HERTZ = "/hz"
_MAX_DB = 1000  # No real power comes near this, and a far larger number would overflow.


class _Quantity(NamedTuple):
    number: float
    unit: str  # The unit is in lower case, and is empty for a bare number.


def from_db(value_db: Any) -> Any:
    """Return the linear power ratio for a number or an array in dB."""
    return 10.0 ** (value_db / 10.0)


def parse_power_w(text: str) -> float:
    """Convert text such as "0.2", "200 mW" or "23 dBm" to watts, or raise a ValueError."""
    quantity = _parse_quantity(text)
    if quantity is not None:
        number, unit = quantity
        if unit in _UNITS_PER_WATT:
            return number / _UNITS_PER_WATT[unit]
        if unit in _OFFSET_TO_DBW and abs(number) < _MAX_DB:
            return float(from_db(number + _OFFSET_TO_DBW[unit]))
    raise ValueError(
        'write watts with a decimal point, or a number and a unit as in "23 dBm" or "200 mW" '
        "(W, mW, uW, nW, pW, dBm, dBW)"
    )


def parse_prefixed(value: Any, *units: str) -> float | None:
    """Return the number in text such as "180 kHz", scaled by the unit's prefix: k, M or G.

    The result is None unless the value is text with one of `units`, which are in lower case.
    """
    quantity = _parse_quantity(value) if isinstance(value, str) else None
    if quantity is None:
        return None
    for prefix, scale in _PREFIX_SCALES.items():
        if any(quantity.unit == prefix + unit for unit in units):
            return quantity.number * scale
    return None


def is_density(value: Any) -> bool:
    """Return whether a value is text with a unit per hertz, such as "-174 dBm/Hz"."""
    return isinstance(value, str) and value.strip().casefold().endswith(_PER_HERTZ)


def parse_density_w_per_hz(text: str) -> float:
    """Convert text such as "-174 dBm/Hz" to watts per hertz, or raise a ValueError."""
    power_text = text.strip()[: -len(_PER_HERTZ)]
    return parse_power_w(power_text)


def _parse_quantity(text: str) -> _Quantity | None:
    match = _QUANTITY.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    if match is None:
        return None
    return _Quantity(float(match["number"]), match["unit"].casefold())


class Units(NamedTuple):
    """The units in which a report gives EE and rates."""

    scale: float  # This factor converts a value per hertz to these units.
    ee: str
    rate: str

    @classmethod
    def of(cls, bandwidth_hz: float | None) -> "Units":
        """Return Mbit/J and Mbit/s if the bandwidth is known, and otherwise units per hertz."""
        if bandwidth_hz:
            return cls(scale=bandwidth_hz / 1e6, ee="Mbit/J", rate="Mbit/s")
        return cls(scale=1.0, ee="bit/J/Hz", rate="bit/s/Hz")
