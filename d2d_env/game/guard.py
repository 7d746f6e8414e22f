"""The guard: a safety layer that raises a UE's power where it would miss its minimum rate.

The guard reads only the UE's own observation. It is used by the option `guard`, by our agents and
by our tuned rules.

In this file, powers and floors are shares of the UE's cap. A channel's water level is its floor
plus its power, and to top up a channel is to add power to it. `fields` holds one role's
observations, split by field.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from d2d_env.game.actions import SILENT_ACTION, action_to_power, power_to_action
from d2d_env.game.fields import Fields
from d2d_env.game.scales import NATS_PER_UNIT, RATE
from d2d_env.inputs.arrays import Array

GuardOption = bool | Literal["feasible"]

# A UE's missing rate is clipped to this many nats, so that its exponential stays finite. No cap can
# supply such a rate anyway.
_MAX_MISSING_NATS = 100.0
# A UE that sends more than this share of its cap counts as being at the cap.
_FULL_CAP_SHARE = 0.999
# Water levels within this relative tolerance are tied. It is well above an action's rounding error.
_TIE_TOLERANCE = 1e-4
# A channel is dead, and is never topped up, if its floor is at least this many times the cap.
_DEAD_FLOOR = 1e25


@dataclass(frozen=True)
class Guard:
    """The guard of the paper's game. Another task may have a subclass.

    Attributes:
        rate_margin: The share by which the guard aims above the target rate. All UEs change their
            powers at once, which changes the interference, so a UE needs a margin to meet its rate.
        reserve_slots: In a task with a deadline, the guard acts in this many final slots.
        give_up_share: A UE is silenced if it needs more than this share of its cap to reach its
            rate. With None, no UE is silenced.
    """

    rate_margin: float = 0.05
    reserve_slots: int = 3
    give_up_share: float | None = None

    def __call__(self, fields: Fields, actions: Array) -> Array:
        """Return the guarded version of the chosen actions, (..., channels)."""
        return self.met_or_silent(fields, self.topped_up(fields, actions))

    def feasible(self, give_up_share: float = 1.0) -> Self:
        """Return a copy of this guard that also silences a UE which cannot reach its rate."""
        return replace(self, give_up_share=give_up_share)

    def must_send(self, fields: Fields) -> Array:
        """Return whether each UE has to stay awake in this slot."""
        return np.ones(fields["min_rate"].shape, bool)

    def kept_rate(self, fields: Fields) -> Array:
        """Return each UE's target rate in this slot, to which `topped_up` adds the margin."""
        return RATE.decode(fields["min_rate"])

    def needed_rate(self, fields: Fields) -> Array:
        """Return the rate that each UE must reach in this slot to avoid an outage."""
        return self.kept_rate(fields)

    def topped_up(self, fields: Fields, actions: Array) -> Array:
        """Return the actions, raised where they would miss `kept_rate` plus the margin."""
        rate = self.kept_rate(fields)
        if not rate.any():
            return actions
        return top_up_to_rate(fields, actions, rate * (1 + self.rate_margin))

    def met_or_silent(self, fields: Fields, actions: Array) -> Array:
        """Return actions with which each UE either meets its `needed_rate` or is silent.

        If `give_up_share` is None, the actions are returned unchanged.
        """
        if self.give_up_share is None:
            return actions
        rate = self.needed_rate(fields)
        if not rate.any():
            return actions

        floors = _floors(fields)
        # These are the lowest powers that reach the rate, found by water-filling.
        minimum_shares = np.maximum(0.0, least_level(floors, rate) - floors)

        # A top-up uses only one channel. It can hit the cap even though spreading the power over
        # several channels would reach the rate. A UE that is stuck in this way spreads its whole
        # cap over its channels, in the proportions of `minimum_shares`.
        is_stuck = _is_short_at_the_cap(floors, actions, rate)
        spread_actions = power_to_action(_scaled_to_the_cap(minimum_shares), max_power_w=1.0)
        actions = np.where(is_stuck[..., None], spread_actions, actions)

        gives_up = (rate > 0) & (minimum_shares.sum(axis=-1) > self.give_up_share)
        return np.where(gives_up[..., None], SILENT_ACTION, actions)


def top_up_to_rate(fields: Fields, actions: Array, rate: Array | float) -> Array:
    """Return the actions, with the best channel topped up for each UE that would miss this rate."""
    floors = _floors(fields)
    shares = action_to_power(actions, max_power_w=1.0)
    achieved_nats = np.log1p(shares / floors).sum(axis=-1)
    missing_nats = rate * math.log(2) - achieved_nats

    is_short = missing_nats > 0
    if is_short.any():
        shares[is_short] += _top_ups(floors[is_short], shares[is_short], missing_nats[is_short])
    return power_to_action(shares, max_power_w=1.0)


def _top_ups(floors: Array, shares: Array, missing_nats: Array) -> Array:
    """Return the power to add, (UEs, channels): all on the channel with the lowest water level."""
    levels = floors + shares

    # Water-filling leaves channels at equal levels, so rounding would decide which is lowest, and
    # the choice would vary between machines. So among nearly equal levels, choose the lowest floor.
    is_tied = levels <= (1 + _TIE_TOLERANCE) * levels.min(axis=-1, keepdims=True)
    best_channel = np.where(is_tied, floors, np.inf).argmin(axis=-1)
    is_best = np.arange(floors.shape[-1]) == best_channel[:, None]
    is_live = floors < _DEAD_FLOOR

    # A channel carries ln(level / floor) nats, so n more nats need level * (e^n - 1) more power.
    growth = np.expm1(np.minimum(missing_nats, _MAX_MISSING_NATS))
    return is_best * is_live * levels * growth[:, None]


def least_level(floors: Array, rate: Array) -> Array:
    """Return the water level at which the channels carry exactly this rate.

    `floors` is (..., channels), `rate` is (...), and the result is (..., 1). If the n best channels
    are used, n ln(level) - sum of ln(floor) = rate ln 2. Each n gives a candidate level, and the
    lowest candidate is the correct level.
    """
    n_used_channels = np.arange(1, floors.shape[-1] + 1)
    log_floor_sums = np.log(np.sort(floors, axis=-1)).cumsum(axis=-1)
    log_levels = (rate[..., None] * math.log(2) + log_floor_sums) / n_used_channels
    with np.errstate(over="ignore"):
        return np.exp(log_levels.min(axis=-1, keepdims=True))


def log_floors(fields: Fields) -> Array:
    """Return ln(floor / cap) for each channel."""
    # These fields are logarithms, so subtracting them divides the physical values.
    encoded_floors = fields["interference_w"] - fields["gain"]
    return NATS_PER_UNIT * (encoded_floors - fields["max_power_w"][..., None])


def _floors(fields: Fields) -> Array:
    return np.exp(log_floors(fields).astype(np.float64))


def _is_short_at_the_cap(floors: Array, actions: Array, rate: Array) -> Array:
    """Return whether each UE sends at its cap, and still misses the rate."""
    shares = action_to_power(actions, max_power_w=1.0)
    is_short = np.log2(1 + shares / floors).sum(axis=-1) < rate
    return is_short & (shares.sum(axis=-1) > _FULL_CAP_SHARE)


def _scaled_to_the_cap(shares: Array) -> Array:
    """Return each UE's shares scaled to add up to 1. A silent UE stays silent."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(shares / shares.sum(axis=-1, keepdims=True))
