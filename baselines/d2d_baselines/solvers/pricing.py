"""Interference pricing for network EE [7]: a local search on each drop.

UEs move in turn. Each maximises its own EE less a price per watt on each channel: the EE, and the
minimum rates, that a watt costs the others. A point where nobody moves meets the KKT conditions.
"""

import math
from typing import Any

import numpy as np

from d2d_baselines.solvers.ues import record, ues_of
from d2d_baselines.solvers.water_filling import CHANNEL, cap_depth_w, qos_log_level, sort_floors
from d2d_env import Links
from d2d_env.toolkit import (
    LOG2_E,
    Array,
    Radio,
    consumption_w,
    kernel,
    log1p,
    measure_batch,
    pasted,
    radio_of,
    run_over_drops,
    subroutine,
)

# Aim just above each kept rate, so that a search is feasible before it has fully settled.
_RATE_MARGIN = 1e-3
_SETTLED = 1e-5
_MAX_SWEEPS = 100
# What the UE on the move knows and chooses on one of its channels.
_OFFER = record(floor_w=float, price=float, old_w=float, new_w=float)
# A UE during one search.
_BIDDER = record(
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


@pasted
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
def _choose(efficiency: float, ue: Any, bidder: Any, offers: Array, channels: Array) -> float:
    """Fill `new_w` from the floors, prices and old powers. Returns the UE's worth."""
    n, target = ue.n_channels, bidder.kept_rate * (1 + _RATE_MARGIN)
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
    """Each UE moves once, and `heard_w` follows."""
    n_drops, _, n_links = powers_w.shape
    for drop in range(n_drops):
        for index in range(len(ues)):
            ue, bidder, link = ues[index], bidders[drop, index], ues[index].link
            for own in range(ue.n_channels):
                k, price, offer = ue.first_channel + own, 0.0, offers[own]
                for rx in range(n_links):
                    if rx != link and powers_w[drop, k, rx] > 0:
                        signal_w = powers_w[drop, k, rx] * gains[drop, k, rx, rx]
                        slope = signal_w / (
                            heard_w[drop, k, rx] * (heard_w[drop, k, rx] + signal_w)
                        )
                        worth = bidders[drop, radio.owner[k, rx]].worth
                        price += worth * slope * gains[drop, k, link, rx]
                offer.price, offer.old_w = LOG2_E * price, powers_w[drop, k, link]
                offer.floor_w = heard_w[drop, k, link] / abs(gains[drop, k, link, link])
            worth = _choose(radio.pa_efficiency, ue, bidder, offers, channels)
            bidder.worth += step_size * (worth - bidder.worth)
            for own in range(ue.n_channels):
                k = ue.first_channel + own
                change_w = step_size * (offers[own].new_w - offers[own].old_w)
                powers_w[drop, k, link] += change_w
                for rx in range(n_links if change_w != 0 else 0):
                    if rx != link:
                        moved_w = heard_w[drop, k, rx] + change_w * gains[drop, k, link, rx]
                        heard_w[drop, k, rx] = max(moved_w, radio.noise_power_w)


def climb(start: Links, kept_rate: Array, step_size: float, best_w: Array, best_ee: Array) -> None:
    """Search from `start`. A drop's feasible point above `best_ee` replaces that and `best_w`."""
    scenario, radio, ues = start.scenario, radio_of(start.scenario), ues_of(start.scenario)
    bidders = np.empty(kept_rate.shape, _BIDDER)
    bidders["kept_rate"], bidders["urgency"] = kept_rate, 1.0
    bidders["worth"] = 1.0 / consumption_w(start.power_w, radio.pa_efficiency, radio.circuit_w)

    def sweep_part(*arrays: Array) -> None:
        scratch = np.zeros(scenario.n_channels, _OFFER), np.zeros(scenario.n_channels, CHANNEL)
        _sweep(radio, ues, step_size, *scratch, *arrays)

    drops, last_ee = np.arange(len(best_w)), start.network_ee
    gains, powers_w, heard_w = start.gains, start.powers_w, start.interference_w
    for sweep in range(_MAX_SWEEPS):
        run_over_drops(sweep_part, 10 * gains[:1].size, (), gains, bidders, powers_w, heard_w)
        links = measure_batch(scenario, gains, powers_w)  # The physics itself is the judge.
        ee, is_feasible = links.network_ee, (links.rate >= bidders["kept_rate"]).all(axis=1)
        is_best = is_feasible & (ee > best_ee[drops] * (1 + 1e-12))  # More than rounding.
        best_ee[drops[is_best]], best_w[drops[is_best]] = ee[is_best], powers_w[is_best]
        change = np.abs(ee - last_ee)
        is_done = is_feasible & (change <= _SETTLED * ee)
        if sweep * step_size >= 4:  # Give up where 20 more such steps would not reach the best.
            is_done |= ee + 20 * change / step_size < best_ee[drops] * (1 - _SETTLED)
        if is_done.all():
            return
        going_on = np.flatnonzero(~is_done) if is_done.any() else slice(None)
        drops, last_ee, gains, bidders, powers_w, heard_w = (
            array[going_on] for array in (drops, ee, gains, bidders, powers_w, links.interference_w)
        )
