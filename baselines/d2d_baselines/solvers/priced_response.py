"""One UE's choice of powers under interference pricing.

For each of its channels, the UE knows its floor and the price per watt that the other UEs charge.
It maximises its *surplus*: its own share of the objective, minus what it pays at those prices. To
first order, that share is value of rate * rate - own cost * power, so the answer is water-filling:

    p[k] = max(0, value of rate * log2(e) / (own cost + price[k]) - floor[k])

Here the *value of rate* is what one more bit/s/Hz adds to the UE's share, and the *own cost* is
what one more watt takes from that share. The value of rate is raised if the UE would otherwise fall
below its `kept_rate`, and the cost is raised if the cap binds.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.solvers.ues import record_dtype
from d2d_baselines.solvers.water_filling import cap_depth_w, qos_log_level, sort_floors
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import absorbed, inlined, subroutine
from d2d_env.jit.vector_math import log1p
from d2d_env.physics.equations import LOG2_E, consumption_w, marginal_efficiency

ROUNDING = 1e-12  # A smaller relative change of the objective may be only rounding error.
_TINY = 1e-300  # A lower limit on a divisor, which avoids division by zero.

# A UE aims just above its kept rate, so that a search is feasible before it has fully settled.
_RATE_MARGIN = 1e-3
_RATE_IF_SILENT = 1e-9  # A silent UE assumes this rate, so that its power still has a cost.
# For the sum rate, power has no own cost, so the water level would be infinite on a channel where
# the UE harms nobody. So the whole cap costs this share of the UE's rate, a negligible amount.
_TOKEN_COST = 1e-15

_N_BISECTIONS = 31  # The cap then holds to about nine digits.
_N_HALVINGS = 6  # After this many halvings, 1/64 of the step is left, which is negligible.
_MAX_JOINT_SINR = 1e100  # Above this, `_totals` takes the logarithm early, to avoid overflow.
# A value of rate counts as raised if it exceeds the unconstrained value by this factor.
_RAISED_VALUE_FACTOR = 1.0 + 1e-9
# Without this limit, the multiplier would grow for ever if a UE cannot reach its rate even when all
# other UEs are silent.
_MAX_PENALTY_MULTIPLIER = 1e12

# The state of one UE during one search.
UE_STATE = record_dtype(
    weight=float,  # How many times the UE counts in the objective.
    counts_energy=np.bool_,  # Whether the objective counts the UE's EE, rather than its rate.
    kept_rate=float,  # The rate that the UE must not fall below.
    value_of_rate=float,  # What one more bit/s/Hz of the UE's rate adds to the objective.
    # A factor on `value_of_rate`. It grows while even the whole cap cannot reach `kept_rate`.
    penalty_multiplier=float,
)

# One channel of the moving UE: the floor, the price, and the UE's power before and after its turn.
CHANNEL_STATE = record_dtype(floor_w=float, price_per_w=float, old_w=float, new_w=float)


class _Totals(NamedTuple):
    """A UE's sums over its channels."""

    rate: float
    power_w: float
    bill: float  # What the UE pays at the others' prices.


@absorbed
def choose_powers(ue: Any, ue_state: Any, channel_states: Array, channels: Array) -> float:
    """Fill in `new_w` from the floors, prices and old powers. Return the UE's new value of rate.

    `channels` is scratch space for water-filling.
    """
    aimed_rate = ue_state.kept_rate * (1 + _RATE_MARGIN)
    old = _totals(channel_states, ue.n_channels, share_of_new=0.0)
    divisor = rate_divisor(ue, ue_state, old.power_w)
    base_value_of_rate = 1.0 / divisor
    cost_per_w = _own_cost_per_w(ue, ue_state, max(old.rate, _RATE_IF_SILENT), old.power_w)

    value_of_rate, power_w = _fill_at_cost(
        channel_states, channels, ue.n_channels, base_value_of_rate, cost_per_w, aimed_rate
    )
    if power_w > ue.max_power_w or ue_state.penalty_multiplier > 1.0:
        rate_at_cap = _fill_whole_cap(ue, channel_states, channels)
        needed_rate_ratio = aimed_rate / max(rate_at_cap, _TINY)
        _adjust_penalty(ue_state, needed_rate_ratio)
        if needed_rate_ratio >= 1.0:  # The rate is out of reach, so the UE spends its whole cap.
            return value_of_rate * ue_state.penalty_multiplier
        value_of_rate = ue_state.penalty_multiplier * _fill_within_cap(
            ue, channel_states, channels, base_value_of_rate, cost_per_w, aimed_rate
        )

    # A UE may accept a lower surplus to reach its kept rate. Otherwise, its surplus must not fall.
    is_at_base_value = value_of_rate * divisor <= _RAISED_VALUE_FACTOR
    if old.rate >= ue_state.kept_rate and is_at_base_value:
        old_surplus = old.rate / divisor - old.bill
        _halve_until_no_loss(ue, ue_state, channel_states, old_surplus)
    return value_of_rate


@subroutine
def rate_divisor(ue: Any, ue_state: Any, power_w: float) -> float:
    """Return d, such that the UE's share of the objective is its rate / d."""
    if ue_state.counts_energy:
        return consumption_w(power_w, ue.pa_efficiency, ue.circuit_w) / ue_state.weight
    return 1.0 / ue_state.weight


@subroutine
def _own_cost_per_w(ue: Any, ue_state: Any, rate: float, power_w: float) -> float:
    """Return what one more watt takes from the UE's share of the objective, at the same rate."""
    if ue_state.counts_energy:
        weighted_efficiency = ue_state.weight * marginal_efficiency(power_w, ue.pa_efficiency)
        return rate / (weighted_efficiency * rate_divisor(ue, ue_state, power_w) ** 2)
    return _TOKEN_COST * ue_state.weight * rate / ue.max_power_w


@absorbed
def _totals(channel_states: Array, n_channels: int, share_of_new: float) -> _Totals:
    """Return the UE's totals at its old powers if `share_of_new` is 0, or at its new ones if 1."""
    # The joint SINR is the product of 1 + SINR over the channels, minus 1. With it, the rate
    # usually needs only one logarithm.
    joint_sinr = 0.0
    earlier_nats = 0.0
    power_w = 0.0
    bill = 0.0
    for k in range(n_channels):
        state = channel_states[k]
        sent_w = (1.0 - share_of_new) * state.old_w + share_of_new * state.new_w
        if joint_sinr > _MAX_JOINT_SINR:
            earlier_nats += math.log(joint_sinr)
            joint_sinr = 0.0
        joint_sinr += (1.0 + joint_sinr) * sent_w / state.floor_w
        power_w += sent_w
        bill += state.price_per_w * sent_w

    if power_w == 0:  # For the sum rate most UEs are silent, so this saves many logarithms.
        return _Totals(rate=0.0, power_w=0.0, bill=0.0)
    rate = LOG2_E * (earlier_nats + log1p(joint_sinr))
    return _Totals(rate, power_w, bill)


@absorbed
def _fill_at_cost(
    channel_states: Array,
    channels: Array,
    n_channels: int,
    value_of_rate: float,
    cost_per_w: float,
    min_rate: float,
) -> tuple[float, float]:
    """Fill in the `new_w` that maximise value * rate - (cost + price) * power, ignoring the cap.

    The value of rate is raised until `min_rate` is met. Return that value, and the total power.
    """
    # Each floor is scaled by what a watt costs on its channel, so that one level serves all
    # channels.
    level = value_of_rate * LOG2_E
    lowest_floor = math.inf
    for k in range(n_channels):
        state = channel_states[k]
        channels[k].floor_w = (cost_per_w + state.price_per_w) * state.floor_w
        lowest_floor = min(lowest_floor, channels[k].floor_w)

    # The best channel carries ln x >= 1 - 1 / x nats, where x = level / lowest floor. If that bound
    # already meets the minimum rate, the floors need not be sorted.
    if min_rate > 0 and LOG2_E * (1.0 - lowest_floor / level) < min_rate:
        n_live = sort_floors(channels, n_channels)
        if n_live:
            needed_level = lowest_floor * math.exp(qos_log_level(channels, n_live, min_rate))
            level = max(level, needed_level)

    power_w = 0.0
    for k in range(n_channels):
        state = channel_states[k]
        state.new_w = max(0.0, level / (cost_per_w + state.price_per_w) - state.floor_w)
        power_w += state.new_w
    return level / LOG2_E, power_w


@inlined
def _fill_whole_cap(ue: Any, channel_states: Array, channels: Array) -> float:
    """Fill in the `new_w` that water-fill the whole cap, ignoring prices. Return their rate."""
    for k in range(ue.n_channels):
        channels[k].floor_w = channel_states[k].floor_w
    n_live = sort_floors(channels, ue.n_channels)
    depth_w = cap_depth_w(channels, n_live, ue.max_power_w)
    lowest_w = channels[0].sorted_w

    for k in range(ue.n_channels):
        gap_w = abs(channel_states[k].floor_w - lowest_w)
        channel_states[k].new_w = max(0.0, depth_w - gap_w)
    return _totals(channel_states, ue.n_channels, share_of_new=1.0).rate


@absorbed
def _adjust_penalty(ue_state: Any, needed_rate_ratio: float) -> None:
    """Scale the penalty multiplier by the ratio of the needed rate to the rate at the cap."""
    factor = min(max(needed_rate_ratio, 0.5), 2.0)  # The change per turn is limited.
    multiplier = ue_state.penalty_multiplier * factor
    ue_state.penalty_multiplier = min(max(multiplier, 1.0), _MAX_PENALTY_MULTIPLIER)


@inlined
def _fill_within_cap(
    ue: Any,
    channel_states: Array,
    channels: Array,
    value_of_rate: float,
    cost_per_w: float,
    min_rate: float,
) -> float:
    """Run `_fill_at_cost` with a surcharge that enforces the cap. Return the value of rate."""
    n_channels = ue.n_channels
    cap_w = ue.max_power_w
    typical_surcharge = n_channels * value_of_rate * LOG2_E / cap_w

    # The bisection is on a share from 0 to 1, which maps to a surcharge from 0 to infinity.
    low = 0.0
    high = 1.0
    share = 0.0
    for _ in range(_N_BISECTIONS):
        surcharge = typical_surcharge * share / (1.0 - share)
        raised_value, power_w = _fill_at_cost(
            channel_states, channels, n_channels, value_of_rate, cost_per_w + surcharge, min_rate
        )
        # A single channel needs no surcharge, because its power is scaled to the cap below.
        if share == 0 and (power_w <= cap_w or n_channels == 1):
            break
        if power_w > cap_w:
            low = share
        else:
            high = share
        share = (low + high) / 2

    for k in range(n_channels):
        channel_states[k].new_w *= min(1.0, cap_w / power_w)
    return raised_value


@inlined
def _halve_until_no_loss(ue: Any, ue_state: Any, channel_states: Array, old_surplus: float) -> None:
    """Halve the step to `new_w` until the UE's surplus is at least `old_surplus`.

    The step was chosen to first order, so it can overshoot.
    """
    for _ in range(_N_HALVINGS):
        new = _totals(channel_states, ue.n_channels, share_of_new=1.0)
        surplus = new.rate / rate_divisor(ue, ue_state, new.power_w) - new.bill
        if surplus >= old_surplus * (1 - ROUNDING):
            break
        for k in range(ue.n_channels):
            state = channel_states[k]
            state.new_w = (state.new_w + state.old_w) / 2
