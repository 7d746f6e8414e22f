"""The class `Scenario`, which defines everything about a network except the random drop."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, PrivateAttr, model_validator

from d2d_env.errors import FieldError, suggest
from d2d_env.inputs.validated import ValidatedModel, described, in_lower_case
from d2d_env.scenario.values import (
    AS_TEXT,
    Bandwidth,
    Caps,
    ChannelModel,
    MinRates,
    Power,
    check_is_not_dbm,
    convert_with_bandwidth,
    model_field_validator,
    needs_bandwidth,
)

MAX_PAIRS = 5_000
MAX_CHANNELS = 1_000
MAX_CELLS = 1_000
MAX_CYCLES = 1_000
MAX_GAINS_PER_DROP = 250_000_000
MAX_GAINS_PER_BATCH = 1_000_000_000
URBAN_CARRIER_RANGE_HZ = (1.92e9, 2.17e9)
_MAX_SHARE_OF_RADIUS = 0.8  # `min_pair_distance_m` may be up to this share of `cell_radius_m`.

# Each task has a function that yields (field, error message) for the fields that do not suit it.
# `register_task` adds the entries. The game's entry is written here, since the game's presets are
# built before any task is registered.
CHECKS_BY_TASK: dict[str, Callable[["Scenario"], Iterable[tuple[str, str]]]] = {
    "game": lambda scenario: ()
}


def _check_task_name(name: str) -> str:
    if name not in CHECKS_BY_TASK:
        raise ValueError(f"there is no such task. {suggest(name, CHECKS_BY_TASK)}")
    return name


_TaskName = Annotated[str, BeforeValidator(in_lower_case), AfterValidator(_check_task_name)]
_PathLoss = Annotated[
    ChannelModel, model_field_validator("power-law", "urban", "macro", "itu-1411", "none"), AS_TEXT
]
_Fading = Annotated[
    ChannelModel, model_field_validator("rayleigh", "rician", "jakes", "none"), AS_TEXT
]
_Movement = Annotated[ChannelModel, model_field_validator("straight", "none"), AS_TEXT]
_Placement = Annotated[
    ChannelModel, model_field_validator("cells", "square", "stations", "none"), AS_TEXT
]


class Scenario(ValidatedModel):
    """A frozen description of a network and its task. The defaults are Table I of the paper.

    Give any of its fields as keywords, in SI units or as text with a unit. `replace` returns a
    changed copy. `d2d scenario paper` prints every field with its meaning.

    Four fields also accept your own function, or its name as "module:function" or
    "path/file.py:function":

    | Field     | Called as                                 | Returns                          |
    | --------- | ----------------------------------------- | -------------------------------- |
    | placement | (scenario, random)                        | `random.n_drops` `Positions`     |
    | path_loss | (scenario, positions, distance_m, random) | Linear gains, like `distance_m`  |
    | fading    | (scenario, slot, random)                  | Gains, (drops, K, links, links)  |
    | movement  | (scenario, start, last, slot, random)     | This slot's `Positions`          |

    Notes:
        - `distance_m` is (drops, UEs, links), with the base stations last. `random.uniform`,
          `.normal` and `.exponential(purpose, shape, slot=0)` return (drops, ...), and the same
          arguments give the same numbers.
        - Only the name of a lambda or closure is stored. A run that was trained with such a model
          still loads, but to play the run's scenario, you must pass the `Scenario` object.
        - A power may be text in W, mW, uW, nW, pW, dBm or dBW. With a bandwidth, the noise may be
          "-174 dBm/Hz" and a minimum rate "90 kbit/s". Both are converted again whenever
          `replace`, `--set` or a sweep changes the bandwidth.
        - On the command line, a list takes brackets: `--set "cellular_min_rate=[0.1,0.2,0.3]"`.
        - `min_pair_distance_m` may be up to 0.8 times `cell_radius_m`.

    Examples:
        >>> scenario = d2d_env.Scenario(n_pairs=10, pair_max_power_w="20 dBm")
        >>> round(scenario.pair_max_power_w, 6), scenario.replace(n_channels=4).gains_shape
        (0.1, (4, 11, 11))
    """

    noun: ClassVar[str] = "scenario field"

    n_pairs: int = described(5, "D2D pairs, which share the channels", ge=0, le=MAX_PAIRS)
    n_cellular: int = described(
        3, "Cellular UEs in each cell; one per channel", ge=1, le=MAX_CHANNELS
    )
    n_channels: int = described(3, "Channels; another name for n_cellular", ge=1, le=MAX_CHANNELS)
    n_cells: int = described(1, "Base stations with cellular UEs", ge=0, le=MAX_CELLS)
    cell_radius_m: float = described(
        500.0, "Radius of a cell, or half the side of the square", gt=0, le=1e7
    )
    max_pair_distance_m: float = described(25.0, "Longest link of a pair", gt=0)
    min_distance_m: float = described(1.0, "Shorter distances count as this", ge=1e-3)
    pair_max_power_w: Caps = described(0.2, "Power cap: one value, or one per pair")
    cellular_max_power_w: Caps = described(0.2, "Power cap: one value, or one per UE")
    circuit_power_w: Power = described(0.01, "Drawn by each device; a pair has two")
    noise_power_w: Power = described(1e-7, "Noise on each channel")
    pa_efficiency: float = described(0.35, "Power amplifier efficiency", gt=0, le=1)
    pair_min_rate: MinRates = described(0.5, "bit/s/Hz: one value, or one per pair")
    cellular_min_rate: MinRates = described(0.1, "bit/s/Hz: one value, or one per UE")

    path_loss: _PathLoss = described(
        "power-law", "power-law, urban, macro, itu-1411, none or module:function"
    )
    path_loss_exponent: float = described(2.0, "Of the power law", ge=0, le=10)
    bs_shadowing_db: float = described(
        0.0, "Standard deviation of shadowing, UE to base station", ge=0, le=30
    )
    ue_shadowing_db: float = described(
        0.0, "Standard deviation of shadowing, UE to UE", ge=0, le=30
    )
    fading: _Fading = described("rayleigh", "rayleigh, rician, jakes, none or module:function")
    rician_factor_db: float = described(
        6.0, "Direct over scattered power, for Rician fading", ge=-100, le=100
    )
    speed_m_per_s: float = described(0.0, "Above 0, gains change each step", ge=0, le=1e4)
    carrier_hz: float = described(2e9, "Carrier frequency", ge=1e6, le=1e13)
    slot_s: float = described(1e-3, "Length of one step", gt=0, le=1e4)
    movement: _Movement = described(
        "straight", "straight, none (only the fading changes) or module:function"
    )
    measurement_noise_db: float = described(
        0.0, "Standard deviation of the error in what a UE measures", ge=0, le=30
    )
    measurement_delay_steps: int = described(
        0, "Extra steps by which a measurement is late", ge=0, le=1000
    )
    pilots: bool = described(False, "Measure the coming slot before sending")

    placement: _Placement = described("cells", "cells, square, stations, none or module:function")
    min_pair_distance_m: float = described(0.0, "Shortest link of a pair", ge=0)
    n_stations: int = described(
        20, "Where the pairs' transmitters stand, in stations", ge=1, le=MAX_CELLS
    )
    task: _TaskName = described("game", "game (the paper's), one-channel or delivery")
    max_cycles: int = described(
        20, "Steps in an episode: a delivery's deadline", ge=1, le=MAX_CYCLES
    )
    bandwidth_hz: Bandwidth = described(
        None, "Of one channel, for reports in bit/s and bit/J", gt=0
    )

    # These attributes record how some fields were given. Equality and the hash ignore them.
    _given_with_bandwidth: dict[str, Any] = PrivateAttr()
    _has_own_noise: bool = PrivateAttr()

    @property
    def n_links(self) -> int:
        """The number of links on each channel. The pairs come first, then one link per cell."""
        return self.n_pairs + self.n_cells

    @property
    def n_ues(self) -> int:
        """The number of UEs: the pairs, and in each cell one cellular UE for each channel."""
        return self.n_pairs + self.n_cells * self.n_channels

    @property
    def powers_shape(self) -> tuple[int, int]:
        """The shape of one drop's powers, (channel, transmitter)."""
        return (self.n_channels, self.n_links)

    @property
    def gains_shape(self) -> tuple[int, int, int]:
        """The shape of one drop's gains, (channel, transmitter, receiver)."""
        return (*self.powers_shape, self.n_links)

    @property
    def has_own_noise(self) -> bool:
        """Whether `noise_power_w` was set explicitly, rather than left at its default."""
        return self._has_own_noise

    @property
    def given_with_bandwidth(self) -> dict[str, Any]:
        """The fields whose unit needs the bandwidth, as they were given, such as "-174 dBm/Hz"."""
        return dict(self._given_with_bandwidth)

    def replace(self, /, **changes: Any) -> Self:
        """Return a validated copy with some fields changed."""
        bandwidth_hz = changes.get("bandwidth_hz", self.bandwidth_hz)
        if bandwidth_hz is not None:
            # Values such as "-174 dBm/Hz" are converted again, since the bandwidth may be new.
            changes = self._given_with_bandwidth | changes
        changed = super().replace(**changes)
        changed._has_own_noise |= self._has_own_noise
        return changed

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return `replace(**update)`. pydantic's copy would keep a stale `given_with_bandwidth`."""
        changes = update or {}
        return self.replace(**changes)

    def __eq__(self, other: object) -> bool:
        """Return whether the values are equal, regardless of the units that they were given in."""
        return isinstance(other, Scenario) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    def _set_fields(self, inherited: dict[str, Any], changes: dict[str, Any]) -> None:
        """Set all fields, and remember how the noise and the minimum rates were given."""
        super()._set_fields(inherited, changes)
        self._has_own_noise = "noise_power_w" in changes
        self._given_with_bandwidth = {
            name: copy.copy(value)
            for name, value in changes.items()
            if needs_bandwidth(name, value)
        }

    @classmethod
    def _merge(cls, inherited: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
        """Return the values to validate, after converting any whose unit needs the bandwidth."""
        for name, value in changes.items():
            check_is_not_dbm(name, value)

        fields = inherited | changes
        bandwidth = fields.get("bandwidth_hz")
        for name, value in changes.items():
            fields[name] = convert_with_bandwidth(name, value, bandwidth)

        # These are two names for one number, so a change to one of them sets the other.
        if "n_cellular" in changes and "n_channels" not in changes:
            fields["n_channels"] = fields["n_cellular"]
        elif "n_channels" in changes and "n_cellular" not in changes:
            fields["n_cellular"] = fields["n_channels"]
        return fields

    @model_validator(mode="after")
    def _check_across_fields(self) -> Self:
        """Raise for the first field that is valid by itself, but conflicts with another field."""
        self._check_counts()
        self._check_per_ue_values()
        self._check_task()
        self._check_distances()
        self._check_placement()
        self._check_carrier()
        return self

    def _check_counts(self) -> None:
        """Raise if the counts disagree, leave no UE, or make a drop too large."""
        if self.n_channels != self.n_cellular:
            raise FieldError(
                "n_channels and n_cellular are one number. Give only one of them.",
                field="n_channels",
            )
        if self.n_links == 0:
            raise FieldError("With n_cells = 0 there is no UE. Raise n_pairs.", field="n_pairs")

        n_gains = math.prod(self.gains_shape)
        if n_gains > MAX_GAINS_PER_DROP:
            raise FieldError(
                f"n_pairs = {self.n_pairs} on n_cellular = {self.n_cellular} channels makes "
                f"{n_gains:,} gains a drop. The limit is {MAX_GAINS_PER_DROP:,}: lower either.",
                field="n_pairs",
            )

    def _check_per_ue_values(self) -> None:
        """Raise if a list of caps or minimum rates does not have one value for each UE."""
        for name in ("pair_max_power_w", "pair_min_rate"):
            self._check_length(name, self.n_pairs, count_name="n_pairs")

        count_name = "n_cellular" if self.n_cells == 1 else "n_cells * n_cellular"
        for name in ("cellular_max_power_w", "cellular_min_rate"):
            self._check_length(name, self.n_ues - self.n_pairs, count_name)

    def _check_length(self, name: str, count: int, count_name: str) -> None:
        value = getattr(self, name)
        if isinstance(value, tuple) and len(value) != count:
            raise FieldError(
                f"{name} has {len(value)} values but {count_name} is {count}. "
                "Give one number, or one for each UE.",
                field=name,
            )

    def _check_task(self) -> None:
        """Raise for the first field that does not suit the scenario's task."""
        find_problems = CHECKS_BY_TASK[self.task]
        first_problem = next(iter(find_problems(self)), None)
        if first_problem is not None:
            name, message = first_problem
            raise FieldError(message, field=name)

    def _check_distances(self) -> None:
        """Raise if a distance exceeds the cell's diameter, or `min_pair_distance_m` is too big."""
        for name in ("max_pair_distance_m", "min_distance_m"):
            distance_m = getattr(self, name)
            if distance_m > 2 * self.cell_radius_m:
                raise FieldError(
                    f"{name} = {distance_m:g} is more than the cell's diameter. "
                    "Lower it, or raise cell_radius_m.",
                    field=name,
                )

        limit_m = _MAX_SHARE_OF_RADIUS * self.cell_radius_m
        limit_name = f"{_MAX_SHARE_OF_RADIUS} times cell_radius_m"
        if self.placement != "stations" and self.max_pair_distance_m < limit_m:
            limit_m = self.max_pair_distance_m
            limit_name = "max_pair_distance_m"
        if self.min_pair_distance_m > limit_m:
            raise FieldError(
                f"min_pair_distance_m is more than {limit_name}. Raise that too, or give at most "
                f"{limit_m:g}.",
                field="min_pair_distance_m",
            )

    def _check_placement(self) -> None:
        """Raise if the placement conflicts with `n_cells`, the path loss or the movement."""
        if self.placement in ("square", "stations") and self.n_cells:
            raise FieldError(
                f'placement = "{self.placement}" has pairs alone. Set n_cells = 0, or placement = '
                '"cells".',
                field="n_cells",
            )
        if self.placement == "none" and self.path_loss != "none":
            raise FieldError(
                'A path loss needs positions. Set a placement, or path_loss = "none".',
                field="path_loss",
            )
        if self.placement == "stations" and self.speed_m_per_s and self.movement == "straight":
            raise FieldError(
                'Stations do not walk. Set movement = "none", or give your own.', field="movement"
            )

    def _check_carrier(self) -> None:
        low_hz, high_hz = URBAN_CARRIER_RANGE_HZ
        if self.path_loss in ("urban", "macro") and not low_hz <= self.carrier_hz <= high_hz:
            raise FieldError(
                f"The {self.path_loss} path loss holds for carrier_hz from {low_hz:g} to "
                f"{high_hz:g}, not {self.carrier_hz:g}. Use that band, or another path_loss.",
                field="carrier_hz",
            )
