"""Rounds of best response, on many drops at a time.

Each drop in play has a lane. A UE moves in all lanes at once, so that its divisions and
logarithms become vector instructions. No lane's result depends on another's.
"""

import math
from typing import NamedTuple

import numpy as np

from d2d_baselines.water_filling import Goal, water_fill
from d2d_env.arrays import Array
from d2d_env.compiled import kernel, uncounted
from d2d_env.elementary import log
from d2d_env.physics import Radio, ue_links

_MAX_LANES = 64
_FEW_LANES = 8
_MAX_GAINS = 2**20  # In all lanes together, unless one drop alone has more.
_DINKELBACH_STEPS = 6
_OPEN = -1.0  # In place of a level that has not settled yet.


class _Lanes(NamedTuple):
    """The drops in play, along the last axis, and scratch."""

    gains: Array  # (channel, receiver, transmitter, lane)
    powers_w: Array  # (channel, link, lane)
    levels_w: Array  # (UE, lane): the last water level, or 0.
    largest_moves_w: Array  # In this round.
    floors_w: Array  # (channel, lane), of the UE that moves.
    chosen_w: Array  # Likewise.
    by_lane: Array
    by_channel: Array


@uncounted
def _cover_lowest_floor(levels_w: Array, floors_w: Array, depth_w: float, lowest_w: Array) -> None:
    """Dinkelbach's steps need some water to start from. `lowest_w` is scratch."""
    for lane in range(len(levels_w)):
        lowest_w[lane] = np.inf
    for k in range(len(floors_w)):
        for lane in range(len(levels_w)):
            lowest_w[lane] = min(lowest_w[lane], floors_w[k, lane])
    for lane in range(len(levels_w)):
        if levels_w[lane] <= lowest_w[lane]:
            levels_w[lane] = lowest_w[lane] + depth_w


@uncounted
def _refine_levels(
    levels_w: Array,
    floors_w: Array,
    overhead_w: float,
    max_power_w: float,
    min_rate: float,
    work: Array,
) -> None:
    """Dinkelbach steps to each lane's level of best EE, which beat the closed form from nearby.

    `floors_w` is (channels, lanes). A level ends at 0 where a limit binds or the steps do not
    settle. `work` is (3, lanes) of scratch.
    """
    power_w, excess, settled_w = work[0], work[1], work[2]
    n_lanes, min_nats = len(levels_w), math.log(2.0) * min_rate
    _cover_lowest_floor(levels_w, floors_w, overhead_w / 4, work[0])
    for lane in range(n_lanes):
        power_w[lane], excess[lane], settled_w[lane] = 0.0, 0.0, _OPEN
    for _ in range(_DINKELBACH_STEPS):
        for k in range(len(floors_w)):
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


@uncounted
def _fill_floors(
    noise_w: float, lanes: _Lanes, n_lanes: int, link: int, first: int, last: int
) -> None:
    for k in range(first, last):
        floors_w, powers_w, gains = (
            lanes.floors_w[k - first],
            lanes.powers_w[k],
            lanes.gains[k, link],
        )
        for lane in range(n_lanes):
            floors_w[lane] = noise_w
        if n_lanes < _FEW_LANES:  # The same sums in the same order, with the long loop inside.
            for lane in range(n_lanes):
                heard_w = noise_w
                for tx in range(len(gains)):
                    if tx != link:
                        heard_w += powers_w[tx, lane] * gains[tx, lane]
                floors_w[lane] = heard_w
        else:
            for tx in range(len(gains)):
                if tx != link:
                    for lane in range(n_lanes):
                        floors_w[lane] += powers_w[tx, lane] * gains[tx, lane]
        for lane in range(n_lanes):
            floors_w[lane] = abs(floors_w[lane] / gains[link, lane])


@uncounted
def _move(ue: int, radio: Radio, lanes: _Lanes, n_lanes: int, step_size: float) -> None:
    """Move one UE towards its best response, in every lane."""
    n_channels, n_links = lanes.powers_w.shape[:2]
    link, first, last = ue_links(ue, n_links - 1, n_channels)
    _fill_floors(radio.noise_power_w, lanes, n_lanes, link, first, last)
    floors_w, levels_w = lanes.floors_w[: last - first], lanes.levels_w[ue, :n_lanes]
    overhead_w = radio.pa_efficiency * radio.circuit_w[ue]
    limits = (overhead_w, radio.max_power_w[ue], radio.min_rate[ue])
    _refine_levels(levels_w, floors_w, *limits, lanes.by_lane)
    chosen_w = lanes.chosen_w
    for k in range(len(floors_w)):
        for lane in range(n_lanes):
            chosen_w[k, lane] = max(0.0, levels_w[lane] - floors_w[k, lane])
    one_floors_w, one_chosen_w = lanes.by_channel[0], lanes.by_channel[1]
    work = lanes.by_channel[2:]
    for lane in range(n_lanes):
        if levels_w[lane] == 0:
            for k in range(len(floors_w)):
                one_floors_w[k] = floors_w[k, lane]
            water_fill(Goal.BEST_EE.value, one_floors_w, len(floors_w), *limits, work, one_chosen_w)
            for k in range(len(floors_w)):
                chosen_w[k, lane] = one_chosen_w[k]
    for k in range(len(floors_w)):
        powers_w, moves_w = lanes.powers_w[first + k, link], lanes.largest_moves_w
        for lane in range(n_lanes):
            moves_w[lane] = max(moves_w[lane], abs(chosen_w[k, lane] - powers_w[lane]))
            powers_w[lane] = (1.0 - step_size) * powers_w[lane] + step_size * chosen_w[k, lane]


@uncounted
def _load(lanes: _Lanes, lane: int, gains: Array, powers_w: Array) -> None:
    n_channels, n_links = powers_w.shape
    at = np.uint64(lane)
    for k in range(n_channels):
        for tx in range(n_links):
            lanes.powers_w[k, tx, at] = powers_w[k, tx]
            for rx in range(n_links):
                lanes.gains[k, rx, tx, at] = gains[k, tx, rx]


@uncounted
def _store(lanes: _Lanes, lane: int, powers_w: Array) -> None:
    for k in range(len(powers_w)):
        for tx in range(powers_w.shape[1]):
            powers_w[k, tx] = lanes.powers_w[k, tx, np.uint64(lane)]


@kernel
def play_rounds(
    start: int,
    stop: int,
    radio: Radio,
    gains: Array,
    powers_w: Array,
    rounds: Array,
    n_rounds: int,
    step_size: float,
    tolerance_w: float,
) -> None:
    """The paper's order of moves, cellular UEs and then each pair, until nobody moves."""
    n_channels, n_links = powers_w.shape[1:]
    n_ues = len(radio.circuit_w)
    width = max(1, min(stop - start, _MAX_LANES, _MAX_GAINS // (n_channels * n_links**2)))
    lanes = _Lanes(
        np.empty((n_channels, n_links, n_links, width)),
        np.empty((n_channels, n_links, width)),
        np.empty((n_ues, width)),
        np.empty(width),
        np.empty((n_channels, width)),
        np.empty((n_channels, width)),
        np.empty((3, width)),
        np.empty((4, n_channels)),
    )
    drops, levels_w = np.empty(width, np.int64), lanes.levels_w
    n_lanes = min(width, stop - start)
    for lane in range(n_lanes):
        drops[lane], levels_w[:, lane] = start + lane, 0.0
        _load(lanes, lane, gains[start + lane], powers_w[start + lane])
    next_drop = start + n_lanes
    while n_lanes:
        lanes.largest_moves_w[:] = 0.0
        for turn in range(n_ues):
            _move((turn + n_links - 1) % n_ues, radio, lanes, n_lanes, step_size)
        for lane in range(n_lanes - 1, -1, -1):
            drop = drops[lane]
            rounds[drop] += 1
            if lanes.largest_moves_w[lane] > tolerance_w and rounds[drop] < n_rounds:
                continue
            _store(lanes, lane, powers_w[drop])
            if next_drop < stop:
                drop, levels_w[:, lane] = next_drop, 0.0
                next_drop += 1
            else:  # The last lane takes the finished one's place.
                n_lanes -= 1
                drop = drops[n_lanes]
                _store(lanes, n_lanes, powers_w[drop])
                for ue in range(n_ues):
                    levels_w[ue, lane] = levels_w[ue, n_lanes]
            drops[lane] = drop
            _load(lanes, lane, gains[drop], powers_w[drop])
