"""Interference pricing for network EE [7]: a local search on one drop.

UEs move in turn. Each maximises its own EE less a price per watt on each channel: the EE, and the
minimum rates, that a watt costs the others. A point where nobody moves meets the KKT conditions.
"""

import math
from typing import NamedTuple

import numpy as np

from d2d_baselines.water_filling import Goal, qos_log_level, sort_floors, water_fill
from d2d_env.arrays import Array
from d2d_env.compiled import kernel
from d2d_env.physics import (
    LOG2_E,
    Radio,
    add_channel,
    consumption_w,
    score_ues,
    sum_interference,
    total_rate,
    ue_links,
)

# Aim just above each kept rate, so that a search is feasible before it has fully settled.
_RATE_MARGIN = 1e-3
_SETTLED = 1e-5
_MAX_SWEEPS = 100
_FLOORS, _PRICES, _OLD, _NEW, _COSTS, _SCALED = range(6)


class Market(NamedTuple):
    """One drop's search state."""

    gains: Array
    kept_rate: Array  # Per UE: the rate it must keep.
    powers_w: Array
    interference_w: Array
    worth: Array  # Per link: what a bit/s/Hz on it is worth to the network.
    urgency: Array  # Per UE: a factor on its worth, above 1 while its cap cannot buy its rate.
    rows: Array  # Scratch for the UE on the move.
    work: Array


@kernel
def open_market(gains: Array, kept_rate: Array) -> Market:
    shape = gains.shape[:2]
    per_link = (np.empty(shape), np.empty(shape), np.empty(shape))
    scratch = (np.empty((6, shape[0])), np.empty((2, shape[0])))
    return Market(gains, kept_rate, *per_link, np.empty_like(kept_rate), *scratch)


@kernel
def _rate_and_power(rows: Array, which: int, n_channels: int) -> tuple[float, float]:
    nats, excess, power_w = 0.0, 0.0, 0.0
    for k in range(n_channels):
        nats, excess = add_channel(nats, excess, rows[which, k] / rows[_FLOORS, k])
        power_w += rows[which, k]
    return total_rate(nats, excess), power_w


@kernel
def _fill_at_cost(
    rows: Array, work: Array, n_channels: int, worth: float, cost: float, min_rate: float
) -> tuple[float, float]:
    """Maximise worth * rate - (cost + price) * power, with worth raised to meet `min_rate`."""
    for k in range(n_channels):
        rows[_COSTS, k] = cost + rows[_PRICES, k]
        rows[_SCALED, k] = rows[_COSTS, k] * rows[_FLOORS, k]
    level = worth * LOG2_E
    cheapest = math.inf
    for k in range(n_channels):
        cheapest = min(cheapest, rows[_SCALED, k])
    # ln x >= 1 - 1 / x: the cheapest channel alone often shows that the rate is met.
    if min_rate > 0 and LOG2_E * (1.0 - cheapest / level) < min_rate:
        n_live = sort_floors(rows[_SCALED], n_channels, work)
        if n_live:
            level = max(level, work[0, 0] * math.exp(qos_log_level(work, n_live, min_rate)))
    power_w = 0.0
    for k in range(n_channels):
        rows[_NEW, k] = max(0.0, level / rows[_COSTS, k] - rows[_FLOORS, k])
        power_w += rows[_NEW, k]
    return level / LOG2_E, power_w


@kernel
def _fill_within_cap(
    rows: Array, work: Array, n: int, worth: float, cost: float, min_rate: float, cap_w: float
) -> float:
    """`_fill_at_cost`, with the cost raised by bisection until the cap holds. Returns the worth."""
    new_worth, power_w = _fill_at_cost(rows, work, n, worth, cost, min_rate)
    if power_w <= cap_w:
        return new_worth
    if n == 1:
        rows[_NEW, 0] = cap_w
        return new_worth
    low, high = 0.0, 1.0
    for _ in range(30):
        share = (low + high) / 2
        extra = n * worth * LOG2_E / cap_w * share / (1.0 - share)
        new_worth, power_w = _fill_at_cost(rows, work, n, worth, cost + extra, min_rate)
        low, high = (share, high) if power_w > cap_w else (low, share)
    for k in range(n):
        rows[_NEW, k] *= min(1.0, cap_w / power_w)
    return new_worth


@kernel
def _surplus(rows: Array, which: int, n: int, efficiency: float, circuit_w: float) -> float:
    rate, power_w = _rate_and_power(rows, which, n)
    surplus = rate / consumption_w(power_w, efficiency, circuit_w)
    for k in range(n):
        surplus -= rows[_PRICES, k] * rows[which, k]
    return surplus


@kernel
def _choose(market: Market, radio: Radio, ue: int, n: int) -> float:
    """Fill `rows[_NEW]` from the floors, prices and old powers. Returns the UE's worth."""
    rows, work = market.rows, market.work
    efficiency, circuit_w, cap_w = radio.pa_efficiency, radio.circuit_w[ue], radio.max_power_w[ue]
    target = market.kept_rate[ue] * (1 + _RATE_MARGIN)
    rate, power_w = _rate_and_power(rows, _OLD, n)
    drawn_w = consumption_w(power_w, efficiency, circuit_w)
    # Own EE to first order: rate / drawn_w - cost * power.
    cost = max(rate, 1e-9) / (efficiency * drawn_w**2)
    worth, power_w = _fill_at_cost(rows, work, n, 1.0 / drawn_w, cost, target)
    if power_w > cap_w or market.urgency[ue] > 1.0:
        water_fill(Goal.BEST_RATE.value, rows[_FLOORS], n, 0.0, cap_w, 0.0, work, rows[_NEW])
        strain = target / max(_rate_and_power(rows, _NEW, n)[0], 1e-300)
        market.urgency[ue] = min(max(1.0, market.urgency[ue] * min(max(strain, 0.5), 2.0)), 1e12)
        if strain >= 1.0:
            return worth * market.urgency[ue]
        worth = _fill_within_cap(rows, work, n, 1.0 / drawn_w, cost, target, cap_w)
        worth *= market.urgency[ue]
    if rate >= market.kept_rate[ue] and worth * drawn_w <= 1.0 + 1e-9:
        # The first-order step can overshoot. Halve it until it pays.
        old_surplus = _surplus(rows, _OLD, n, efficiency, circuit_w)
        for _ in range(6):
            if _surplus(rows, _NEW, n, efficiency, circuit_w) >= old_surplus * (1 - 1e-12):
                break
            for k in range(n):
                rows[_NEW, k] = (rows[_NEW, k] + rows[_OLD, k]) / 2
    return worth


@kernel
def _sweep(market: Market, radio: Radio, step_size: float) -> None:
    gains, powers_w, heard_w, rows = (
        market.gains,
        market.powers_w,
        market.interference_w,
        market.rows,
    )
    n_channels, n_links = powers_w.shape
    for ue in range(len(market.kept_rate)):
        link, first, last = ue_links(ue, n_links - 1, n_channels)
        for k in range(first, last):
            price = 0.0
            for rx in range(n_links):
                if rx != link and powers_w[k, rx] > 0:
                    signal_w = powers_w[k, rx] * gains[k, rx, rx]
                    slope = signal_w / (heard_w[k, rx] * (heard_w[k, rx] + signal_w))
                    price += market.worth[k, rx] * slope * gains[k, link, rx]
            rows[_PRICES, k - first] = LOG2_E * price
            rows[_FLOORS, k - first] = heard_w[k, link] / abs(gains[k, link, link])
            rows[_OLD, k - first] = powers_w[k, link]
        worth = _choose(market, radio, ue, last - first)
        for k in range(first, last):
            change_w = step_size * (rows[_NEW, k - first] - powers_w[k, link])
            powers_w[k, link] += change_w
            market.worth[k, link] += step_size * (worth - market.worth[k, link])
            if change_w != 0:
                for rx in range(n_links):
                    if rx != link:
                        moved_w = heard_w[k, rx] + change_w * gains[k, link, rx]
                        heard_w[k, rx] = max(moved_w, radio.noise_power_w)


@kernel
def _audit(market: Market, radio: Radio, scores: Array) -> tuple[float, bool]:
    """Network EE from the physics itself, and whether every kept rate is met."""
    # Numba 0.61 cannot compile a bare [None].
    arrays = (market.gains[None, :], market.powers_w[None, :], market.interference_w[None, :])
    sum_interference(0, 1, radio.noise_power_w, *arrays)
    score_ues(0, 1, radio, *arrays, scores)
    network_ee, is_feasible = 0.0, True
    for ue in range(len(market.kept_rate)):
        network_ee += scores[2, 0, ue]
        is_feasible &= scores[0, 0, ue] >= market.kept_rate[ue]
    return network_ee, is_feasible


@kernel
def climb(market: Market, radio: Radio, step_size: float, best_w: Array, best_ee: float) -> float:
    """Search from `market.powers_w`. A feasible point above `best_ee` is copied to `best_w`."""
    n_channels, n_links = best_w.shape
    scores = np.empty((3, 1, len(market.kept_rate)))
    last_ee, _ = _audit(market, radio, scores)
    for ue in range(len(market.kept_rate)):
        link, first, last = ue_links(ue, n_links - 1, n_channels)
        drawn_w = consumption_w(scores[1, 0, ue], radio.pa_efficiency, radio.circuit_w[ue])
        market.urgency[ue] = 1.0
        for k in range(first, last):
            market.worth[k, link] = 1.0 / drawn_w
    for sweep in range(_MAX_SWEEPS):
        _sweep(market, radio, step_size)
        network_ee, is_feasible = _audit(market, radio, scores)
        if is_feasible and network_ee > best_ee * (1 + 1e-12):  # More than rounding.
            best_ee = network_ee
            for k in range(n_channels):
                for link in range(n_links):
                    best_w[k, link] = market.powers_w[k, link]
        change = abs(network_ee - last_ee)
        is_hopeless = sweep * step_size >= 4 and network_ee + 20 * change / step_size < best_ee * (
            1 - _SETTLED
        )
        if is_hopeless or (is_feasible and change <= _SETTLED * network_ee):
            break
        last_ee = network_ee
    return best_ee
