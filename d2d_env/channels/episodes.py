"""A batch's gains in one slot of an episode, and how the next slot follows from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from d2d_env.channels import path_loss
from d2d_env.channels.fading import fade
from d2d_env.channels.movement import move_straight
from d2d_env.channels.placement import PLACEMENTS
from d2d_env.channels.positions import Positions, check_positions, distances_m, rises_m
from d2d_env.channels.randomness import DropRandom
from d2d_env.errors import InputError
from d2d_env.inputs.arrays import Array, as_real_array, check_gain_values
from d2d_env.inputs.plugins import import_callable
from d2d_env.jit.compiler import kernel
from d2d_env.jit.threads import run_over_drops
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import radio_of
from d2d_env.scenario.unused import is_own


class Slot(Protocol):
    """Never changed in place. Where gains hold, `following()` is the same object."""

    @property
    def gains(self) -> Array: ...

    @property
    def positions(self) -> Positions | None: ...

    @property
    def mean_gains(self) -> Array | None:
        """Without the fading, (drop, UE, receiver), where that is known."""

    def following(self) -> "Slot": ...


@dataclass(frozen=True)
class RecordedSlot:
    """A slot of a user's own gains: `traces[chosen, slot]`. A trace of one slot holds for ever."""

    traces: Array
    chosen: Array
    pilots: bool
    slot: int
    gains: Array
    trace_means: Array | None
    positions: None = None

    @property
    def mean_gains(self) -> Array | None:
        if self.trace_means is None:
            return None
        return self.trace_means[self.chosen, min(self.slot, self.traces.shape[1] - 1)]

    def following(self) -> "RecordedSlot":
        slot, n_slots = self.slot + 1, self.traces.shape[1]
        if n_slots == 1:
            return self
        n_steps = steps_in_trace(n_slots, self.pilots)
        if slot > n_steps:
            raise InputError(
                f"The trace has {n_slots} slots, which last for {n_steps} steps. "
                f"Set max_cycles to at most {n_steps}, or give a longer trace."
            )
        return replace(self, slot=slot, gains=self.traces[self.chosen, min(slot, n_slots - 1)])


def steps_in_trace(n_slots: int, pilots: bool) -> int:
    """Return how many steps a trace of that many slots lasts for."""
    # With pilots every slot is played, and the final observation sees the last one again.
    return n_slots if pilots else n_slots - 1


class KeptSlot:
    """Remembers the slots that follow it, so that several policies pay for them once."""

    def __init__(self, slot: Slot) -> None:
        self.gains, self.positions, self.mean_gains = slot.gains, slot.positions, slot.mean_gains
        self._slot: Slot | None = slot
        self._following: KeptSlot | None = None

    def following(self) -> "KeptSlot":
        if self._slot is not None:
            if (slot := self._slot.following()) is not self._slot:
                self._following = KeptSlot(slot)
            self._slot = None  # Frees the fading's state.
        return self._following or self


@dataclass(frozen=True)
class ModelledSlot:
    """A slot of the scenario's channel model: path loss times shadowing times fading."""

    scenario: Scenario
    random: DropRandom
    start: Positions
    rise_m: Array | None
    shadowing: Array | None
    sites: Array | None
    holds: bool
    slot: int
    positions: Positions
    mean_gains: Array
    gains: Array
    scattered: Array | None

    @classmethod
    def first(
        cls, scenario: Scenario, random: DropRandom, start: Positions | None = None
    ) -> "ModelledSlot":
        rise_m = rises_m(scenario, start) if start else None
        start = start.on_the_ground() if start else _place(scenario, random)
        shadowing, sites = path_loss.shadowing(scenario, random), _sites(scenario, start)
        mean_gains = _mean_gains(scenario, random, start, rise_m, shadowing, sites)
        faded = _faded(scenario, random, 0, mean_gains, sites, None)
        return cls(
            scenario,
            random,
            start,
            rise_m,
            shadowing,
            sites,
            is_static(scenario),
            0,
            start,
            mean_gains,
            *faded,
        )

    def following(self) -> "ModelledSlot":
        if self.holds:
            return self
        scenario, random, slot = self.scenario, self.random, self.slot + 1
        positions, mean_gains = self._moved(slot), self.mean_gains
        if positions is not self.positions or is_own(scenario.path_loss):
            mean_gains = _mean_gains(
                scenario, random, positions, self.rise_m, self.shadowing, self.sites
            )
        gains, scattered = _faded(scenario, random, slot, mean_gains, self.sites, self.scattered)
        return replace(
            self,
            slot=slot,
            positions=positions,
            mean_gains=mean_gains,
            gains=gains,
            scattered=scattered,
        )

    def _moved(self, slot: int) -> Positions:
        scenario = self.scenario
        if scenario.movement == "none":
            return self.positions
        if scenario.movement == "straight":
            return move_straight(scenario, self.start, self.positions, slot, self.random)
        start, last = self.start.select(slice(None)), self.positions.select(slice(None))
        moved = _own(scenario.movement)(scenario, start, last, slot, self.random)
        moved = _checked_positions(moved, "movement", scenario, self.random)
        return (
            moved if moved.stations_m is not None else replace(moved, stations_m=start.stations_m)
        )


def is_static(scenario: Scenario) -> bool:
    """Whether the scenario's model holds its gains for a whole episode."""
    return not (scenario.speed_m_per_s or is_own(scenario.fading) or is_own(scenario.movement))


def _own(model: str | Callable[..., Any]) -> Callable[..., Any]:
    return model if callable(model) else import_callable(model)


def _checked(result: Any, field: str, shape: tuple[int, ...]) -> Array:
    gains = as_real_array(result, f"the result of the {field} model")
    if gains.shape != shape:
        raise InputError(f"The {field} model returned shape {gains.shape}. Return {shape}.")
    check_gain_values(gains, f"The {field} model's result")
    return gains.copy()


@kernel
def _scale_by_mean(owner: Array, mean_gains: Array, gains: Array) -> None:
    n_drops, n_channels, n_links, _ = gains.shape
    for drop in range(n_drops):
        for k in range(n_channels):
            for tx in range(n_links):
                ue = owner[k, tx]
                for rx in range(n_links):
                    gains[drop, k, tx, rx] *= mean_gains[drop, ue, rx]


@kernel
def _share_by_site(sites: Array, gains: Array) -> None:
    n_drops, n_channels, n_links, _ = gains.shape
    for drop in range(n_drops):
        for k in range(n_channels):
            for tx in range(n_links):
                first = sites[drop, tx]
                if first != tx:
                    for rx in range(n_links):
                        gains[drop, k, tx, rx] = gains[drop, k, first, rx]


def _checked_positions(
    result: Any, field: str, scenario: Scenario, random: DropRandom
) -> Positions:
    positions = check_positions(result)
    shapes = [(random.n_drops, n, 2) for n in (scenario.n_ues, scenario.n_pairs, scenario.n_cells)]
    if [array.shape for array in positions.arrays] not in (shapes[:2], shapes):
        raise InputError(
            f"The {field} model must return Positions shaped {shapes[0]} and {shapes[1]}."
        )
    return positions


def _place(scenario: Scenario, random: DropRandom) -> Positions:
    if not is_own(scenario.placement):
        return PLACEMENTS[str(scenario.placement)](scenario, random)
    placed = _own(scenario.placement)(scenario, random)
    return _checked_positions(placed, "placement", scenario, random).select(slice(None))


def _sites(scenario: Scenario, positions: Positions) -> Array | None:
    """Links that leave one station share their gains: for each, the first link from its station."""
    if scenario.placement != "stations":
        return None
    places = positions.transmitters_m[..., 0] + 1j * positions.transmitters_m[..., 1]
    return (places[:, :, None] == places[:, None]).argmax(axis=-1)


def _mean_gains(
    scenario: Scenario,
    random: DropRandom,
    positions: Positions,
    rise_m: Array | None,
    shadowing: Array | None,
    sites: Array | None,
) -> Array:
    distance_m = distances_m(scenario, positions, rise_m)
    if is_own(scenario.path_loss):
        result = _own(scenario.path_loss)(scenario, positions, distance_m, random)
        mean_gains = _checked(result, "path_loss", distance_m.shape)
    else:
        model = path_loss.PATH_LOSSES[str(scenario.path_loss)]
        mean_gains = model(scenario, positions, distance_m, random)
    if shadowing is not None:
        mean_gains *= shadowing
    if sites is not None:
        mean_gains = mean_gains[np.arange(len(sites))[:, None], sites]
    path_loss.add_antenna_gains(scenario, mean_gains)
    return mean_gains


def _faded(
    scenario: Scenario,
    random: DropRandom,
    slot: int,
    mean_gains: Array,
    sites: Array | None,
    scattered: Array | None,
) -> tuple[Array, Array | None]:
    if is_own(scenario.fading):
        result = _own(scenario.fading)(scenario, slot, random)
        gains = _checked(result, "fading", (random.n_drops, *scenario.gains_shape))
    else:
        gains, scattered = fade(scenario, random, slot, scattered)
    if sites is not None:
        run_over_drops(_share_by_site, gains[0].size, (), sites, gains)
    run_over_drops(_scale_by_mean, gains[0].size, (radio_of(scenario).owner,), mean_gains, gains)
    return gains, scattered
