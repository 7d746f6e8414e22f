"""Powers written with a unit, and decibels."""

import re
from typing import Any

_POWER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)")
_PER_WATT = {"": 1.0, "w": 1.0, "mw": 1e3, "uw": 1e6, "μw": 1e6, "nw": 1e9, "pw": 1e12}
_DB_ABOVE_WATT = {"dbw": 0.0, "dbm": -30.0}


def from_db(value_db: Any) -> Any:
    return 10.0 ** (value_db / 10.0)


def parse_power_w(text: str) -> float:
    """Watts from text such as "0.2", "200 mW" or "23 dBm"."""
    match = _POWER.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    if match:
        value, unit = float(match[1]), match[2].casefold()
        if unit in _PER_WATT:
            return value / _PER_WATT[unit]
        if unit in _DB_ABOVE_WATT and abs(value) < 1000:
            return float(from_db(value + _DB_ABOVE_WATT[unit]))
    raise ValueError(
        'write watts with a decimal point, or a number and a unit as in "23 dBm" or "200 mW" '
        "(W, mW, uW, nW, pW, dBm, dBW)"
    )
