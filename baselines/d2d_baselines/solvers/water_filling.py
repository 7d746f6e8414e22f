"""One UE's water-filling: p[k] = max(0, level - floor[k]) [30, 33].

Three water levels matter: the level that spends the cap, the level that just meets the minimum
rate, and the level of best EE.

Each level is computed relative to the lowest floor: as a *depth*, level - lowest floor, or as a
*log level*, ln(level / lowest floor). In a deep fade the floor dwarfs the power, and a plain
`level - floor` would lose all of the power's significant digits.

Numbers in brackets are the paper's equations.
"""

import enum
import math
from typing import Any

import numpy as np

from d2d_baselines.solvers.lambert_w import one_plus_lambert_w
from d2d_baselines.solvers.ues import UE, record_dtype, set_energy_model
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import absorbed, kernel, subroutine
from d2d_env.jit.threads import run_over_drops
from d2d_env.jit.vector_math import expm1
from d2d_env.physics.equations import CONSUMPTION_IS_LINEAR, consumption_w, marginal_efficiency

DEAD_FLOOR_W = 1e200  # A channel with a higher floor carries nothing. Any other channel is *live*.
_N_BISECTIONS = 60  # This is enough to find a level to full precision.
_MAX_LOG_LEVEL = 700.0  # The exponential overflows a little above this.


class Goal(enum.IntEnum):
    """The aim of a UE's water-filling. Under every goal, the UE stays within its cap.

    A UE whose minimum rate is out of reach spends the whole cap.
    """

    BEST_EE = 0
    BEST_RATE = 1
    LEAST_POWER = 2


# The kernels work in an array of these records. A UE uses the first `n_channels` records.
CHANNEL = record_dtype(
    floor_w=float,  # The input of water-filling.
    power_w=float,  # The output of water-filling.
    sorted_w=float,  # The floors of the live channels, in rising order.
    log_ratio=float,  # ln(sorted floor / lowest floor)
)


@absorbed
def sort_floors(channels: Array, n_channels: int) -> int:
    """Fill in `sorted_w` and `log_ratio` from `floor_w`, and return how many channels are live."""
    n_live = 0
    for k in range(n_channels):
        floor_w = channels[k].floor_w
        if abs(floor_w) < DEAD_FLOOR_W:
            place = n_live
            while place > 0 and channels[place - 1].sorted_w > floor_w:
                channels[place].sorted_w = channels[place - 1].sorted_w
                place -= 1
            channels[place].sorted_w = floor_w
            n_live += 1

    channels[0].log_ratio = 0.0
    for rank in range(1, n_live):
        channels[rank].log_ratio = math.log(channels[rank].sorted_w / channels[0].sorted_w)
    return n_live


@absorbed
def cap_depth_w(channels: Array, n_live: int, max_power_w: float) -> float:
    """Return the depth at which the powers add up to the cap. The floors must be sorted."""
    lowest_w = channels[0].sorted_w
    total_w = max_power_w
    n_filled = 1
    while n_filled < n_live and total_w > n_filled * (channels[n_filled].sorted_w - lowest_w):
        total_w += channels[n_filled].sorted_w - lowest_w
        n_filled += 1
    return total_w / n_filled


@absorbed
def qos_log_level(channels: Array, n_live: int, min_rate: float) -> float:
    """Return the log level at which the rate is exactly `min_rate`. The floors must be sorted."""
    total_nats = min_rate * math.log(2.0)
    n_filled = 1
    while n_filled < n_live and total_nats > n_filled * channels[n_filled].log_ratio:
        total_nats += channels[n_filled].log_ratio
        n_filled += 1
    return total_nats / n_filled


@subroutine
def ee_log_level(channels: Array, n_live: int, overhead_w: float) -> float:
    """Return the log level at Dinkelbach's fixed point [24], if no limit binds.

    The floors must be sorted. This closed form holds only for a linear consumption.
    """
    lowest_w = channels[0].sorted_w

    # Find the channels that get power, by raising the level from one floor to the next. A floor's
    # gap is its height above the lowest floor.
    n_filled = 1
    log_sum = 0.0
    gap_sum_w = 0.0
    while n_filled < n_live:
        floor_w = channels[n_filled].sorted_w
        log_ratio = channels[n_filled].log_ratio
        gap_w = floor_w - lowest_w
        nats_at_floor = n_filled * log_ratio - log_sum
        power_at_floor_w = n_filled * gap_w - gap_sum_w
        if floor_w * nats_at_floor - power_at_floor_w >= overhead_w:
            break  # The EE is already falling when the level reaches this floor.
        log_sum += log_ratio
        gap_sum_w += gap_w
        n_filled += 1

    # Let G, `mean_floor_w`, be the geometric mean of those channels' floors. Then v = ln(level / G)
    # solves e^v (v - 1) + 1 = z, for the z below.
    mean_log_ratio = log_sum / n_filled
    mean_gap_w = lowest_w * expm1(mean_log_ratio) if n_filled > 1 else 0.0
    mean_floor_w = lowest_w + mean_gap_w
    z = (overhead_w - gap_sum_w + n_filled * mean_gap_w) / (n_filled * mean_floor_w)
    return mean_log_ratio + one_plus_lambert_w(z)


@subroutine
def _bisect_ee_log_level(channels: Array, n_live: int, ue: Any) -> float:
    """Return the log level of best EE, for any consumption under which the EE rises, then falls."""
    lowest_w = channels[0].sorted_w
    low = 0.0
    high = math.log1p(ue.max_power_w / lowest_w)
    for _ in range(_N_BISECTIONS):
        log_level = (low + high) / 2
        nats = 0.0
        power_w = 0.0
        for rank in range(n_live):
            channel_nats = max(0.0, log_level - channels[rank].log_ratio)
            nats += channel_nats
            power_w += channels[rank].sorted_w * math.expm1(channel_nats)

        # One more watt adds 1 / level nats, and draws 1 / efficiency watts. The EE rises while
        # that watt adds a larger share to the rate than to the consumption.
        level_w = lowest_w * math.exp(log_level)
        drawn_w = consumption_w(power_w, ue.pa_efficiency, ue.circuit_w)
        efficiency = marginal_efficiency(power_w, ue.pa_efficiency)
        if efficiency * drawn_w > level_w * nats:
            low = log_level
        else:
            high = log_level
    return (low + high) / 2


@subroutine
def water_fill(goal: int, ue: Any, channels: Array) -> None:
    """Solve [16] or [20] for one `UE` record: fill in its channels' `power_w` from `floor_w`."""
    n_live = sort_floors(channels, ue.n_channels)
    lowest_w = channels[0].sorted_w
    depth_w = cap_depth_w(channels, n_live, ue.max_power_w)

    if n_live and goal != Goal.BEST_RATE.value:
        log_level = qos_log_level(channels, n_live, ue.min_rate)
        if goal == Goal.BEST_EE.value:
            if CONSUMPTION_IS_LINEAR:
                log_level = max(log_level, ee_log_level(channels, n_live, ue.overhead_w))
            else:
                log_level = max(log_level, _bisect_ee_log_level(channels, n_live, ue))
        wanted_depth_w = lowest_w * expm1(min(log_level, _MAX_LOG_LEVEL))
        depth_w = min(depth_w, wanted_depth_w)

    for k in range(ue.n_channels):
        gap_w = abs(channels[k].floor_w - lowest_w)
        channels[k].power_w = max(0.0, depth_w - gap_w) if n_live else 0.0


@kernel
def _water_fill_links(
    goal: int, channels: Array, ues: Array, floors_w: Array, powers_w: Array
) -> None:
    """Fill in `powers_w`. `ues` has a row for each drop, or one row that all drops share."""
    for drop in range(len(floors_w)):
        row = drop if len(ues) > 1 else 0
        for index in range(ues.shape[1]):
            ue = ues[row, index]
            for k in range(ue.n_channels):
                channels[k].floor_w = floors_w[drop, ue.first_channel + k, ue.link]
            water_fill(goal, ue, channels)
            for k in range(ue.n_channels):
                powers_w[drop, ue.first_channel + k, ue.link] = channels[k].power_w


def water_fill_links(goal: Goal, ues: Array, floors_w: Array) -> Array:
    """Return every UE's water-filling powers, (drops, K, links), for floors of that shape.

    `ues` holds `UE` records, as (UEs,) or (drops, UEs).
    """

    def fill_part(part_ues: Array, part_floors_w: Array, part_powers_w: Array) -> None:
        channels = np.empty(floors_w.shape[1], CHANNEL)  # Each thread needs its own array.
        _water_fill_links(int(goal), channels, part_ues, part_floors_w, part_powers_w)

    powers_w = np.empty_like(floors_w)
    work_per_drop = 30 * floors_w[:1].size
    if ues.ndim == 1:
        run_over_drops(fill_part, work_per_drop, (ues[None],), floors_w, powers_w)
    else:
        run_over_drops(fill_part, work_per_drop, (), ues, floors_w, powers_w)
    return powers_w


def water_fill_floors(
    goal: Goal,
    floors_w: Array,
    max_power_w: float | Array,
    min_rate: float | Array = 0.0,
    *,
    pa_efficiency: float = 1.0,
    circuit_w: float = 0.0,
) -> Array:
    """Return the water-filling powers of independent UEs. Floors and powers are (..., channels).

    The cap and the minimum rate broadcast to (...). Only the goal `BEST_EE` depends on
    `pa_efficiency` and `circuit_w`.
    """
    n_channels = floors_w.shape[-1]
    ues = np.zeros(floors_w.shape[:-1], UE)
    ues["n_channels"] = n_channels
    ues["max_power_w"] = max_power_w
    ues["min_rate"] = min_rate
    set_energy_model(ues, pa_efficiency, circuit_w)

    # `water_fill_links` expects drops, so each UE is passed as a separate drop with one link.
    link_floors_w = np.array(floors_w, np.float64, order="C").reshape(-1, n_channels, 1)
    powers_w = water_fill_links(goal, ues.reshape(-1, 1), link_floors_w)
    return powers_w.reshape(floors_w.shape)
