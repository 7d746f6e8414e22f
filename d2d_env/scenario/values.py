"""Reads the values of a scenario's fields: powers, rates, bandwidths and the names of models.

Each `_read` function raises a ValueError whose message completes "Bad scenario field x = 1: ...".
"""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, PlainValidator

from d2d_env.errors import FieldError, suggest, warn
from d2d_env.inputs.plugins import is_reference, reference_to
from d2d_env.inputs.units import is_density, parse_density_w_per_hz, parse_power_w, parse_prefixed

ChannelModel = str | Callable[..., Any]  # A built-in name, a reference, or a user's function.

MAX_MIN_RATE = 1_000.0
POWER_RANGE_W = (1e-30, 1e6)
# In each of these fields, a bare whole number in this range could mean either dBm or watts.
_LOOKS_LIKE_DBM = {
    "pair_max_power_w": range(11, 61),
    "cellular_max_power_w": range(11, 61),
    "circuit_power_w": range(5, 41),
}


def _read_number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, str | int | float | np.number):
        raise ValueError("give a number")
    try:
        return float(value)
    except (ValueError, OverflowError):
        raise ValueError("give a number, with a decimal point") from None


def _read_power_w(value: Any) -> float:
    power_w = parse_power_w(value) if isinstance(value, str) else _read_number(value)
    low_w, high_w = POWER_RANGE_W
    if not low_w <= power_w <= high_w:
        raise ValueError(
            f'a power lies between {low_w:g} and {high_w:g} W. For dBm, add the unit: "23 dBm"'
        )
    return power_w


def _read_min_rate(value: Any) -> float:
    rate = _read_number(value)
    if not 0 <= rate <= MAX_MIN_RATE:
        raise ValueError(f"a minimum rate lies between 0 and {MAX_MIN_RATE:g} bit/s/Hz")
    return rate


def _convert_to_hertz(value: Any) -> Any:
    """Convert text such as "180 kHz" to hertz. Return any other value unchanged."""
    return parse_prefixed(value, "hz") or value


def _number_or_list_validator(read: Callable[[Any], float]) -> PlainValidator:
    """Return a validator that applies `read` to one number, or to each number of a list."""

    def validate(value: Any) -> float | tuple[float, ...]:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if isinstance(value, list | tuple):
            return tuple(map(read, value))
        return read(value)

    return PlainValidator(validate)


def model_field_validator(*names: str) -> PlainValidator:
    """Return a validator that accepts one of `names`, a function, or a reference to a function."""

    def validate(value: Any) -> Any:
        if callable(value) or (isinstance(value, str) and is_reference(value)):
            return value
        name = str(value).strip().lower()
        if name not in names:
            raise ValueError(f"it is neither built in nor module:function. {suggest(value, names)}")
        return name

    return PlainValidator(validate)


def _model_as_text(model: ChannelModel) -> Any:
    return model if isinstance(model, str) else reference_to(model)


# These serialisers tell pydantic how to write a value out.
AS_TEXT = PlainSerializer(_model_as_text, when_used="json")
_AS_IS = PlainSerializer(lambda value: value)

# These are the types of the fields. Each names the function that reads its values.
Power = Annotated[float, BeforeValidator(_read_power_w)]
Caps = Annotated[float | tuple[float, ...], _number_or_list_validator(_read_power_w), _AS_IS]
MinRates = Annotated[float | tuple[float, ...], _number_or_list_validator(_read_min_rate), _AS_IS]
Bandwidth = Annotated[float | None, BeforeValidator(_convert_to_hertz)]


def check_is_not_dbm(name: str, value: Any) -> None:
    """Raise if a field's value is a bare integer such as 23, which could mean dBm or watts.

    For a float such as 23.0, only warn, since the files that we write hold watts in that form.
    """
    items = value if isinstance(value, list | tuple) else [value]
    for item in items:
        try:
            number = _read_number(item)
        except ValueError:  # The item has a unit, or the field's own validator will refuse it.
            continue
        if not _looks_like_dbm(name, number):
            continue

        if str(item).strip().isdigit():
            advice = f'Write "{number:g} dBm" or "{number:g} W".'
            raise FieldError(f"{name} = {number:g} could be dBm or watts. {advice}", name)
        warn(f'{name} = {number} is read as watts. For dBm, write "{number:g} dBm".')
        return


def with_watts_unit(name: str, text: str) -> str:
    """Append "W" to a field's value from a stored command, if it could be mistaken for dBm."""
    is_ambiguous = text.isdigit() and _looks_like_dbm(name, int(text))
    return f"{text}W" if is_ambiguous else text


def _looks_like_dbm(name: str, number: float) -> bool:
    return number in _LOOKS_LIKE_DBM.get(name, ())


def needs_bandwidth(name: str, value: Any) -> bool:
    """Return whether a field's value is a noise per hertz, or holds a rate in bit/s."""
    if isinstance(value, list | tuple):
        return any(needs_bandwidth(name, item) for item in value)
    return _is_noise_density(name, value) or _rate_in_bit_per_s(name, value) is not None


def convert_with_bandwidth(name: str, value: Any, bandwidth: Any) -> Any:
    """Convert a noise per hertz to watts, or a rate in bit/s to bit/s/Hz. Leave other values."""
    if isinstance(value, list | tuple):
        return [convert_with_bandwidth(name, item, bandwidth) for item in value]

    try:
        if _is_noise_density(name, value):
            return parse_density_w_per_hz(value) * _read_bandwidth_hz(bandwidth)
        bit_per_s = _rate_in_bit_per_s(name, value)
        if bit_per_s is None:
            return value
        bandwidth_hz = _read_bandwidth_hz(bandwidth)
        return bit_per_s / bandwidth_hz if bit_per_s else 0.0
    except ValueError as error:
        raise FieldError(f"Bad scenario field {name} = {value!r}: {error}.", name) from None


def _is_noise_density(name: str, value: Any) -> bool:
    return name == "noise_power_w" and is_density(value)


def _rate_in_bit_per_s(name: str, value: Any) -> float | None:
    """Convert a minimum rate such as "90 kbit/s" to bit/s. Return None for any other value."""
    if not name.endswith("_min_rate"):
        return None
    return parse_prefixed(value, "bit/s", "bps")


def _read_bandwidth_hz(bandwidth: Any) -> float:
    if bandwidth is not None:
        bandwidth_hz = _read_number(_convert_to_hertz(bandwidth))
        if bandwidth_hz > 0:
            return bandwidth_hz
    raise ValueError("this unit needs bandwidth_hz, the width of one channel")
