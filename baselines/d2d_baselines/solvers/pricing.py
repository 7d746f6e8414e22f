"""Interference pricing: a local search for the largest network EE [7], or sum rate.

UEs move in turn. Each maximises its own share of the objective less a price per watt on each
channel: the objective, and the minimum rates, that a watt costs the others. A point where nobody
moves meets the KKT conditions.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from d2d_baselines.solvers.ues import record, ues_of
from d2d_baselines.solvers.water_filling import CHANNEL, cap_depth_w, qos_log_level, sort_floors
from d2d_env import Links, Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import absorbed, inlined, kernel, subroutine
from d2d_env.jit.threads import run_over_drops
from d2d_env.jit.vector_math import log1p
from d2d_env.physics.equations import LOG2_E, consumption_w, marginal_efficiency
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.radio import Radio, radio_of

# Aim just above each kept rate, so that a search is feasible before it has fully settled.
_RATE_MARGIN = 1e-3
_SETTLED = 1e-5  # A sweep that changes the objective by less than this share is the last.
_ROUNDING = 1e-12
_MAX_SWEEPS = 100
_SWEEPS_OF_HOPE = 20  # A search gives up if this many more like its last would not reach the best.
_N_BISECTIONS = 31  # The cap then holds to about nine digits.
_N_HALVINGS = 6  # A step that is 64 times too long is as good as none.
_MOST_EXCESS = 1e100  # A product of 1 + SINRs is folded into a logarithm before it can overflow.
_RAISED_ABOVE = 1.0 + 1e-9  # A value of rate this many times the UE's own was raised, not rounded.
_LEAST_RATE = 1e-9  # A silent UE reckons with this, so that its watts still have a cost.
# Under the sum rate, spending its cap costs a UE this share of its rate. That is below rounding,
# and only keeps the water level finite on a channel where it harms nobody.
_TOKEN_COST = 1e-15
_TINY = 1e-300  # In place of a divisor of zero.
# Where no silence of the others would help, the multiplier would grow for ever.
_MOST_PENALTY_MULTIPLIER = 1e12

# What the UE on the move knows and chooses on one of its channels.
CHANNEL_STATE = record(floor_w=float, price_per_w=float, old_w=float, new_w=float)
# A UE during one search.
UE_STATE = record(
    weight=float,  # How many times it counts in the objective,
    counts_energy=np.bool_,  # and whether by its EE, or else by its rate.
    kept_rate=float,  # The rate that it must not fall below.
    value_of_rate=float,  # What one more bit/s/Hz of its own adds to the objective.
    penalty_multiplier=float,  # On that value. Above 1 while the cap cannot buy the kept rate.
)


@subroutine
def rate_divisor(ue: Any, ue_state: Any, power_w: float) -> float:
    """At this power, the UE adds its rate over this to the objective."""
    if ue_state.counts_energy:
        return consumption_w(power_w, ue.pa_efficiency, ue.circuit_w) / ue_state.weight
    return 1.0 / ue_state.weight


@subroutine
def _own_cost_per_w(ue: Any, ue_state: Any, rate: float, power_w: float) -> float:
    """What one more watt takes from the UE's own share of the objective, at the same rate."""
    if ue_state.counts_energy:
        efficiency = ue_state.weight * marginal_efficiency(power_w, ue.pa_efficiency)
        return rate / (efficiency * rate_divisor(ue, ue_state, power_w) ** 2)
    return _TOKEN_COST * ue_state.weight * rate / ue.max_power_w


@absorbed
def _outcome(channel_states: Array, n_channels: int, progress: float) -> tuple[float, float, float]:
    """The rate, the power and the bill at the others' prices, from old powers (0) to new (1)."""
    # The rate is nats + ln(1 + excess), so that a UE needs one logarithm.
    nats, excess, power_w, bill = 0.0, 0.0, 0.0, 0.0
    for k in range(n_channels):
        sent_w = (1.0 - progress) * channel_states[k].old_w + progress * channel_states[k].new_w
        if excess > _MOST_EXCESS:
            nats, excess = nats + math.log(excess), 0.0
        excess += (1.0 + excess) * sent_w / channel_states[k].floor_w
        power_w += sent_w
        bill += channel_states[k].price_per_w * sent_w
    if power_w == 0:  # Under the sum rate, most UEs are silent.
        return 0.0, 0.0, 0.0
    return LOG2_E * (nats + log1p(excess)), power_w, bill


@absorbed
def _fill_at_cost(
    channel_states: Array,
    channels: Array,
    n_channels: int,
    value_of_rate: float,
    cost_per_w: float,
    min_rate: float,
) -> tuple[float, float]:
    """New powers that maximise value * rate - (cost + price) * power, whatever the cap.

    The value of rate is raised until `min_rate` is met. Returns that value, and the power in all.
    """
    level, cheapest = value_of_rate * LOG2_E, math.inf
    for k in range(n_channels):
        state = channel_states[k]
        channels[k].floor_w = (cost_per_w + state.price_per_w) * state.floor_w
        cheapest = min(cheapest, channels[k].floor_w)
    # ln x >= 1 - 1 / x: the cheapest channel alone often shows that the rate is met.
    if min_rate > 0 and LOG2_E * (1.0 - cheapest / level) < min_rate:
        n_live = sort_floors(channels, n_channels)
        if n_live:
            level = max(level, cheapest * math.exp(qos_log_level(channels, n_live, min_rate)))
    power_w = 0.0
    for k in range(n_channels):
        state = channel_states[k]
        state.new_w = max(0.0, level / (cost_per_w + state.price_per_w) - state.floor_w)
        power_w += state.new_w
    return level / LOG2_E, power_w


@inlined
def _fill_within_cap(
    ue: Any,
    channel_states: Array,
    channels: Array,
    value_of_rate: float,
    cost_per_w: float,
    min_rate: float,
) -> float:
    """`_fill_at_cost`, with the cost raised by bisection until the cap holds. Returns the value."""
    n_channels, cap_w = ue.n_channels, ue.max_power_w
    low, high, share = 0.0, 1.0, 0.0
    for _ in range(_N_BISECTIONS):
        # From 0 to infinity as the share goes from 0 to 1.
        surcharge = n_channels * value_of_rate * LOG2_E / cap_w * share / (1.0 - share)
        raised_value, power_w = _fill_at_cost(
            channel_states, channels, n_channels, value_of_rate, cost_per_w + surcharge, min_rate
        )
        if share == 0 and (power_w <= cap_w or n_channels == 1):
            break
        low, high = (share, high) if power_w > cap_w else (low, share)
        share = (low + high) / 2
    for k in range(n_channels):
        channel_states[k].new_w *= min(1.0, cap_w / power_w)
    return raised_value


@inlined
def _spend_cap(ue: Any, channel_states: Array, channels: Array) -> float:
    """New powers that water-fill the whole cap, whatever the prices. Returns their rate."""
    for k in range(ue.n_channels):
        channels[k].floor_w = channel_states[k].floor_w
    n_live = sort_floors(channels, ue.n_channels)
    depth_w, lowest_w = cap_depth_w(channels, n_live, ue.max_power_w), channels[0].sorted_w
    for k in range(ue.n_channels):
        channel_states[k].new_w = max(0.0, depth_w - abs(channel_states[k].floor_w - lowest_w))
    return _outcome(channel_states, ue.n_channels, 1.0)[0]


@inlined
def _halve_until_it_pays(ue: Any, ue_state: Any, channel_states: Array, old_surplus: float) -> None:
    """A step to first order can overshoot. The surplus is the UE's own share less its bill."""
    for _ in range(_N_HALVINGS):
        rate, power_w, bill = _outcome(channel_states, ue.n_channels, 1.0)
        if rate / rate_divisor(ue, ue_state, power_w) - bill >= old_surplus * (1 - _ROUNDING):
            break
        for k in range(ue.n_channels):
            channel_states[k].new_w = (channel_states[k].new_w + channel_states[k].old_w) / 2


@absorbed
def _choose(ue: Any, ue_state: Any, channel_states: Array, channels: Array) -> float:
    """Fill `new_w` from the floors, prices and old powers. Returns the UE's new value of rate."""
    aimed_rate = ue_state.kept_rate * (1 + _RATE_MARGIN)
    rate, old_power_w, bill = _outcome(channel_states, ue.n_channels, 0.0)
    # To first order, the UE's own share is rate / divisor - cost * power.
    divisor = rate_divisor(ue, ue_state, old_power_w)
    cost_per_w = _own_cost_per_w(ue, ue_state, max(rate, _LEAST_RATE), old_power_w)
    value_of_rate, power_w = _fill_at_cost(
        channel_states, channels, ue.n_channels, 1.0 / divisor, cost_per_w, aimed_rate
    )
    if power_w > ue.max_power_w or ue_state.penalty_multiplier > 1.0:
        needed_over_possible = aimed_rate / max(_spend_cap(ue, channel_states, channels), _TINY)
        # The multiplier at most doubles or halves in one turn.
        penalty_multiplier = ue_state.penalty_multiplier * min(max(needed_over_possible, 0.5), 2.0)
        ue_state.penalty_multiplier = min(max(penalty_multiplier, 1.0), _MOST_PENALTY_MULTIPLIER)
        if needed_over_possible >= 1.0:
            return value_of_rate * ue_state.penalty_multiplier
        value_of_rate = ue_state.penalty_multiplier * _fill_within_cap(
            ue, channel_states, channels, 1.0 / divisor, cost_per_w, aimed_rate
        )
    is_free_of_its_minimum = rate >= ue_state.kept_rate and value_of_rate * divisor <= _RAISED_ABOVE
    if is_free_of_its_minimum:
        _halve_until_it_pays(ue, ue_state, channel_states, rate / divisor - bill)
    return value_of_rate


@absorbed
def set_power(
    noise_w: float, k: int, link: int, power_w: float, gains: Array, powers_w: Array, heard_w: Array
) -> None:
    """Change one power of one drop, and the interference with it."""
    change_w, own_w = power_w - powers_w[k, link], heard_w[k, link]
    if change_w != 0:
        for rx in range(powers_w.shape[1]):
            heard_w[k, rx] = max(heard_w[k, rx] + change_w * gains[k, link, rx], noise_w)
        powers_w[k, link], heard_w[k, link] = power_w, own_w


@absorbed
def _price_per_w(
    k: int, link: int, owner: Array, gains: Array, ue_states: Array, powers_w: Array, heard_w: Array
) -> float:
    """What one more watt of this link takes from the others' shares of the objective."""
    price = 0.0
    for rx in range(powers_w.shape[1]):
        if rx != link and powers_w[k, rx] > 0:
            signal_w = powers_w[k, rx] * gains[k, rx, rx]
            nats_lost_per_w = signal_w / (heard_w[k, rx] * (heard_w[k, rx] + signal_w))
            price += ue_states[owner[k, rx]].value_of_rate * nats_lost_per_w * gains[k, link, rx]
    return LOG2_E * price


@absorbed
def move(
    noise_w: float,
    owner: Array,
    ue: Any,
    ue_state: Any,
    step_size: float,
    channel_states: Array,
    channels: Array,
    gains: Array,
    ue_states: Array,
    powers_w: Array,
    heard_w: Array,
) -> None:
    """One UE's turn on one drop: it learns its prices, chooses, and goes `step_size` of the way."""
    link = ue.link
    for own in range(ue.n_channels):
        k, channel_state = ue.first_channel + own, channel_states[own]
        channel_state.price_per_w = _price_per_w(
            k, link, owner, gains, ue_states, powers_w, heard_w
        )
        channel_state.old_w = powers_w[k, link]
        channel_state.floor_w = heard_w[k, link] / abs(gains[k, link, link])
    new_value = _choose(ue, ue_state, channel_states, channels)
    ue_state.value_of_rate += step_size * (new_value - ue_state.value_of_rate)
    for own in range(ue.n_channels):
        k, channel_state = ue.first_channel + own, channel_states[own]
        power_w = channel_state.old_w + step_size * (channel_state.new_w - channel_state.old_w)
        set_power(noise_w, k, link, power_w, gains, powers_w, heard_w)


@kernel
def _sweep(
    radio: Radio,
    ues: Array,
    step_size: float,
    channel_states: Array,
    channels: Array,
    all_gains: Array,
    all_ue_states: Array,
    all_powers_w: Array,
    all_heard_w: Array,
) -> None:
    for drop in range(len(all_gains)):
        gains, ue_states = all_gains[drop], all_ue_states[drop]
        powers_w, heard_w = all_powers_w[drop], all_heard_w[drop]
        for index in range(len(ues)):
            ue, ue_state = ues[index], ue_states[index]
            move(
                radio.noise_power_w,
                radio.owner,
                ue,
                ue_state,
                step_size,
                channel_states,
                channels,
                gains,
                ue_states,
                powers_w,
                heard_w,
            )


class Planner:
    """Maximises the sum of the UEs' EE, or with the objective "rate" of their rates, weighted."""

    def __init__(self, scenario: Scenario, objective: str, weights: Array) -> None:
        self.scenario, self.radio, self.ues = scenario, radio_of(scenario), ues_of(scenario)
        self._counts_energy, self._weights = objective == "ee", weights

    def value(self, links: Links) -> Array:
        """The objective on each drop."""
        return (self._weights * (links.ee if self._counts_energy else links.rate)).sum(axis=1)

    def ue_states(self, start: Links, kept_rate: Array) -> Array:
        """(drops, UEs), for a search from these links."""
        ue_states = np.empty(kept_rate.shape, UE_STATE)
        ue_states["weight"], ue_states["counts_energy"] = self._weights, self._counts_energy
        ue_states["kept_rate"], ue_states["penalty_multiplier"] = kept_rate, 1.0
        drawn_w = consumption_w(start.power_w, self.radio.pa_efficiency, self.radio.circuit_w)
        ue_states["value_of_rate"] = (
            self._weights / drawn_w if self._counts_energy else self._weights
        )
        return ue_states

    def run(self, search: Callable[..., None], setting: Any, work: int, *per_drop: Array) -> None:
        """Spread a kernel that starts as `_sweep` does over threads, each with its own scratch."""

        def run_part(*arrays: Array) -> None:
            channel_states = np.zeros(self.scenario.n_channels, CHANNEL_STATE)
            channels = np.zeros(self.scenario.n_channels, CHANNEL)
            search(self.radio, self.ues, setting, channel_states, channels, *arrays)

        run_over_drops(run_part, work, (), *per_drop)

    def sweep(
        self, step_size: float, gains: Array, ue_states: Array, powers_w: Array, heard_w: Array
    ) -> None:
        """Each UE moves once. The last three arrays change in place."""
        self.run(_sweep, step_size, 10 * gains[:1].size, gains, ue_states, powers_w, heard_w)

    def climb(
        self, start: Links, ue_states: Array, step_size: float, best_w: Array, best: Array
    ) -> None:
        """Sweep from `start`. A drop's feasible point above `best` replaces that and `best_w`."""
        drops, last_value = np.arange(len(best_w)), self.value(start)
        gains, powers_w, heard_w = start.gains, start.powers_w, start.interference_w
        for sweep in range(_MAX_SWEEPS):
            self.sweep(step_size, gains, ue_states, powers_w, heard_w)
            links = measure_batch(self.scenario, gains, powers_w)  # The physics decides.
            value = self.value(links)
            is_feasible = (links.rate >= ue_states["kept_rate"]).all(axis=1)
            is_best = is_feasible & (value > best[drops] * (1 + _ROUNDING))
            best[drops[is_best]], best_w[drops[is_best]] = value[is_best], powers_w[is_best]

            change = np.abs(value - last_value)
            is_done = is_feasible & (change <= _SETTLED * value)
            if sweep * step_size >= 2:  # The first moves say little of where a search will end.
                hoped_value = value + _SWEEPS_OF_HOPE * change / step_size
                is_done |= hoped_value < best[drops] * (1 - _SETTLED)
            if is_done.all():
                return
            rest = np.flatnonzero(~is_done) if is_done.any() else slice(None)
            drops, last_value, ue_states = drops[rest], value[rest], ue_states[rest]
            gains, powers_w, heard_w = gains[rest], powers_w[rest], links.interference_w[rest]
