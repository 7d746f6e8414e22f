"""`Guard`: a safety layer, which tops up a rate that a UE's own observation says it would miss.

The option `guard`, our agents and our tuned rules all use this one. Powers and floors are shares of
the cap here.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from d2d_env.game.actions import action_to_power, power_to_action
from d2d_env.game.fields import Fields
from d2d_env.game.scales import NATS_PER_UNIT, RATE
from d2d_env.inputs.arrays import Array

GuardOption = bool | Literal["feasible"]
_MOST_MISSING_NATS = 100.0  # Far more than any cap can buy, and its exponential is finite.
_AT_THE_CAP = 0.999
_TIED_WITHIN = 1e-4  # Well above the rounding of an action.
_DEAD_ABOVE = 1e25  # A channel whose floor is this many caps gets no top-up.


def log_floors(seen: Fields) -> Array:
    """ln(floor / cap) for each channel."""
    floors = seen["interference_w"] - seen["gain"]
    return NATS_PER_UNIT * (floors - seen["max_power_w"][..., None])


def least_level(floors: Array, rate: Array) -> Array:
    """The water level (..., 1) that gives just this rate (...), over floors (..., channels).

    On the n best channels, n ln(level) - sum of ln(floor) = rate ln 2. The right n gives the least.
    """
    log_sums = np.log(np.sort(floors, axis=-1)).cumsum(axis=-1)
    log_levels = (rate[..., None] * math.log(2) + log_sums) / np.arange(1, floors.shape[-1] + 1)
    with np.errstate(over="ignore"):
        return np.exp(log_levels.min(axis=-1, keepdims=True))


def guard_rate(seen: Fields, actions: Array, rate: Array | float) -> Array:
    """Top up the best channel where the actions would miss this rate as last measured."""
    floors, shares = _floors(seen), action_to_power(actions, 1.0)
    nats = np.log1p(shares / floors).sum(axis=-1)
    missing_nats = rate * math.log(2) - nats
    if (short := missing_nats > 0).any():
        shares[short] += _top_ups(floors[short], shares[short], missing_nats[short])
    return power_to_action(shares, 1.0)


def _top_ups(floors: Array, shares: Array, missing_nats: Array) -> Array:
    """Return the power to add, (UEs, channels): all on the channel whose level is the lowest."""
    levels = floors + shares
    # Water-filling leaves channels level, and rounding would pick another on each machine.
    is_tied = levels <= (1 + _TIED_WITHIN) * levels.min(axis=-1, keepdims=True)
    best = np.where(is_tied, floors, np.inf).argmin(axis=-1)
    is_best = np.arange(floors.shape[-1]) == best[:, None]
    is_live = floors < _DEAD_ABOVE
    growth = np.expm1(np.minimum(missing_nats, _MOST_MISSING_NATS))
    return is_best * is_live * levels * growth[:, None]


def _floors(seen: Fields) -> Array:
    return np.exp(log_floors(seen).astype(np.float64))


@dataclass(frozen=True)
class Guard:
    """The game's, which a task may override. `seen` is the split observations of one role."""

    rate_margin: float = 0.05  # All UEs move at once, so one that aims at just its rate misses it.
    reserve_slots: int = 3  # Before a deadline.
    # A UE falls silent where its rate takes more than this share of its cap.
    give_up_share: float | None = None

    def feasible(self, give_up_share: float = 1.0) -> Self:
        return replace(self, give_up_share=give_up_share)

    def must_send(self, seen: Fields) -> Array:
        """Whether the UE may not choose to sleep in this slot."""
        return np.ones(seen["min_rate"].shape, bool)

    def kept_rate(self, seen: Fields) -> Array:
        """In this slot, before the margin."""
        return RATE.decode(seen["min_rate"])

    def needed_rate(self, seen: Fields) -> Array:
        """With less than this in the slot, the UE has failed."""
        return self.kept_rate(seen)

    def topped_up(self, seen: Fields, actions: Array) -> Array:
        if (rate := self.kept_rate(seen)).any():
            return guard_rate(seen, actions, rate * (1 + self.rate_margin))
        return actions

    def met_or_silent(self, seen: Fields, actions: Array) -> Array:
        """With a `give_up_share`, no UE sends in vain."""
        if self.give_up_share is None or not (rate := self.needed_rate(seen)).any():
            return actions
        floors, shares = _floors(seen), action_to_power(actions, 1.0)
        least = np.maximum(0.0, least_level(floors, rate) - floors)
        # A top-up goes to one channel, and can hit the cap where several would reach the rate.
        is_short = np.log2(1 + shares / floors).sum(axis=-1) < rate
        is_stuck = is_short & (shares.sum(axis=-1) > _AT_THE_CAP)
        actions = np.where(is_stuck[..., None], power_to_action(_to_the_cap(least), 1.0), actions)
        gives_up = (rate > 0) & (least.sum(axis=-1) > self.give_up_share)
        return np.where(gives_up[..., None], np.float32(-1), actions)

    def __call__(self, seen: Fields, actions: Array) -> Array:
        """From the actions that were chosen, (..., channels), to those that are played."""
        return self.met_or_silent(seen, self.topped_up(seen, actions))


def _to_the_cap(shares: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(shares / shares.sum(axis=-1, keepdims=True))
