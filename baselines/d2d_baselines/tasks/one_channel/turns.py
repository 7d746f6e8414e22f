"""Best responses in turn on one drop, where every UE has one channel.

Each drop has its own copy of the `UE` records, in the order of their turns. In that copy, a UE's
`first_channel` is the channel that it is on now.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.solvers.certificate import SETTLED_RESIDUAL
from d2d_baselines.solvers.water_filling import Goal, water_fill
from d2d_baselines.tasks.one_channel.response import TIED_WITHIN
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import absorbed, subroutine
from d2d_env.physics.equations import LOG2_E, consumption_w, sinr

# Full steps can cycle if minimum rates couple the links. So the powers on a channel go
# through these stages of (rounds, step size) until they settle.
_STAGES = ((25, 1.0), (100, 0.5), (400, 0.15))


class DropInPlay(NamedTuple):
    """One drop, whose powers change as the UEs move."""

    noise_w: float
    gains: Array  # (K, tx, rx)
    powers_w: Array  # (K, links)
    scratch: Array  # One `CHANNEL` record, for `water_fill`.


class ChannelFloor(NamedTuple):
    """A channel, and a UE's floor on it."""

    channel: int
    floor_w: float


@absorbed
def _floor_w(drop: DropInPlay, k: int, link: int) -> float:
    """Return the link's interference plus noise on channel k, over its own gain."""
    interference_w = drop.noise_w
    for tx in range(drop.powers_w.shape[1]):
        if tx != link:
            interference_w += drop.powers_w[k, tx] * drop.gains[k, tx, link]
    return interference_w / abs(drop.gains[k, link, link])


@subroutine
def _best_power_w(ue: Any, floor_w: float, scratch: Array) -> float:
    """Return the UE's best response on a single channel with this floor."""
    scratch[0].floor_w = floor_w
    water_fill(Goal.BEST_EE.value, ue, scratch)
    return scratch[0].power_w


@absorbed
def _ee(ue: Any, power_w: float, floor_w: float) -> float:
    """Return the UE's EE at this power, on a single channel with this floor."""
    own_gain = 1.0  # The floor is already divided by the true gain.
    rate = LOG2_E * math.log1p(sinr(power_w, own_gain, floor_w))
    return rate / consumption_w(power_w, ue.pa_efficiency, ue.circuit_w)


@subroutine
def lowest_floor(drop: DropInPlay, pair: Any) -> ChannelFloor:
    """Return the pair's best channel, and its floor there. Its present channel wins a tie."""
    best_channel: Any = np.int64(pair.first_channel)
    lowest_w = _floor_w(drop, best_channel, pair.link)
    floor_to_beat_w = lowest_w / (1 + TIED_WITHIN)
    for k in range(len(drop.powers_w)):
        floor_w = _floor_w(drop, k, pair.link)
        if floor_w < floor_to_beat_w:
            best_channel = k
            lowest_w = floor_w
            floor_to_beat_w = floor_w
    return ChannelFloor(best_channel, lowest_w)


@absorbed
def switch_channel(drop: DropInPlay, pair: Any, channel: int) -> None:
    """Move the pair to this channel, at the same power."""
    power_w = drop.powers_w[pair.first_channel, pair.link]
    drop.powers_w[pair.first_channel, pair.link] = 0.0
    drop.powers_w[channel, pair.link] = power_w
    pair.first_channel = channel


@subroutine
def step_power(drop: DropInPlay, ue: Any, step_size: float) -> bool:
    """Move the UE's power towards its best response. Return whether it had already settled."""
    k = ue.first_channel
    link = ue.link
    best_w = _best_power_w(ue, _floor_w(drop, k, link), drop.scratch)
    power_w = drop.powers_w[k, link]
    drop.powers_w[k, link] = (1 - step_size) * power_w + step_size * best_w
    return abs(best_w - power_w) <= SETTLED_RESIDUAL * best_w


@subroutine
def settle_channel(drop: DropInPlay, ues: Array, channel: int) -> tuple[int, bool]:
    """Let the UEs on this channel take turns. Return (rounds played, whether they settled)."""
    n_rounds_played = 0
    for n_rounds, step_size in _STAGES:
        for _ in range(n_rounds):
            n_rounds_played += 1
            is_settled = True
            for ue in ues:
                if ue.first_channel == channel:
                    is_settled &= step_power(drop, ue, step_size)
            if is_settled:
                return n_rounds_played, True
    return n_rounds_played, False


@subroutine
def unsigned_regret(drop: DropInPlay, ue: Any, is_pair: bool) -> float:
    """Return |1 - the UE's EE / the EE of its best response|, or 0 if that best EE is 0.

    A UE can beat its best response's EE by missing its minimum rate. That counts as regret too.
    """
    k = ue.first_channel
    floor_w = _floor_w(drop, k, ue.link)
    lowest_w = lowest_floor(drop, ue).floor_w if is_pair else floor_w
    best_w = _best_power_w(ue, lowest_w, drop.scratch)
    best_ee = _ee(ue, best_w, lowest_w)
    if best_ee > 0:
        ee = _ee(ue, drop.powers_w[k, ue.link], floor_w)
        return abs(1 - ee / best_ee)
    return 0.0
