"""A batch's gains in one slot of an episode, and how the next slot follows from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

from d2d_env.channels import path_loss
from d2d_env.channels.fading import fade
from d2d_env.channels.placement import Positions, check_positions, distances_m, move_straight
from d2d_env.channels.randomness import DropRandom
from d2d_env.errors import InputError
from d2d_env.inputs.arrays import Array, as_real_array, check_gain_values
from d2d_env.inputs.plugins import import_callable
from d2d_env.jit.compiler import kernel
from d2d_env.jit.threads import run_over_drops
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import radio_of

_PATH_LOSSES = {"power-law": path_loss.power_law, "urban": path_loss.urban}


class Slot(Protocol):
    """Never changed in place. Where gains hold, `following()` is the same object."""

    @property
    def gains(self) -> Array: ...

    @property
    def positions(self) -> Positions | None: ...

    def following(self) -> "Slot": ...


@dataclass(frozen=True)
class RecordedSlot:
    """A slot of a user's own gains: `traces[chosen, slot]`. A trace of one slot holds for ever."""

    traces: Array
    chosen: Array
    slot: int
    gains: Array
    positions: None = None

    def following(self) -> "RecordedSlot":
        if self.traces.shape[1] == 1:
            return self
        slot = self.slot + 1
        if slot == self.traces.shape[1]:
            raise InputError(
                f"The trace has {slot} slots: one for reset and {slot - 1} for steps. "
                f"Set max_cycles to at most {slot - 1}, or give a longer trace."
            )
        return replace(self, slot=slot, gains=self.traces[self.chosen, slot])


@dataclass(frozen=True)
class ModelledSlot:
    """A slot of the scenario's channel model: path loss times shadowing times fading."""

    scenario: Scenario
    random: DropRandom
    start: Positions
    shadowing: Array | None
    holds: bool
    slot: int
    positions: Positions
    scattered: Array | None
    gains: Array

    @classmethod
    def first(cls, scenario: Scenario, random: DropRandom, start: Positions) -> "ModelledSlot":
        shadowing = path_loss.shadowing(scenario, random)
        gains, scattered = _gains(scenario, random, 0, start, shadowing, None)
        return cls(
            scenario, random, start, shadowing, is_static(scenario), 0, start, scattered, gains
        )

    def following(self) -> "ModelledSlot":
        if self.holds:
            return self
        scenario, slot = self.scenario, self.slot + 1
        positions = self._moved(slot)
        gains, scattered = _gains(
            scenario, self.random, slot, positions, self.shadowing, self.scattered
        )
        return replace(self, slot=slot, positions=positions, scattered=scattered, gains=gains)

    def _moved(self, slot: int) -> Positions:
        scenario = self.scenario
        if scenario.movement == "none":
            return self.positions
        if scenario.movement == "straight":
            return move_straight(scenario, self.start, self.positions, slot, self.random)
        start, last = self.start.select(slice(None)), self.positions.select(slice(None))
        moved = check_positions(_own(scenario.movement)(scenario, start, last, slot, self.random))
        if any(
            a.shape != b.shape
            for a, b in zip(vars(moved).values(), vars(start).values(), strict=True)
        ):
            raise InputError("The movement model must return Positions shaped like those it got.")
        return moved


def is_static(scenario: Scenario) -> bool:
    """Whether the scenario's model holds its gains for a whole episode."""
    return not (scenario.speed_m_per_s or is_own(scenario.fading) or is_own(scenario.movement))


def is_own(model: str | Callable[..., Any]) -> bool:
    return callable(model) or ":" in model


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


def _gains(
    scenario: Scenario,
    random: DropRandom,
    slot: int,
    positions: Positions,
    shadowing: Array | None,
    scattered: Array | None,
) -> tuple[Array, Array | None]:
    distance_m = distances_m(scenario, positions)
    if is_own(scenario.path_loss):
        result = _own(scenario.path_loss)(scenario, positions, distance_m, random)
        mean_gains = _checked(result, "path_loss", distance_m.shape)
    else:
        mean_gains = _PATH_LOSSES[str(scenario.path_loss)](scenario, positions, distance_m, random)
    if shadowing is not None:
        mean_gains *= shadowing
    if is_own(scenario.fading):
        result = _own(scenario.fading)(scenario, slot, random)
        gains = _checked(result, "fading", (random.n_drops, *scenario.gains_shape))
    else:
        gains, scattered = fade(scenario, random, slot, scattered)
    run_over_drops(_scale_by_mean, gains[0].size, (radio_of(scenario).owner,), mean_gains, gains)
    return gains, scattered
