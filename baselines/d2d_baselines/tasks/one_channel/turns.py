"""Best responses in turn on one drop, where every UE has one channel.

`ues` is the drop's own copy of the UE records, in the order of their turns. Each one's
`first_channel` is the channel that it is on.
"""

import math
from typing import Any

import numpy as np

from d2d_baselines.solvers.certificate import SETTLED_RESIDUAL
from d2d_baselines.solvers.water_filling import CHANNEL, Goal, water_fill
from d2d_baselines.tasks.one_channel.response import TIED_WITHIN
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import absorbed, subroutine
from d2d_env.physics.equations import LOG2_E, consumption_w, sinr

# Rounds, and the size of a step. Whole steps can circle where minimum rates tie links together.
_STAGES = ((25, 1.0), (100, 0.5), (400, 0.15))


def new_scratch() -> Array:
    return np.empty(1, CHANNEL)


@absorbed
def floor_on(k: int, link: int, noise_w: float, gains: Array, powers_w: Array) -> float:
    heard_w = noise_w
    for tx in range(powers_w.shape[1]):
        if tx != link:
            heard_w += powers_w[k, tx] * gains[k, tx, link]
    return heard_w / abs(gains[k, link, link])


@subroutine
def _best_power_w(ue: Any, floor_w: float, scratch: Array) -> float:
    scratch[0].floor_w = floor_w
    water_fill(Goal.BEST_EE.value, ue, scratch)
    return scratch[0].power_w


@absorbed
def _ee(ue: Any, power_w: float, floor_w: float) -> float:
    rate = LOG2_E * math.log1p(sinr(power_w, 1.0, floor_w))
    return rate / consumption_w(power_w, ue.pa_efficiency, ue.circuit_w)


@subroutine
def lowest_floor(ue: Any, noise_w: float, gains: Array, powers_w: Array) -> tuple[int, float]:
    """A pair's best channel, and its floor there."""
    best: Any = np.int64(ue.first_channel)
    best_w = floor_on(best, ue.link, noise_w, gains, powers_w)
    to_beat_w = best_w / (1 + TIED_WITHIN)
    for k in range(len(powers_w)):
        floor_w = floor_on(k, ue.link, noise_w, gains, powers_w)
        if floor_w < to_beat_w:
            best, best_w, to_beat_w = k, floor_w, floor_w
    return best, best_w


@absorbed
def switch(ue: Any, channel: int, powers_w: Array) -> None:
    """The pair takes its power along."""
    power_w, powers_w[ue.first_channel, ue.link] = powers_w[ue.first_channel, ue.link], 0.0
    ue.first_channel, powers_w[channel, ue.link] = channel, power_w


@subroutine
def respond(
    ue: Any, step_size: float, noise_w: float, gains: Array, powers_w: Array, scratch: Array
) -> bool:
    """Step the UE towards its best power on its channel. Return whether it was there already."""
    k, link = ue.first_channel, ue.link
    best_w = _best_power_w(ue, floor_on(k, link, noise_w, gains, powers_w), scratch)
    is_settled = abs(best_w - powers_w[k, link]) <= SETTLED_RESIDUAL * best_w
    powers_w[k, link] = (1 - step_size) * powers_w[k, link] + step_size * best_w
    return is_settled


@subroutine
def settle(
    ues: Array,
    channel: int,
    noise_w: float,
    gains: Array,
    powers_w: Array,
    scratch: Array,
) -> tuple[int, bool]:
    """The UEs on this channel move until none would. Returns the rounds, and if it ended."""
    n_played = 0
    for n_rounds, step_size in _STAGES:
        for _ in range(n_rounds):
            n_played += 1
            is_settled = True
            for ue in ues:
                if ue.first_channel == channel:
                    is_settled &= respond(ue, step_size, noise_w, gains, powers_w, scratch)
            if is_settled:
                return n_played, True
    return n_played, False


@subroutine
def distance_from_best(
    ue: Any, is_pair: bool, noise_w: float, gains: Array, powers_w: Array, scratch: Array
) -> float:
    """The UE's regret. An EE above its best response's, by a missed rate, counts as one below."""
    k, link = ue.first_channel, ue.link
    floor_w = floor_on(k, link, noise_w, gains, powers_w)
    lowest_w = lowest_floor(ue, noise_w, gains, powers_w)[1] if is_pair else floor_w
    best_ee = _ee(ue, _best_power_w(ue, lowest_w, scratch), lowest_w)
    return abs(1 - _ee(ue, powers_w[k, link], floor_w) / best_ee) if best_ee > 0 else 0.0
