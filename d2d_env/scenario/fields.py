"""`Scenario`: everything that defines a network, apart from the random drop."""

import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator, model_validator
from pydantic.functional_validators import BeforeValidator

from d2d_env.errors import FieldError, suggest
from d2d_env.inputs.plugins import is_reference, reference_to
from d2d_env.inputs.units import parse_power_w
from d2d_env.inputs.validated import ValidatedModel, described

MAX_PAIRS = 5_000
MAX_CHANNELS = 1_000
MAX_GAINS_PER_DROP = 250_000_000
MAX_GAINS_PER_BATCH = 1_000_000_000
MAX_MIN_RATE = 1_000.0
POWER_RANGE_W = (1e-30, 1e6)
URBAN_CARRIER_RANGE_HZ = (1.92e9, 2.17e9)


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


def _built_in_or_own(*names: str) -> PlainValidator:
    def validate(value: Any) -> Any:
        if callable(value) or (isinstance(value, str) and is_reference(value)):
            return value
        if (name := str(value).strip().lower()) in names:
            return name
        raise ValueError(f"it is neither built in nor module:function. {suggest(value, names)}")

    return PlainValidator(validate)


_Power = Annotated[float, BeforeValidator(_power_w)]
_AS_IS = PlainSerializer(lambda value: value)
_Caps = Annotated[float | tuple[float, ...], _one_or_each(_power_w), _AS_IS]
_MinRates = Annotated[float | tuple[float, ...], _one_or_each(_min_rate), _AS_IS]
_Model = str | Callable[..., Any]
_AS_TEXT = PlainSerializer(lambda m: m if isinstance(m, str) else reference_to(m), when_used="json")


class Scenario(ValidatedModel):
    """A frozen description of one cell. The defaults are Table I of the paper."""

    noun: ClassVar[str] = "scenario field"

    n_pairs: int = described(5, "D2D pairs; each uses every channel", ge=0, le=MAX_PAIRS)
    n_cellular: int = described(3, "Cellular UEs; one per channel", ge=1, le=MAX_CHANNELS)
    cell_radius_m: float = described(500.0, "Radius of the cell", gt=0, le=1e7)
    max_pair_distance_m: float = described(25.0, "Longest link of a pair", gt=0)
    min_distance_m: float = described(1.0, "Shorter distances count as this", ge=1e-3)
    pair_max_power_w: _Caps = described(0.2, "Power cap: one value, or one per pair")
    cellular_max_power_w: _Caps = described(0.2, "Power cap: one value, or one per UE")
    circuit_power_w: _Power = described(0.01, "Drawn by each device; a pair has two")
    noise_power_w: _Power = described(1e-7, "Noise on each channel")
    pa_efficiency: float = described(0.35, "Power amplifier efficiency", gt=0, le=1)
    pair_min_rate: _MinRates = described(0.5, "bit/s/Hz: one value, or one per pair")
    cellular_min_rate: _MinRates = described(0.1, "bit/s/Hz: one value, or one per UE")

    path_loss: Annotated[_Model, _built_in_or_own("power-law", "urban"), _AS_TEXT] = described(
        "power-law", "power-law, urban or module:function"
    )
    path_loss_exponent: float = described(2.0, "Of the power law", ge=0, le=10)
    bs_shadowing_db: float = described(
        0.0, "Standard deviation of shadowing, UE to base station", ge=0, le=30
    )
    ue_shadowing_db: float = described(
        0.0, "Standard deviation of shadowing, UE to UE", ge=0, le=30
    )
    fading: Annotated[_Model, _built_in_or_own("rayleigh", "rician", "none"), _AS_TEXT] = described(
        "rayleigh", "rayleigh, rician, none or module:function"
    )
    rician_factor_db: float = described(
        6.0, "Direct over scattered power, for Rician fading", ge=-100, le=100
    )
    speed_m_per_s: float = described(0.0, "Above 0, gains change each step", ge=0, le=1e4)
    carrier_hz: float = described(2e9, "Carrier frequency", ge=1e6, le=1e13)
    slot_s: float = described(1e-3, "Length of one step", gt=0, le=1e4)
    movement: Annotated[_Model, _built_in_or_own("straight", "none"), _AS_TEXT] = described(
        "straight", "straight, none (only the fading changes) or module:function"
    )
    measurement_noise_db: float = described(
        0.0, "Standard deviation of the error in what a UE measures", ge=0, le=30
    )
    measurement_delay_steps: int = described(
        0, "Extra steps by which a measurement is late", ge=0, le=1000
    )

    @property
    def n_cells(self) -> int:
        return 1

    @property
    def n_channels(self) -> int:
        return self.n_cellular

    @property
    def n_links(self) -> int:
        """On each channel: the pairs, then one cellular link for each cell."""
        return self.n_pairs + self.n_cells

    @property
    def n_ues(self) -> int:
        return self.n_pairs + self.n_cells * self.n_channels

    @property
    def powers_shape(self) -> tuple[int, int]:
        """One drop's powers: (channel, transmitter)."""
        return (self.n_channels, self.n_links)

    @property
    def gains_shape(self) -> tuple[int, int, int]:
        """One drop's gains: (channel, transmitter, receiver)."""
        return (*self.powers_shape, self.n_links)

    @model_validator(mode="after")
    def _check_across_fields(self) -> Self:
        if (n_gains := math.prod(self.gains_shape)) > MAX_GAINS_PER_DROP:
            raise FieldError(
                f"n_pairs = {self.n_pairs} on n_cellular = {self.n_cellular} channels makes "
                f"{n_gains:,} gains a drop. The limit is {MAX_GAINS_PER_DROP:,}: lower either.",
                "n_pairs",
            )
        for role, count in (("pair", "n_pairs"), ("cellular", "n_cellular")):
            for name in (f"{role}_max_power_w", f"{role}_min_rate"):
                value = getattr(self, name)
                if isinstance(value, tuple) and len(value) != getattr(self, count):
                    raise FieldError(
                        f"{name} has {len(value)} values but {count} is {getattr(self, count)}. "
                        "Give one number, or one for each UE.",
                        name,
                    )
        for name in ("max_pair_distance_m", "min_distance_m"):
            if getattr(self, name) > 2 * self.cell_radius_m:
                raise FieldError(
                    f"{name} = {getattr(self, name):g} is more than the cell's diameter. "
                    "Lower it, or raise cell_radius_m.",
                    name,
                )
        low_hz, high_hz = URBAN_CARRIER_RANGE_HZ
        if self.path_loss == "urban" and not low_hz <= self.carrier_hz <= high_hz:
            raise FieldError(
                f"The urban path loss holds for carrier_hz from {low_hz:g} to {high_hz:g}, not "
                f"{self.carrier_hz:g}. Use that band, or another path_loss.",
                "carrier_hz",
            )
        return self
