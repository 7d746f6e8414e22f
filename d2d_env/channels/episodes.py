"""An episode's gains, as a chain of slots. Each slot holds a batch's gains and makes the next slot.

This file defines the `Slot` interface, and the slots that replay a user's gains. The slots that are
drawn from the scenario's channel model are in modelled.py.
"""

from dataclasses import dataclass, replace
from typing import Protocol

from d2d_env.channels.positions import Positions
from d2d_env.errors import InputError
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.unused import is_users_model


class Slot(Protocol):
    """The gains in one slot, for a batch of drops. A slot is never changed in place."""

    @property
    def gains(self) -> Array:
        """The linear power gains, (drop, channel, tx, rx)."""

    @property
    def positions(self) -> Positions | None:
        """The devices' positions, or None if the gains are recorded."""

    @property
    def mean_gains(self) -> Array | None:
        """The gains without their fading, (drop, UE, receiver), or None if they are not known."""

    def next_slot(self) -> "Slot":
        """Return the next slot. If the gains never change, return `self`."""


@dataclass(frozen=True)
class RecordedSlot:
    """One slot of a user's own gains. A trace with a single slot lasts for any number of steps."""

    traces: Array  # (trace, slot, channel, tx, rx)
    trace_mean_gains: Array | None  # The gains without fading, (trace, slot, UE, receiver).
    trace_indices: Array  # The index of the trace that each drop of the batch replays.
    pilots: bool
    slot: int
    gains: Array
    positions: None = None

    @property
    def mean_gains(self) -> Array | None:
        if self.trace_mean_gains is None:
            return None
        last_slot = self.traces.shape[1] - 1
        return self.trace_mean_gains[self.trace_indices, min(self.slot, last_slot)]

    def next_slot(self) -> "RecordedSlot":
        n_slots = self.traces.shape[1]
        if n_slots == 1:
            return self

        next_slot = self.slot + 1
        n_steps = steps_in_trace(n_slots, self.pilots)
        if next_slot > n_steps:
            raise InputError(
                f"The trace has {n_slots} slots, which last for {n_steps} steps. "
                f"Set max_cycles to at most {n_steps}, or give a longer trace."
            )
        gains = self.traces[self.trace_indices, min(next_slot, n_slots - 1)]
        return replace(self, slot=next_slot, gains=gains)


class CachedSlot:
    """A slot that caches the later slots, so that they are drawn only once for several policies."""

    def __init__(self, slot: Slot) -> None:
        self.gains = slot.gains
        self.positions = slot.positions
        self.mean_gains = slot.mean_gains
        self._original: Slot | None = slot  # This becomes None once the next slot is drawn.
        self._following: CachedSlot | None = None  # This stays None if the gains never change.

    def next_slot(self) -> "CachedSlot":
        if self._original is not None:
            next_slot = self._original.next_slot()
            if next_slot is not self._original:
                self._following = CachedSlot(next_slot)
            self._original = None  # This frees the memory that the fading's state takes.
        return self._following or self


def slot_of_first_step(pilots: bool) -> int:
    """Return 0 with pilots, where the first step reuses the reset's slot, and otherwise 1."""
    return 0 if pilots else 1


def steps_in_trace(n_slots: int, pilots: bool) -> int:
    """Return how many steps a trace of `n_slots` slots lasts for."""
    # With pilots, the final observation repeats the last slot, so it needs no slot of its own.
    return n_slots - slot_of_first_step(pilots)


def is_static(scenario: Scenario) -> bool:
    """Return whether the scenario's channel model keeps the same gains for a whole episode."""
    may_change = (
        scenario.speed_m_per_s
        or is_users_model(scenario.fading)
        or is_users_model(scenario.movement)
    )
    return not may_change
