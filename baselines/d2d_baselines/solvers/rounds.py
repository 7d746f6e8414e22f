"""Rounds of best response on many drops at a time, ten times as fast as plain `water_fill`.

Each drop in play has a *lane*: an index on the last axis of the arrays. A UE moves in all lanes at
once, so that its divisions and logarithms become vector instructions. When a drop is finished, the
next drop takes its lane. No lane's result depends on another's.
"""

from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.solvers.certificate import SETTLED_RESIDUAL
from d2d_baselines.solvers.lane_levels import NO_LEVEL, refine_levels
from d2d_baselines.solvers.water_filling import CHANNEL, Goal, water_fill
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import inlined, kernel, subroutine
from d2d_env.physics.equations import CONSUMPTION_IS_LINEAR

_MAX_LANES = 64
_FEW_LANES = 8  # With fewer lanes, vectorising over the lanes is not worthwhile.
_MAX_GAINS = 2**20  # The lanes hold at most this many gains in all, but always at least one drop.


class RoundSettings(NamedTuple):
    noise_w: float
    max_rounds: int
    step_size: float  # The share of the way to its best response that a UE moves in its turn.


class _Lanes(NamedTuple):
    """The drops in play. The *mover* is the UE whose turn it is."""

    drop: Array  # (lane,): which drop of the batch is in the lane.
    gains: Array  # (channel, receiver, transmitter, lane)
    powers_w: Array  # (channel, link, lane)
    levels_w: Array  # (UE, lane): the UE's last water level, or `NO_LEVEL`.
    is_moving: Array  # (lane,): whether any UE has been far from its best response in this round.
    floors_w: Array  # (channel, lane): the mover's floors.
    response_w: Array  # (channel, lane): the mover's best response.
    excess_w: Array  # (lane,): the mover's distance from that response, minus the tolerance.


def play_rounds(
    ues: Array, settings: RoundSettings, gains: Array, powers_w: Array, rounds: Array
) -> None:
    """Let `ues` move in their order until they settle, for at most `max_rounds` rounds.

    `powers_w` changes in place, and `rounds` counts the rounds of each drop.
    """
    n_drops, n_channels, n_links = powers_w.shape
    n_affordable = max(1, _MAX_GAINS // (n_channels * n_links**2))
    n_lanes = min(n_drops, _MAX_LANES, n_affordable)
    lanes = _Lanes(
        drop=np.arange(n_lanes),
        gains=gains[:n_lanes].transpose(1, 3, 2, 0).copy(),
        powers_w=powers_w[:n_lanes].transpose(1, 2, 0).copy(),
        levels_w=np.full((len(ues), n_lanes), NO_LEVEL),
        is_moving=np.zeros(n_lanes, bool),
        floors_w=np.empty((n_channels, n_lanes)),
        response_w=np.empty((n_channels, n_lanes)),
        excess_w=np.zeros(n_lanes),
    )
    channels = np.empty(n_channels, CHANNEL)
    _play_in_lanes(lanes, channels, ues, settings, gains, powers_w, rounds)


@kernel
def _play_in_lanes(
    lanes: _Lanes,
    channels: Array,
    ues: Array,
    settings: RoundSettings,
    gains: Array,
    powers_w: Array,
    rounds: Array,
) -> None:
    """Play every drop of the batch to its end. The first drops are in their lanes already."""
    n_lanes = len(lanes.drop)
    next_drop = n_lanes
    while n_lanes:
        _play_one_round(lanes, n_lanes, channels, ues, settings)

        # Go backwards, so that a drop moved out of the last lane has already been checked.
        for lane in range(n_lanes - 1, -1, -1):
            drop = lanes.drop[lane]
            was_moving = lanes.is_moving[lane]
            lanes.is_moving[lane] = False
            rounds[drop] += 1
            if was_moving and rounds[drop] < settings.max_rounds:
                continue

            _store_powers(lanes.powers_w, lane, powers_w, drop)
            if next_drop < len(gains):  # A waiting drop takes the free lane.
                lanes.drop[lane] = next_drop
                next_drop += 1
                for turn in range(len(ues)):
                    lanes.levels_w[turn, lane] = NO_LEVEL
            else:  # The drop in the last lane moves to the free lane, and the last lane closes.
                last_lane = n_lanes - 1
                n_lanes -= 1
                lanes.drop[lane] = lanes.drop[last_lane]
                _store_powers(lanes.powers_w, last_lane, powers_w, lanes.drop[last_lane])
                for turn in range(len(ues)):
                    lanes.levels_w[turn, lane] = lanes.levels_w[turn, last_lane]
            _load_drop(gains, powers_w, lanes.drop[lane], lanes.gains, lanes.powers_w, lane)


@inlined
def _play_one_round(
    lanes: _Lanes, n_lanes: int, channels: Array, ues: Array, settings: RoundSettings
) -> None:
    """Give each UE one turn, in the first `n_lanes` lanes."""
    for turn in range(len(ues)):
        ue = ues[turn]
        levels_w = lanes.levels_w[turn, :n_lanes]
        _find_floors(settings.noise_w, ue, n_lanes, lanes.gains, lanes.powers_w, lanes.floors_w)
        if CONSUMPTION_IS_LINEAR:
            refine_levels(ue, lanes.floors_w, levels_w)
        _find_response(ue, levels_w, lanes.floors_w, channels, lanes.response_w)
        _step_towards_response(ue, settings.step_size, n_lanes, lanes)


@subroutine
def _find_floors(
    noise_w: float, ue: Any, n_lanes: int, gains: Array, powers_w: Array, floors_w: Array
) -> None:
    """Fill in the UE's floors, (channel, lane): its interference plus noise, over its own gain."""
    link = ue.link
    n_links = powers_w.shape[1]
    for own_k in range(ue.n_channels):
        k = ue.first_channel + own_k

        # Both branches add the same terms in the same order. Each puts its longer loop innermost.
        if n_lanes < _FEW_LANES:
            for lane in range(n_lanes):
                interference_w = noise_w
                for tx in range(n_links):
                    if tx != link:
                        interference_w += powers_w[k, tx, lane] * gains[k, link, tx, lane]
                floors_w[own_k, lane] = interference_w
        else:
            for lane in range(n_lanes):
                floors_w[own_k, lane] = noise_w
            for tx in range(n_links):
                if tx != link:
                    for lane in range(n_lanes):
                        floors_w[own_k, lane] += powers_w[k, tx, lane] * gains[k, link, tx, lane]

        for lane in range(n_lanes):
            floors_w[own_k, lane] = abs(floors_w[own_k, lane] / gains[k, link, link, lane])


@inlined
def _find_response(
    ue: Any, levels_w: Array, floors_w: Array, channels: Array, response_w: Array
) -> None:
    """Fill in the UE's best response from each lane's level, or by `water_fill` if `NO_LEVEL`."""
    n_lanes = len(levels_w)
    for k in range(ue.n_channels):
        for lane in range(n_lanes):
            response_w[k, lane] = max(0.0, levels_w[lane] - floors_w[k, lane])

    for lane in range(n_lanes):
        if levels_w[lane] == NO_LEVEL:
            for k in range(ue.n_channels):
                channels[k].floor_w = floors_w[k, lane]
            water_fill(Goal.BEST_EE.value, ue, channels)
            for k in range(ue.n_channels):
                response_w[k, lane] = channels[k].power_w


@inlined
def _step_towards_response(ue: Any, step_size: float, n_lanes: int, lanes: _Lanes) -> None:
    """Move the UE towards its best response, and set `is_moving` in each unsettled lane."""
    response_w = lanes.response_w
    excess_w = lanes.excess_w
    for k in range(ue.n_channels):
        powers_w = lanes.powers_w[ue.first_channel + k, ue.link]
        for lane in range(n_lanes):
            tolerated_w = SETTLED_RESIDUAL * response_w[k, lane]
            excess_w[lane] += abs(response_w[k, lane] - powers_w[lane]) - tolerated_w
            powers_w[lane] = (1.0 - step_size) * powers_w[lane] + step_size * response_w[k, lane]

    for lane in range(n_lanes):
        lanes.is_moving[lane] |= excess_w[lane] > 0
        excess_w[lane] = 0.0


@subroutine
def _load_drop(
    gains: Array, powers_w: Array, drop: int, lane_gains: Array, lane_powers_w: Array, lane: int
) -> None:
    """Copy one drop's gains and powers from the batch into a lane."""
    _, n_channels, n_links = powers_w.shape
    for k in range(n_channels):
        for tx in range(n_links):
            lane_powers_w[k, tx, lane] = powers_w[drop, k, tx]
            for rx in range(n_links):
                lane_gains[k, rx, tx, lane] = gains[drop, k, tx, rx]


@subroutine
def _store_powers(lane_powers_w: Array, lane: int, powers_w: Array, drop: int) -> None:
    """Copy a lane's powers back to its drop in the batch."""
    _, n_channels, n_links = powers_w.shape
    for k in range(n_channels):
        for tx in range(n_links):
            powers_w[drop, k, tx] = lane_powers_w[k, tx, lane]
