"""One UE's water-filling, p[k] = max(0, level - floor[k]) [30, 33], at three levels.

Levels are worked out relative to the lowest floor. In a deep fade the floor dwarfs the power, and
`level - floor` would keep none of its digits.
"""

import enum
import math

import numpy as np

from d2d_env.arrays import Array
from d2d_env.compiled import inlined, kernel, run_over_drops, uncounted
from d2d_env.elementary import expm1


class Goal(enum.IntEnum):
    """What a UE aims for. Each keeps the cap, and spends it when the rate is out of reach."""

    BEST_EE = 0
    BEST_RATE = 1
    LEAST_POWER = 2


@inlined
def sort_floors(floors_w: Array, n_channels: int, work: Array) -> int:
    """Put the live floors in rising order in `work[0]` and ln(floor / lowest) in `work[1]`."""
    n_live = 0
    for k in range(n_channels):
        floor_w = floors_w[k]
        if abs(floor_w) < 1e200:
            place = n_live
            while place > 0 and work[0, place - 1] > floor_w:
                work[0, place] = work[0, place - 1]
                place -= 1
            work[0, place] = floor_w
            n_live += 1
    work[1, 0] = 0.0
    for m in range(1, n_live):
        work[1, m] = math.log(work[0, m] / work[0, 0])
    return n_live


@inlined
def cap_depth_w(work: Array, n_live: int, max_power_w: float) -> float:
    """How far above the lowest floor the water stands when it holds the whole cap."""
    total_w, m = max_power_w, 1
    while m < n_live and total_w > m * (work[0, m] - work[0, 0]):
        total_w += work[0, m] - work[0, 0]
        m += 1
    return total_w / m


@inlined
def qos_log_level(work: Array, n_live: int, min_rate: float) -> float:
    """ln(level / lowest floor) at which the rate is exactly `min_rate`."""
    total, m = min_rate * math.log(2.0), 1
    while m < n_live and total > m * work[1, m]:
        total += work[1, m]
        m += 1
    return total / m


@kernel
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


@inlined
def ee_log_level(work: Array, n_live: int, overhead_w: float) -> float:
    """ln(level / lowest floor) at Dinkelbach's fixed point [24], with no limit binding.

    `overhead_w` is the amplifier's efficiency times the circuit power.
    """
    lowest_w = work[0, 0]
    log_sum, gap_sum_w, m = 0.0, 0.0, 1
    while m < n_live:
        gap_w = work[0, m] - lowest_w
        if work[0, m] * (m * work[1, m] - log_sum) - (m * gap_w - gap_sum_w) >= overhead_w:
            break  # EE is already falling when the water reaches this floor.
        log_sum += work[1, m]
        gap_sum_w += gap_w
        m += 1
    mean_gap_w = lowest_w * expm1(log_sum / m) if m > 1 else 0.0  # Of the geometric mean.
    z = (overhead_w - gap_sum_w + m * mean_gap_w) / (m * (lowest_w + mean_gap_w))
    return log_sum / m + _one_plus_lambert_w(z)


@uncounted
def water_fill(
    goal: int,
    floors_w: Array,
    n_channels: int,
    overhead_w: float,
    max_power_w: float,
    min_rate: float,
    work: Array,
    powers_w: Array,
) -> None:
    """Solve [16] or [20] into `powers_w[:n_channels]`. `work` is (2, n_channels) of scratch."""
    n_live = sort_floors(floors_w, n_channels, work)
    if n_live == 0:
        for k in range(n_channels):
            powers_w[k] = 0.0
        return
    depth_w = cap_depth_w(work, n_live, max_power_w)
    if goal != Goal.BEST_RATE.value:
        log_level = qos_log_level(work, n_live, min_rate)
        if goal == Goal.BEST_EE.value:
            log_level = max(log_level, ee_log_level(work, n_live, overhead_w))
        depth_w = min(depth_w, work[0, 0] * expm1(min(log_level, 700.0)))
    for k in range(n_channels):
        powers_w[k] = max(0.0, depth_w - abs(floors_w[k] - work[0, 0]))


@kernel
def _fill_rows(
    start: int, stop: int, goal: int, floors_w: Array, limits: Array, powers_w: Array
) -> None:
    n_channels = floors_w.shape[1]
    work = np.empty((2, n_channels))
    for row in range(start, stop):
        overhead_w, cap_w, min_rate = limits[row, 0], limits[row, 1], limits[row, 2]
        water_fill(
            goal, floors_w[row], n_channels, overhead_w, cap_w, min_rate, work, powers_w[row]
        )


def fill_floors(
    goal: Goal,
    floors_w: Array,
    overhead_w: float | Array,
    max_power_w: float | Array,
    min_rate: float | Array,
) -> Array:
    """`water_fill` for floors (..., channels), with limits that broadcast to (...)."""
    rows = np.array(floors_w, np.float64, order="C").reshape(-1, floors_w.shape[-1])
    limits = np.empty((*floors_w.shape[:-1], 3))
    limits[..., 0], limits[..., 1], limits[..., 2] = overhead_w, max_power_w, min_rate
    powers_w = np.empty_like(rows)
    work_per_row = 30 * rows.shape[1]
    run_over_drops(
        _fill_rows, len(rows), work_per_row, int(goal), rows, limits.reshape(-1, 3), powers_w
    )
    return powers_w.reshape(floors_w.shape)
