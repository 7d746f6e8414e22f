"""`Scenario`: everything that defines a network, apart from the random drop."""

import copy
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, PrivateAttr, model_validator

from d2d_env.errors import FieldError, suggest
from d2d_env.inputs.validated import ValidatedModel, any_case, described
from d2d_env.scenario.values import (
    AS_TEXT,
    Bandwidth,
    Caps,
    ChannelModel,
    MinRates,
    Power,
    built_in_or_own,
    check_is_not_dbm,
    needs_bandwidth,
    without_bandwidth,
)

MAX_PAIRS = 5_000
MAX_CHANNELS = 1_000
MAX_CELLS = 1_000
MAX_CYCLES = 1_000
MAX_GAINS_PER_DROP = 250_000_000
MAX_GAINS_PER_BATCH = 1_000_000_000
URBAN_CARRIER_RANGE_HZ = (1.92e9, 2.17e9)
# For each task, what finds the fields that do not suit it. `register_task` fills this. The game
# is here from the start, since its presets are made first.
CHECKS_BY_TASK: dict[str, Callable[["Scenario"], Iterable[tuple[str, str]]]] = {
    "game": lambda _: ()
}


def _known_task(name: str) -> str:
    if name not in CHECKS_BY_TASK:
        raise ValueError(f"there is no such task. {suggest(name, CHECKS_BY_TASK)}")
    return name


class Scenario(ValidatedModel):
    """A frozen description of a network and its task. The defaults are Table I of the paper.

    Give any of its fields as keywords, in SI units or as text with a unit. `replace` gives a
    changed copy. `d2d scenario paper` prints every field with its meaning.

    Four fields also take a function of your own, "module:function" or "path/file.py:function":

    | Field     | Called as                                 | Returns                          |
    | --------- | ----------------------------------------- | -------------------------------- |
    | placement | (scenario, random)                        | `random.n_drops` `Positions`     |
    | path_loss | (scenario, positions, distance_m, random) | Linear gains, like `distance_m`  |
    | fading    | (scenario, slot, random)                  | Gains, (drops, K, links, links)  |
    | movement  | (scenario, start, last, slot, random)     | This slot's `Positions`          |

    Notes:
        - `distance_m` is (drops, UEs, links), with the base stations last. `random.uniform`,
          `.normal` and `.exponential(purpose, shape, slot=0)` give (drops, ...), and the same
          arguments give the same numbers. A lambda or closure is stored by name alone: a run that
          was trained on one loads, but to play its scenario, pass that.
        - A power may be text in W, mW, uW, nW, pW, dBm or dBW. With a bandwidth, the noise may be
          "-174 dBm/Hz" and a minimum rate "90 kbit/s". Both then hold as they were given where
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

    path_loss: Annotated[
        ChannelModel, built_in_or_own("power-law", "urban", "macro", "itu-1411", "none"), AS_TEXT
    ] = described("power-law", "power-law, urban, macro, itu-1411, none or module:function")
    path_loss_exponent: float = described(2.0, "Of the power law", ge=0, le=10)
    bs_shadowing_db: float = described(
        0.0, "Standard deviation of shadowing, UE to base station", ge=0, le=30
    )
    ue_shadowing_db: float = described(
        0.0, "Standard deviation of shadowing, UE to UE", ge=0, le=30
    )
    fading: Annotated[
        ChannelModel, built_in_or_own("rayleigh", "rician", "jakes", "none"), AS_TEXT
    ] = described("rayleigh", "rayleigh, rician, jakes, none or module:function")
    rician_factor_db: float = described(
        6.0, "Direct over scattered power, for Rician fading", ge=-100, le=100
    )
    speed_m_per_s: float = described(0.0, "Above 0, gains change each step", ge=0, le=1e4)
    carrier_hz: float = described(2e9, "Carrier frequency", ge=1e6, le=1e13)
    slot_s: float = described(1e-3, "Length of one step", gt=0, le=1e4)
    movement: Annotated[ChannelModel, built_in_or_own("straight", "none"), AS_TEXT] = described(
        "straight", "straight, none (only the fading changes) or module:function"
    )
    measurement_noise_db: float = described(
        0.0, "Standard deviation of the error in what a UE measures", ge=0, le=30
    )
    measurement_delay_steps: int = described(
        0, "Extra steps by which a measurement is late", ge=0, le=1000
    )
    pilots: bool = described(False, "Measure the coming slot before sending")

    placement: Annotated[
        ChannelModel, built_in_or_own("cells", "square", "stations", "none"), AS_TEXT
    ] = described("cells", "cells, square, stations, none or module:function")
    min_pair_distance_m: float = described(0.0, "Shortest link of a pair", ge=0)
    n_stations: int = described(
        20, "Where the pairs' transmitters stand, in stations", ge=1, le=MAX_CELLS
    )
    task: Annotated[str, BeforeValidator(any_case), AfterValidator(_known_task)] = described(
        "game", "game (the paper's), one-channel or delivery"
    )
    max_cycles: int = described(
        20, "Steps in an episode: a delivery's deadline", ge=1, le=MAX_CYCLES
    )
    bandwidth_hz: Bandwidth = described(
        None, "Of one channel, for reports in bit/s and bit/J", gt=0
    )

    _given_with_bandwidth: dict[str, Any] = PrivateAttr()
    _has_own_noise: bool = PrivateAttr()

    @property
    def has_own_noise(self) -> bool:
        """Whether the noise was given, and is not merely the default."""
        return self._has_own_noise

    @property
    def given_with_bandwidth(self) -> dict[str, Any]:
        """The fields that follow the bandwidth, each as it was given, such as "-174 dBm/Hz"."""
        return dict(self._given_with_bandwidth)

    def replace(self, /, **changes: Any) -> Self:
        """Return a validated copy with some fields changed."""
        has_bandwidth = changes.get("bandwidth_hz", self.bandwidth_hz) is not None
        changed = super().replace(**(self._given_with_bandwidth if has_bandwidth else {}) | changes)
        changed._has_own_noise |= self._has_own_noise
        return changed

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return what `replace` does. pydantic's own would keep the old fields' units."""
        return self.replace(**update or {})

    def __eq__(self, other: object) -> bool:
        """Two scenarios are equal if their values are, in whichever units those were given."""
        return isinstance(other, Scenario) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    @property
    def n_links(self) -> int:
        """The links on each channel. The pairs' come first, then one for each cell."""
        return self.n_pairs + self.n_cells

    @property
    def n_ues(self) -> int:
        return self.n_pairs + self.n_cells * self.n_channels

    @property
    def powers_shape(self) -> tuple[int, int]:
        """That of one drop's powers, (channel, transmitter)."""
        return (self.n_channels, self.n_links)

    @property
    def gains_shape(self) -> tuple[int, int, int]:
        """That of one drop's gains, (channel, transmitter, receiver)."""
        return (*self.powers_shape, self.n_links)

    def _fill(self, kept: dict[str, Any], given: dict[str, Any]) -> None:
        super()._fill(kept, given)
        self._has_own_noise = "noise_power_w" in given
        self._given_with_bandwidth = {
            name: copy.copy(value) for name, value in given.items() if needs_bandwidth(name, value)
        }

    @classmethod
    def _merge(cls, kept: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
        bandwidth = (kept | given).get("bandwidth_hz")
        for name, value in given.items():
            check_is_not_dbm(name, value)
        given = {name: without_bandwidth(name, value, bandwidth) for name, value in given.items()}
        counts = [given[name] for name in ("n_cellular", "n_channels") if name in given]
        return kept | ({"n_cellular": counts[0], "n_channels": counts[0]} if counts else {}) | given

    @model_validator(mode="after")
    def _check_across_fields(self) -> Self:
        checks = (Scenario._size_problems, CHECKS_BY_TASK[self.task], Scenario._model_problems)
        if first := next(itertools.chain.from_iterable(check(self) for check in checks), None):
            name, problem = first
            raise FieldError(problem, name)
        return self

    def _size_problems(self) -> Iterator[tuple[str, str]]:
        if self.n_channels != self.n_cellular:
            yield "n_channels", "n_channels and n_cellular are one number. Give only one of them."
        if self.n_links == 0:
            yield "n_pairs", "With n_cells = 0 there is no UE. Raise n_pairs."
        if (n_gains := math.prod(self.gains_shape)) > MAX_GAINS_PER_DROP:
            yield (
                "n_pairs",
                (
                    f"n_pairs = {self.n_pairs} on n_cellular = {self.n_cellular} channels makes "
                    f"{n_gains:,} gains a drop. The limit is {MAX_GAINS_PER_DROP:,}: lower either."
                ),
            )
        cellular = "n_cellular" if self.n_cells == 1 else "n_cells * n_cellular"
        counts = {
            "pair": ("n_pairs", self.n_pairs),
            "cellular": (cellular, self.n_ues - self.n_pairs),
        }
        for role, (count_name, count) in counts.items():
            for name in (f"{role}_max_power_w", f"{role}_min_rate"):
                if isinstance(value := getattr(self, name), tuple) and len(value) != count:
                    yield (
                        name,
                        (
                            f"{name} has {len(value)} values but {count_name} is {count}. "
                            "Give one number, or one for each UE."
                        ),
                    )

    def _model_problems(self) -> Iterator[tuple[str, str]]:
        for name in ("max_pair_distance_m", "min_distance_m"):
            if getattr(self, name) > 2 * self.cell_radius_m:
                yield (
                    name,
                    (
                        f"{name} = {getattr(self, name):g} is more than the cell's diameter. "
                        "Lower it, or raise cell_radius_m."
                    ),
                )
        reach_m, limit = 0.8 * self.cell_radius_m, "0.8 times cell_radius_m"
        if self.placement != "stations" and self.max_pair_distance_m < reach_m:
            reach_m, limit = self.max_pair_distance_m, "max_pair_distance_m"
        if self.min_pair_distance_m > reach_m:
            yield (
                "min_pair_distance_m",
                f"min_pair_distance_m is more than {limit}. Raise that too, or give at most "
                f"{reach_m:g}.",
            )
        if self.placement in ("square", "stations") and self.n_cells:
            yield (
                "n_cells",
                f'placement = "{self.placement}" has pairs alone. Set n_cells = 0, or placement = '
                '"cells".',
            )
        if self.placement == "none" and self.path_loss != "none":
            yield (
                "path_loss",
                'A path loss needs positions. Set a placement, or path_loss = "none".',
            )
        if self.placement == "stations" and self.speed_m_per_s and self.movement == "straight":
            yield "movement", 'Stations do not walk. Set movement = "none", or give your own.'
        low_hz, high_hz = URBAN_CARRIER_RANGE_HZ
        if self.path_loss in ("urban", "macro") and not low_hz <= self.carrier_hz <= high_hz:
            yield (
                "carrier_hz",
                (
                    f"The {self.path_loss} path loss holds for carrier_hz from {low_hz:g} to "
                    f"{high_hz:g}, not {self.carrier_hz:g}. Use that band, or another path_loss."
                ),
            )
