"""`Guard`: a safety layer, which tops up a rate that a UE's own observation says it would miss.

`guard=True`, our agents and `water-level` all use this one.
"""

import math
from dataclasses import dataclass

import numpy as np

from d2d_env.game.actions import action_to_power, power_to_action
from d2d_env.game.fields import Fields
from d2d_env.game.scales import NATS_PER_UNIT, RATE
from d2d_env.inputs.arrays import Array

_MOST_MISSING_NATS = 100.0  # Far more than any cap can buy, and its exponential is finite.
_DEAD_ABOVE = 1e25  # A channel whose floor is this many caps gets no top-up.


def log_floors(seen: Fields) -> Array:
    """ln(floor / cap) for each channel."""
    floors = seen["interference_w"] - seen["gain"]
    return NATS_PER_UNIT * (floors - seen["max_power_w"][..., None])


def guard_rate(seen: Fields, actions: Array, rate: Array | float) -> Array:
    """Top up the best channel where the actions would miss this rate as last measured."""
    floors = np.exp(log_floors(seen).astype(np.float64))  # In caps, as are the shares.
    shares = action_to_power(actions, 1.0)
    nats = np.log1p(shares / floors).sum(axis=-1)
    missing_nats = np.clip(rate * math.log(2) - nats, 0.0, _MOST_MISSING_NATS)
    is_best = np.arange(floors.shape[-1]) == (floors + shares).argmin(axis=-1)[..., None]
    is_live = floors < _DEAD_ABOVE
    shares += is_best * is_live * (floors + shares) * np.expm1(missing_nats)[..., None]
    return power_to_action(shares, 1.0)


@dataclass(frozen=True)
class Guard:
    """The game's, which a task may override. `seen` is the split observations of one role."""

    rate_margin: float = 0.05  # All UEs move at once, so one that aims at just its rate misses it.
    reserve_slots: int = 3  # Before a deadline.

    def must_send(self, seen: Fields) -> Array:
        """Whether the UE may not sleep in this slot."""
        return np.ones(seen["min_rate"].shape, bool)

    def kept_rate(self, seen: Fields) -> Array:
        """In this slot, before the margin."""
        return RATE.decode(seen["min_rate"])

    def topped_up(self, seen: Fields, actions: Array) -> Array:
        if (rate := self.kept_rate(seen)).any():
            return guard_rate(seen, actions, rate * (1 + self.rate_margin))
        return actions

    def __call__(self, seen: Fields, actions: Array) -> Array:
        """From the actions that were chosen, (..., channels), to those that are played."""
        return self.topped_up(seen, actions)
