"""One UE's water-filling, p[k] = max(0, level - floor[k]) [30, 33], at three levels.

Levels are worked out relative to the lowest floor. In a deep fade the floor dwarfs the power, and
`level - floor` would keep none of its digits.
"""

import enum
import math
from typing import Any

import numpy as np

from d2d_baselines.solvers.ues import UE, record, set_energy_model
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import absorbed, kernel, subroutine
from d2d_env.jit.threads import run_over_drops
from d2d_env.jit.vector_math import expm1
from d2d_env.physics.equations import CONSUMPTION_IS_LINEAR, consumption_w, marginal_efficiency

DEAD_FLOOR_W = 1e200  # A channel with a higher floor carries nothing.
_N_BISECTIONS = 60  # Down to the last digit.


class Goal(enum.IntEnum):
    """What a UE aims for. Each keeps the cap, and spends it when the rate is out of reach."""

    BEST_EE = 0
    BEST_RATE = 1
    LEAST_POWER = 2


# Kernels take an array of these, of which a UE uses the first `n`.
CHANNEL = record(
    floor_w=float,  # The question,
    power_w=float,  # and the answer.
    sorted_w=float,  # The live floors in rising order,
    log_ratio=float,  # and ln(floor / lowest) for each.
)


@absorbed
def sort_floors(channels: Array, n: int) -> int:
    """Fill `sorted_w` and `log_ratio`, and return how many channels are live."""
    n_live = 0
    for k in range(n):
        floor_w = channels[k].floor_w
        if abs(floor_w) < DEAD_FLOOR_W:
            place = n_live
            while place > 0 and channels[place - 1].sorted_w > floor_w:
                channels[place].sorted_w = channels[place - 1].sorted_w
                place -= 1
            channels[place].sorted_w = floor_w
            n_live += 1
    channels[0].log_ratio = 0.0
    for m in range(1, n_live):
        channels[m].log_ratio = math.log(channels[m].sorted_w / channels[0].sorted_w)
    return n_live


@absorbed
def cap_depth_w(channels: Array, n_live: int, max_power_w: float) -> float:
    """How far above the lowest floor the water stands when it holds the whole cap."""
    total_w, m = max_power_w, 1
    while m < n_live and total_w > m * (channels[m].sorted_w - channels[0].sorted_w):
        total_w += channels[m].sorted_w - channels[0].sorted_w
        m += 1
    return total_w / m


@absorbed
def qos_log_level(channels: Array, n_live: int, min_rate: float) -> float:
    """ln(level / lowest floor) at which the rate is exactly `min_rate`."""
    total, m = min_rate * math.log(2.0), 1
    while m < n_live and total > m * channels[m].log_ratio:
        total += channels[m].log_ratio
        m += 1
    return total / m


@subroutine
def _one_plus_lambert_w(z: float) -> float:
    """1 + W0((z - 1) / e), the v with e^v (v - 1) + 1 = z. Accurate at the branch point z = 0."""
    if z < 0.6:
        s = math.sqrt(2.0 * max(z, 0.0))
        v = s * (1 - s * (1 / 3 - s * (11 / 72 - s * (43 / 540 - s * 769 / 17280))))
        if s < 0.01:
            return v
    else:
        log_term = math.log(1.0 + (z - 1.0) / math.e)
        v = 1.0 + log_term * (1.0 - math.log(1.0 + log_term) / (2.0 + log_term))
    for _ in range(10):  # Halley's method triples the digits each time.
        step = (v - 1.0 + (1.0 - z) * math.exp(-v)) / v
        v -= step / (1.0 - step * (v + 1.0) / (2.0 * v))
        if abs(step) < 1e-5 * min(v, 1.0):
            break
    return v


@subroutine
def ee_log_level(channels: Array, n_live: int, overhead_w: float) -> float:
    """ln(level / lowest floor) at Dinkelbach's fixed point [24], with no limit binding."""
    lowest_w = channels[0].sorted_w
    log_sum, gap_sum_w, m = 0.0, 0.0, 1
    while m < n_live:
        floor_w, log_ratio = channels[m].sorted_w, channels[m].log_ratio
        gap_w = floor_w - lowest_w
        if floor_w * (m * log_ratio - log_sum) - (m * gap_w - gap_sum_w) >= overhead_w:
            break  # EE is already falling when the water reaches this floor.
        log_sum += log_ratio
        gap_sum_w += gap_w
        m += 1
    mean_gap_w = lowest_w * expm1(log_sum / m) if m > 1 else 0.0  # Of the geometric mean.
    z = (overhead_w - gap_sum_w + m * mean_gap_w) / (m * (lowest_w + mean_gap_w))
    return log_sum / m + _one_plus_lambert_w(z)


@subroutine
def _search_ee_log_level(channels: Array, n_live: int, ue: Any) -> float:
    """The same by bisection, for any consumption under which the EE rises and then falls."""
    lowest_w = channels[0].sorted_w
    low, high = 0.0, math.log1p(ue.max_power_w / lowest_w)
    for _ in range(_N_BISECTIONS):
        log_level, nats, power_w = (low + high) / 2, 0.0, 0.0
        for m in range(n_live):
            nats_of_channel = max(0.0, log_level - channels[m].log_ratio)
            nats += nats_of_channel
            power_w += channels[m].sorted_w * math.expm1(nats_of_channel)
        # One more watt buys 1 / level nats. The EE rises while they gain more than the consumption.
        drawn_w = consumption_w(power_w, ue.pa_efficiency, ue.circuit_w)
        efficiency = marginal_efficiency(power_w, ue.pa_efficiency)
        is_rising = efficiency * drawn_w > lowest_w * math.exp(log_level) * nats
        low, high = (log_level, high) if is_rising else (low, log_level)
    return (low + high) / 2


@subroutine
def water_fill(goal: int, ue: Any, channels: Array) -> None:
    """Solve [16] or [20] for a `UE` record: from its channels' `floor_w` to their `power_w`."""
    n_live = sort_floors(channels, ue.n_channels)
    lowest_w, depth_w = channels[0].sorted_w, cap_depth_w(channels, n_live, ue.max_power_w)
    if n_live and goal != Goal.BEST_RATE.value:
        log_level = qos_log_level(channels, n_live, ue.min_rate)
        if goal == Goal.BEST_EE.value:
            if CONSUMPTION_IS_LINEAR:
                log_level = max(log_level, ee_log_level(channels, n_live, ue.overhead_w))
            else:
                log_level = max(log_level, _search_ee_log_level(channels, n_live, ue))
        depth_w = min(depth_w, lowest_w * expm1(min(log_level, 700.0)))
    for k in range(ue.n_channels):
        above_w = depth_w - abs(channels[k].floor_w - lowest_w)
        channels[k].power_w = max(0.0, above_w) if n_live else 0.0


@kernel
def _fill_links(goal: int, channels: Array, ues: Array, floors_w: Array, powers_w: Array) -> None:
    for drop in range(len(floors_w)):
        for index in range(ues.shape[1]):
            ue = ues[drop if len(ues) > 1 else 0, index]
            for k in range(ue.n_channels):
                channels[k].floor_w = floors_w[drop, ue.first_channel + k, ue.link]
            water_fill(goal, ue, channels)
            for k in range(ue.n_channels):
                powers_w[drop, ue.first_channel + k, ue.link] = channels[k].power_w


def fill_links(goal: Goal, ues: Array, floors_w: Array) -> Array:
    """Every UE's powers for floors (drops, channel, link). `ues` is (UE,) or (drops, UE)."""
    powers_w = np.empty_like(floors_w)

    def fill(*arrays: Array) -> None:
        _fill_links(int(goal), np.empty(floors_w.shape[1], CHANNEL), *arrays)

    shared, own = ((ues[None],), ()) if ues.ndim == 1 else ((), (ues,))
    run_over_drops(fill, 30 * floors_w[:1].size, shared, *own, floors_w, powers_w)
    return powers_w


def fill_floors(
    goal: Goal,
    floors_w: Array,
    max_power_w: float | Array,
    min_rate: float | Array = 0.0,
    *,
    pa_efficiency: float = 1.0,
    circuit_w: float = 0.0,
) -> Array:
    """`water_fill` for floors (..., channels), with limits that broadcast to (...).

    Only the goal `BEST_EE` depends on the last two.
    """
    ues = np.zeros(floors_w.shape[:-1], UE)
    ues["n_channels"] = floors_w.shape[-1]
    set_energy_model(ues, pa_efficiency, circuit_w)
    ues["max_power_w"], ues["min_rate"] = max_power_w, min_rate
    rows = np.array(floors_w, np.float64, order="C").reshape(-1, floors_w.shape[-1], 1)
    return fill_links(goal, ues.reshape(-1, 1), rows).reshape(floors_w.shape)
