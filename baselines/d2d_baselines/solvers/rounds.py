"""Rounds of best response, on many drops at a time: `water_filling` made ten times as fast.

Each drop in play has a lane, the last axis of the arrays. A UE moves in all lanes at once, so that
its divisions and logarithms become vector instructions. No lane's result depends on another's.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.solvers.water_filling import CHANNEL, Goal, water_fill
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import inlined, kernel, subroutine
from d2d_env.jit.vector_math import log
from d2d_env.physics.equations import CONSUMPTION_IS_LINEAR

_MAX_LANES = 64
_FEW_LANES = 8
_MAX_GAINS = 2**20  # In all lanes together, unless one drop alone has more.
_DINKELBACH_STEPS = 12
_OPEN = -1.0  # In place of a level that has not settled yet.


class _Lanes(NamedTuple):
    drop: Array
    gains: Array  # (channel, receiver, transmitter, lane)
    powers_w: Array  # (channel, link, lane)
    levels_w: Array  # (UE, lane): the last water level, or 0.
    is_moving: Array  # Whether any UE has been far from its best response in this round.
    floors_w: Array  # (channel, lane), of the UE that moves.
    chosen_w: Array  # Likewise.
    excess_w: Array  # How much further that UE is from the chosen powers than a settled one.


@subroutine
def _fill_floors(
    noise_w: float, ue: Any, n_lanes: int, gains: Array, powers_w: Array, floors_w: Array
) -> None:
    link, n_links = ue.link, powers_w.shape[1]
    for own in range(ue.n_channels):
        k = ue.first_channel + own
        if n_lanes < _FEW_LANES:  # The same sums in the same order, with the long loop inside.
            for lane in range(n_lanes):
                heard_w = noise_w
                for tx in range(n_links):
                    if tx != link:
                        heard_w += powers_w[k, tx, lane] * gains[k, link, tx, lane]
                floors_w[own, lane] = heard_w
        else:
            for lane in range(n_lanes):
                floors_w[own, lane] = noise_w
            for tx in range(n_links):
                if tx != link:
                    for lane in range(n_lanes):
                        floors_w[own, lane] += powers_w[k, tx, lane] * gains[k, link, tx, lane]
        for lane in range(n_lanes):
            floors_w[own, lane] = abs(floors_w[own, lane] / gains[k, link, link, lane])


@subroutine
def _refine_levels(ue: Any, floors_w: Array, levels_w: Array) -> None:
    """Dinkelbach steps to each lane's level of best EE, which beat the closed form from nearby.

    A level ends at 0 where a limit binds or the steps do not settle.
    """
    n_lanes, min_nats = len(levels_w), math.log(2.0) * ue.min_rate
    overhead_w, max_power_w = ue.overhead_w, ue.max_power_w
    # The rate is ln(1 + excess), so that a UE needs one logarithm.
    lowest_w, power_w, excess, settled_w = np.empty((4, n_lanes))
    for lane in range(n_lanes):
        lowest_w[lane], power_w[lane], excess[lane], settled_w[lane] = np.inf, 0.0, 0.0, _OPEN
    for k in range(ue.n_channels):
        for lane in range(n_lanes):
            lowest_w[lane] = min(lowest_w[lane], floors_w[k, lane])
    for lane in range(n_lanes):
        if levels_w[lane] <= lowest_w[lane]:  # The steps need some water to start from.
            levels_w[lane] = lowest_w[lane] + overhead_w / 4
    for _ in range(_DINKELBACH_STEPS):
        for k in range(ue.n_channels):
            for lane in range(n_lanes):
                above_w = max(0.0, levels_w[lane] - floors_w[k, lane])
                sinr = above_w / floors_w[k, lane]
                power_w[lane] += above_w
                excess[lane] += sinr + excess[lane] * sinr
        n_open = 0
        for lane in range(n_lanes):
            nats = log(1.0 + excess[lane])
            level_w = (power_w[lane] + overhead_w) / nats
            # What is left is about the square of the last step.
            is_close = abs(level_w - levels_w[lane]) < 1e-5 * power_w[lane]
            is_free = (power_w[lane] < 0.99 * max_power_w) & (nats > 1.01 * min_nats)
            has_digits = (excess[lane] > 0.01) & (excess[lane] < 1e100)
            found_w = (level_w if is_free else 0.0) if is_close else _OPEN
            if settled_w[lane] == _OPEN:
                settled_w[lane] = found_w if has_digits else 0.0
            n_open += settled_w[lane] == _OPEN
            levels_w[lane], power_w[lane], excess[lane] = level_w, 0.0, 0.0
        if n_open == 0:
            break
    for lane in range(n_lanes):
        levels_w[lane] = max(settled_w[lane], 0.0)


@inlined
def _move(
    ue: Any,
    levels_w: Array,
    step_size: float,
    settled_residual: float,
    lanes: _Lanes,
    channels: Array,
) -> None:
    """Move a UE towards its levels in every lane, or where there is none, by `water_fill`."""
    n_lanes, floors_w, chosen_w = len(levels_w), lanes.floors_w, lanes.chosen_w
    for k in range(ue.n_channels):
        for lane in range(n_lanes):
            chosen_w[k, lane] = max(0.0, levels_w[lane] - floors_w[k, lane])
    for lane in range(n_lanes):
        if levels_w[lane] == 0:
            for k in range(ue.n_channels):
                channels[k].floor_w = floors_w[k, lane]
            water_fill(Goal.BEST_EE.value, ue, channels)
            for k in range(ue.n_channels):
                chosen_w[k, lane] = channels[k].power_w
    excess_w = lanes.excess_w
    for k in range(ue.n_channels):
        powers_w = lanes.powers_w[ue.first_channel + k, ue.link]
        for lane in range(n_lanes):
            allowed_w = settled_residual * chosen_w[k, lane]
            excess_w[lane] += abs(chosen_w[k, lane] - powers_w[lane]) - allowed_w
            powers_w[lane] = (1.0 - step_size) * powers_w[lane] + step_size * chosen_w[k, lane]
    for lane in range(n_lanes):
        lanes.is_moving[lane] |= excess_w[lane] > 0
        excess_w[lane] = 0.0


@subroutine
def _load(
    gains: Array, powers_w: Array, drop: int, lane: int, to_gains: Array, to_w: Array
) -> None:
    _, n_channels, n_links = powers_w.shape
    for k in range(n_channels):
        for tx in range(n_links):
            to_w[k, tx, lane] = powers_w[drop, k, tx]
            for rx in range(n_links):
                to_gains[k, rx, tx, lane] = gains[drop, k, tx, rx]


@subroutine
def _store(from_w: Array, lane: int, drop: int, powers_w: Array) -> None:
    for k in range(powers_w.shape[1]):
        for tx in range(powers_w.shape[2]):
            powers_w[drop, k, tx] = from_w[k, tx, lane]


@kernel
def _play_in_lanes(
    lanes: _Lanes,
    channels: Array,
    turns: Array,
    noise_w: float,
    n_rounds: int,
    step_size: float,
    settled_residual: float,
    gains: Array,
    powers_w: Array,
    rounds: Array,
) -> None:
    n_lanes = next_drop = len(lanes.drop)
    while n_lanes:
        for turn in range(len(turns)):
            ue, levels_w = turns[turn], lanes.levels_w[turn, :n_lanes]
            _fill_floors(noise_w, ue, n_lanes, lanes.gains, lanes.powers_w, lanes.floors_w)
            if CONSUMPTION_IS_LINEAR:
                _refine_levels(ue, lanes.floors_w, levels_w)
            _move(ue, levels_w, step_size, settled_residual, lanes, channels)
        for lane in range(n_lanes - 1, -1, -1):
            drop = lanes.drop[lane]
            is_moving = lanes.is_moving[lane]
            lanes.is_moving[lane] = False
            rounds[drop] += 1
            if is_moving and rounds[drop] < n_rounds:
                continue
            _store(lanes.powers_w, lane, drop, powers_w)
            is_new = next_drop < len(gains)
            if is_new:
                drop, next_drop = next_drop, next_drop + 1
            else:  # The last lane takes the finished one's place.
                n_lanes -= 1
                drop = lanes.drop[n_lanes]
                _store(lanes.powers_w, n_lanes, drop, powers_w)
            for turn in range(len(turns)):
                lanes.levels_w[turn, lane] = 0.0 if is_new else lanes.levels_w[turn, n_lanes]
            lanes.drop[lane] = drop
            _load(gains, powers_w, drop, lane, lanes.gains, lanes.powers_w)


def play_rounds(
    turns: Array,
    rules: tuple[float, int, float, float],
    gains: Array,
    powers_w: Array,
    rounds: Array,
) -> None:
    """The UEs in `turns` move in that order until none does, or the rounds are up.

    `rules` is the noise, the most rounds, the size of a step, and the most residual of a
    settled UE.
    """
    n_drops, n_channels, n_links = powers_w.shape
    width = min(n_drops, _MAX_LANES, max(1, _MAX_GAINS // (n_channels * n_links**2)))
    lanes = _Lanes(
        drop=np.arange(width),
        gains=gains[:width].transpose(1, 3, 2, 0).copy(),
        powers_w=powers_w[:width].transpose(1, 2, 0).copy(),
        levels_w=np.zeros((len(turns), width)),
        is_moving=np.zeros(width, bool),
        floors_w=np.empty((n_channels, width)),
        chosen_w=np.empty((n_channels, width)),
        excess_w=np.zeros(width),
    )
    _play_in_lanes(lanes, np.empty(n_channels, CHANNEL), turns, *rules, gains, powers_w, rounds)
