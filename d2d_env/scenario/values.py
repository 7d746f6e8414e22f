"""How a scenario's values are read: powers, rates, bandwidths and the names of models."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, PlainValidator

from d2d_env.errors import FieldError, suggest, warn
from d2d_env.inputs.plugins import is_reference, reference_to
from d2d_env.inputs.units import parse_density_w_per_hz, parse_power_w, parse_prefixed

MAX_MIN_RATE = 1_000.0
POWER_RANGE_W = (1e-30, 1e6)
# Bare whole numbers that could as well be dBm as watts.
_LOOKS_LIKE_DBM = {
    "pair_max_power_w": range(11, 61),
    "cellular_max_power_w": range(11, 61),
    "circuit_power_w": range(5, 41),
}


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, str | int | float | np.number):
        raise ValueError("give a number")
    try:
        return float(value)
    except (ValueError, OverflowError):
        raise ValueError("give a number, with a decimal point") from None


def _power_w(value: Any) -> float:
    power_w = parse_power_w(value) if isinstance(value, str) else _number(value)
    low_w, high_w = POWER_RANGE_W
    if not low_w <= power_w <= high_w:
        raise ValueError(
            f'a power lies between {low_w:g} and {high_w:g} W. For dBm, add the unit: "23 dBm"'
        )
    return power_w


def _min_rate(value: Any) -> float:
    rate = _number(value)
    if not 0 <= rate <= MAX_MIN_RATE:
        raise ValueError(f"a minimum rate lies between 0 and {MAX_MIN_RATE:g} bit/s/Hz")
    return rate


def _one_or_each(read: Callable[[Any], float]) -> PlainValidator:
    def validate(value: Any) -> float | tuple[float, ...]:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        return tuple(map(read, value)) if isinstance(value, list | tuple) else read(value)

    return PlainValidator(validate)


def built_in_or_own(*names: str) -> PlainValidator:
    def validate(value: Any) -> Any:
        if callable(value) or (isinstance(value, str) and is_reference(value)):
            return value
        if (name := str(value).strip().lower()) in names:
            return name
        raise ValueError(f"it is neither built in nor module:function. {suggest(value, names)}")

    return PlainValidator(validate)


Power = Annotated[float, BeforeValidator(_power_w)]
_AS_IS = PlainSerializer(lambda value: value)
Caps = Annotated[float | tuple[float, ...], _one_or_each(_power_w), _AS_IS]
MinRates = Annotated[float | tuple[float, ...], _one_or_each(_min_rate), _AS_IS]
ChannelModel = str | Callable[..., Any]
AS_TEXT = PlainSerializer(lambda m: m if isinstance(m, str) else reference_to(m), when_used="json")


Bandwidth = Annotated[
    float | None, BeforeValidator(lambda value: parse_prefixed(value, "hz") or value)
]


def check_is_not_dbm(name: str, value: Any) -> None:
    """Raise for a bare 23, which could be dBm or watts. Stored files hold watts as in 23.0."""
    for item in value if isinstance(value, list | tuple) else [value]:
        try:
            number = _number(item)
        except ValueError:
            continue
        if number not in _LOOKS_LIKE_DBM.get(name, ()):
            continue
        if str(item).strip().isdigit():
            advice = f'Write "{number:g} dBm" or "{number:g} W".'
            raise FieldError(f"{name} = {number:g} could be dBm or watts. {advice}", name)
        return warn(f'{name} = {number} is read as watts. For dBm, write "{number:g} dBm".')


def in_watts(name: str, text: str) -> str:
    """Return a value of a stored command with the unit in which it was read."""
    is_ambiguous = text.isdigit() and int(text) in _LOOKS_LIKE_DBM.get(name, ())
    return f"{text}W" if is_ambiguous else text


def needs_bandwidth(name: str, value: Any) -> bool:
    """Return whether it is a noise per hertz, or holds a rate in bit/s."""
    if isinstance(value, list | tuple):
        return any(needs_bandwidth(name, item) for item in value)
    if name == "noise_power_w":
        return isinstance(value, str) and value.strip().casefold().endswith("/hz")
    return name.endswith("_min_rate") and parse_prefixed(value, "bit/s", "bps") is not None


def without_bandwidth(name: str, value: Any, bandwidth: Any) -> Any:
    """Noise per hertz in watts, and a rate in bit/s per hertz. Other values stay as they are."""
    if isinstance(value, list | tuple):
        return [without_bandwidth(name, item, bandwidth) for item in value]
    try:
        density = parse_density_w_per_hz(value) if name == "noise_power_w" else None
        bit_per_s = parse_prefixed(value, "bit/s", "bps") if name.endswith("_min_rate") else None
        if density is None and bit_per_s is None:
            return value
        if (
            bandwidth is None
            or not (bandwidth_hz := parse_prefixed(bandwidth, "hz") or _number(bandwidth)) > 0
        ):
            raise ValueError("this unit needs bandwidth_hz, the width of one channel")
    except ValueError as error:
        raise FieldError(f"Bad scenario field {name} = {value!r}: {error}.", name) from None
    return density * bandwidth_hz if density else (bit_per_s or 0.0) / bandwidth_hz
