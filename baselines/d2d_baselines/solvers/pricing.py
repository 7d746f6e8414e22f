"""Interference pricing: a local search for the largest sum of rate over consumption, as in [7].

UEs move in turn. Each maximises its own EE less a price per watt on each channel: the EE, and the
minimum rates, that a watt costs the others. A point where nobody moves meets the KKT conditions.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from d2d_baselines.solvers.ues import record, ues_of
from d2d_baselines.solvers.water_filling import CHANNEL, cap_depth_w, qos_log_level, sort_floors
from d2d_env import Links, Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import inlined, kernel, subroutine
from d2d_env.jit.threads import run_over_drops
from d2d_env.jit.vector_math import log1p
from d2d_env.physics.equations import LOG2_E, consumption_w
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.radio import Radio, radio_of

# Aim just above each kept rate, so that a search is feasible before it has fully settled.
_RATE_MARGIN = 1e-3
SETTLED = 1e-5
_MAX_SWEEPS = 100
# What the UE on the move knows and chooses on one of its channels.
OFFER = record(floor_w=float, price=float, old_w=float, new_w=float)
# A UE during one search.
BIDDER = record(
    kept_rate=float,
    worth=float,  # What a bit/s/Hz of its rate is worth to the network.
    urgency=float,  # A factor on its worth, above 1 while its cap cannot buy its rate.
)


@subroutine
def _score(offers: Array, n: int, progress: float) -> tuple[float, float, float]:
    """The rate, power and bill at that share of the way from the old powers to the new."""
    nats, excess, power_w, bill = 0.0, 0.0, 0.0, 0.0
    for k in range(n):
        sent_w = (1.0 - progress) * offers[k].old_w + progress * offers[k].new_w
        if excess > 1e100:  # The rate is nats + ln(1 + excess), so that a UE needs one logarithm.
            nats, excess = nats + math.log(excess), 0.0
        excess += (1.0 + excess) * sent_w / offers[k].floor_w
        power_w += sent_w
        bill += offers[k].price * sent_w
    return LOG2_E * (nats + log1p(excess)), power_w, bill


@subroutine
def _fill_at_cost(
    offers: Array, channels: Array, n: int, worth: float, cost: float, min_rate: float
) -> tuple[float, float]:
    """Maximise worth * rate - (cost + price) * power, with worth raised to meet `min_rate`."""
    level, cheapest = worth * LOG2_E, math.inf
    for k in range(n):
        channels[k].floor_w = (cost + offers[k].price) * offers[k].floor_w
        cheapest = min(cheapest, channels[k].floor_w)
    # ln x >= 1 - 1 / x: the cheapest channel alone often shows that the rate is met.
    if min_rate > 0 and LOG2_E * (1.0 - cheapest / level) < min_rate:
        n_live = sort_floors(channels, n)
        if n_live:
            level = max(level, cheapest * math.exp(qos_log_level(channels, n_live, min_rate)))
    power_w = 0.0
    for k in range(n):
        offers[k].new_w = max(0.0, level / (cost + offers[k].price) - offers[k].floor_w)
        power_w += offers[k].new_w
    return level / LOG2_E, power_w


@inlined
def _fill_within_cap(
    ue: Any, offers: Array, channels: Array, worth: float, cost: float, min_rate: float
) -> float:
    """`_fill_at_cost`, with the cost raised by bisection until the cap holds. Returns the worth."""
    n, cap_w = ue.n_channels, ue.max_power_w
    low, high, share = 0.0, 1.0, 0.0
    for _ in range(31):
        extra = n * worth * LOG2_E / cap_w * share / (1.0 - share)
        new_worth, power_w = _fill_at_cost(offers, channels, n, worth, cost + extra, min_rate)
        if share == 0 and (power_w <= cap_w or n == 1):
            break
        low, high = (share, high) if power_w > cap_w else (low, share)
        share = (low + high) / 2
    for k in range(n):
        offers[k].new_w *= min(1.0, cap_w / power_w)
    return new_worth


@subroutine
def _choose(ue: Any, bidder: Any, offers: Array, channels: Array) -> float:
    """Fill `new_w` from the floors, prices and old powers. Returns the UE's worth."""
    n, target = ue.n_channels, bidder.kept_rate * (1 + _RATE_MARGIN)
    efficiency = ue.pa_efficiency
    rate, power_w, bill = _score(offers, n, 0.0)
    drawn_w = consumption_w(power_w, efficiency, ue.circuit_w)
    # Own EE to first order: rate / drawn_w - cost * power.
    cost = max(rate, 1e-9) / (efficiency * drawn_w**2)
    worth, power_w = _fill_at_cost(offers, channels, n, 1.0 / drawn_w, cost, target)
    if power_w > ue.max_power_w or bidder.urgency > 1.0:
        for k in range(n):
            channels[k].floor_w = offers[k].floor_w
        n_live = sort_floors(channels, n)
        depth_w, lowest_w = cap_depth_w(channels, n_live, ue.max_power_w), channels[0].sorted_w
        for k in range(n):
            offers[k].new_w = max(0.0, depth_w - abs(offers[k].floor_w - lowest_w))
        strain = target / max(_score(offers, n, 1.0)[0], 1e-300)
        bidder.urgency = min(max(1.0, bidder.urgency * min(max(strain, 0.5), 2.0)), 1e12)
        if strain >= 1.0:
            return worth * bidder.urgency
        worth = bidder.urgency * _fill_within_cap(ue, offers, channels, 1.0 / drawn_w, cost, target)
    if rate >= bidder.kept_rate and worth * drawn_w <= 1.0 + 1e-9:
        # The first-order step can overshoot. Halve it until it pays.
        old_surplus = rate / drawn_w - bill
        for _ in range(6):
            rate, power_w, bill = _score(offers, n, 1.0)
            surplus = rate / consumption_w(power_w, efficiency, ue.circuit_w) - bill
            if surplus >= old_surplus * (1 - 1e-12):
                break
            for k in range(n):
                offers[k].new_w = (offers[k].new_w + offers[k].old_w) / 2
    return worth


@subroutine
def set_power(
    noise_w: float, k: int, link: int, power_w: float, gains: Array, powers_w: Array, heard_w: Array
) -> None:
    """Change one power of one drop, and the interference with it."""
    change_w, own_w = power_w - powers_w[k, link], heard_w[k, link]
    if change_w != 0:
        for rx in range(powers_w.shape[1]):
            heard_w[k, rx] = max(heard_w[k, rx] + change_w * gains[k, link, rx], noise_w)
        powers_w[k, link], heard_w[k, link] = power_w, own_w


@subroutine
def move(
    radio: Radio,
    ue: Any,
    bidder: Any,
    step_size: float,
    offers: Array,
    channels: Array,
    gains: Array,
    bidders: Array,
    powers_w: Array,
    heard_w: Array,
) -> None:
    """One UE's turn on one drop."""
    link = ue.link
    for own in range(ue.n_channels):
        k, price, offer = ue.first_channel + own, 0.0, offers[own]
        for rx in range(powers_w.shape[1]):
            if rx != link and powers_w[k, rx] > 0:
                signal_w = powers_w[k, rx] * gains[k, rx, rx]
                slope = signal_w / (heard_w[k, rx] * (heard_w[k, rx] + signal_w))
                price += bidders[radio.owner[k, rx]].worth * slope * gains[k, link, rx]
        offer.price, offer.old_w = LOG2_E * price, powers_w[k, link]
        offer.floor_w = heard_w[k, link] / abs(gains[k, link, link])
    bidder.worth += step_size * (_choose(ue, bidder, offers, channels) - bidder.worth)
    for own in range(ue.n_channels):
        power_w = offers[own].old_w + step_size * (offers[own].new_w - offers[own].old_w)
        set_power(
            radio.noise_power_w, ue.first_channel + own, link, power_w, gains, powers_w, heard_w
        )


@kernel
def _sweep(
    radio: Radio,
    ues: Array,
    step_size: float,
    offers: Array,
    channels: Array,
    gains: Array,
    bidders: Array,
    powers_w: Array,
    heard_w: Array,
) -> None:
    for drop in range(len(gains)):
        gain, bids, sent_w, own_heard_w = gains[drop], bidders[drop], powers_w[drop], heard_w[drop]
        for ue in range(len(ues)):
            move(
                radio,
                ues[ue],
                bids[ue],
                step_size,
                offers,
                channels,
                gain,
                bids,
                sent_w,
                own_heard_w,
            )


class Planner:
    """Maximises each UE's rate over its consumption, summed. Other objectives bend the latter."""

    def __init__(self, scenario: Scenario, objective: str, weights: Array) -> None:
        self.scenario, self.radio, self.ues = scenario, radio_of(scenario), ues_of(scenario)
        if objective == "rate":  # Power is all but free.
            self.ues["pa_efficiency"], self.ues["circuit_w"] = 1e15 * self.radio.max_power_w, 1.0
        self.ues["pa_efficiency"] *= weights
        self.ues["circuit_w"] /= weights

    def _drawn(self, links: Links) -> Array:
        return consumption_w(links.power_w, self.ues["pa_efficiency"], self.ues["circuit_w"])

    def value(self, links: Links) -> Array:
        return (links.rate / self._drawn(links)).sum(axis=1)

    def bidders(self, start: Links, kept_rate: Array) -> Array:
        bidders = np.empty(kept_rate.shape, BIDDER)
        bidders["kept_rate"], bidders["urgency"], bidders["worth"] = (
            kept_rate,
            1.0,
            1 / self._drawn(start),
        )
        return bidders

    def run(self, search: Callable[..., None], setting: Any, work: int, *per_drop: Array) -> None:
        def run_part(*arrays: Array) -> None:
            n_channels = self.scenario.n_channels
            search(
                self.radio,
                self.ues,
                setting,
                np.zeros(n_channels, OFFER),
                np.zeros(n_channels, CHANNEL),
                *arrays,
            )

        run_over_drops(run_part, work, (), *per_drop)

    def sweep(
        self, step_size: float, gains: Array, bidders: Array, powers_w: Array, heard_w: Array
    ) -> None:
        """Each UE moves once. The last three arrays change in place."""
        self.run(_sweep, step_size, 10 * gains[:1].size, gains, bidders, powers_w, heard_w)

    def climb(
        self, start: Links, bidders: Array, step_size: float, best_w: Array, best: Array
    ) -> None:
        """Sweep from `start`. A drop's feasible point above `best` replaces that and `best_w`."""
        drops, last = np.arange(len(best_w)), self.value(start)
        gains, powers_w, heard_w = start.gains, start.powers_w, start.interference_w
        for sweep in range(_MAX_SWEEPS):
            self.sweep(step_size, gains, bidders, powers_w, heard_w)
            links = measure_batch(
                self.scenario, gains, powers_w
            )  # The physics itself is the judge.
            value, is_feasible = self.value(links), (links.rate >= bidders["kept_rate"]).all(axis=1)
            is_best = is_feasible & (value > best[drops] * (1 + 1e-12))  # More than rounding.
            best[drops[is_best]], best_w[drops[is_best]] = value[is_best], powers_w[is_best]
            change = np.abs(value - last)
            is_done = is_feasible & (change <= SETTLED * value)
            if sweep * step_size >= 2:  # Give up where 20 more such steps would not reach the best.
                is_done |= value + 20 * change / step_size < best[drops] * (1 - SETTLED)
            if is_done.all():
                return
            going_on = np.flatnonzero(~is_done) if is_done.any() else slice(None)
            drops, last, gains, bidders, powers_w, heard_w = (
                array[going_on]
                for array in (drops, value, gains, bidders, powers_w, links.interference_w)
            )
