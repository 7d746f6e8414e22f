"""Quantities written with a unit, and decibels."""

import re
from typing import Any, NamedTuple

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)")
_PER_WATT = {"": 1.0, "w": 1.0, "mw": 1e3, "uw": 1e6, "μw": 1e6, "nw": 1e9, "pw": 1e12}
_DB_ABOVE_WATT = {"dbw": 0.0, "dbm": -30.0}
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


def from_db(value_db: Any) -> Any:
    return 10.0 ** (value_db / 10.0)


def _split(text: str) -> tuple[float, str | None]:
    match = _QUANTITY.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    return (float(match[1]), match[2].casefold()) if match else (0.0, None)


def parse_power_w(text: str) -> float:
    """Watts from text such as "0.2", "200 mW" or "23 dBm"."""
    value, unit = _split(text)
    if unit in _PER_WATT:
        return value / _PER_WATT[unit]
    if unit in _DB_ABOVE_WATT and abs(value) < 1000:
        return float(from_db(value + _DB_ABOVE_WATT[unit]))
    raise ValueError(
        'write watts with a decimal point, or a number and a unit as in "23 dBm" or "200 mW" '
        "(W, mW, uW, nW, pW, dBm, dBW)"
    )


def parse_prefixed(text: Any, *units: str) -> float | None:
    """The value of text such as "180 kHz", or None if it has none of these units."""
    value, unit = _split(text) if isinstance(text, str) else (0.0, None)
    scales = {prefix + name: scale for prefix, scale in _PREFIXES.items() for name in units}
    return value * scales[unit] if unit in scales else None


def parse_density_w_per_hz(text: Any) -> float | None:
    """The value of text such as "-174 dBm/Hz", or None if it is no density."""
    if isinstance(text, str) and text.strip().casefold().endswith("/hz"):
        return parse_power_w(text.strip()[:-3])
    return None


class Units(NamedTuple):
    """How a report gives EE and rates: per hertz, or with a bandwidth in megabits."""

    scale: float
    ee: str
    rate: str

    @classmethod
    def of(cls, bandwidth_hz: float | None) -> "Units":
        return (
            cls(bandwidth_hz / 1e6, "Mbit/J", "Mbit/s")
            if bandwidth_hz
            else cls(1.0, "bit/J/Hz", "bit/s/Hz")
        )
