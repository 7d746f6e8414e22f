"""Kicks: the moves that pricing cannot make, because each of their halves alone is a loss.

A kick gives a channel to one link and silences its closest rivals there. Those concerned then take
turns at pricing, and the result stays if it is better. The rest of the network is left as it is,
so a gain in one corner is not lost to a change in another.
"""

import math

import numpy as np

from d2d_baselines.solvers.pricing import move, rate_divisor, set_power
from d2d_baselines.solvers.ues import record
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import absorbed, kernel
from d2d_env.jit.selection import find_largest
from d2d_env.jit.vector_math import log1p
from d2d_env.physics.equations import LOG2_E, sinr
from d2d_env.scenario.radio import Radio

_KICK = record(
    channel=np.int64,
    link=np.int64,
    n_silenced=np.int64,
    leaves_others=np.bool_,
    pinned_link=np.int64,
)
_MOST_KICKS = 128
_N_RIVALS = 4
_N_PASSES = 2
_NEARLY_KEPT = 0.98  # Of a kept rate. The sweeps after the kicks make up the rest.


def draw_kicks(
    random: np.random.Generator, powers_shape: tuple[int, int], pinned: int = -1
) -> Array:
    """One for each link, up to a limit. None disturbs the link at the flat place `pinned`."""
    n_passes = 1 if pinned < 0 else 4  # Around a pinned link, a channel is filled from nothing.
    places = np.concatenate([random.permutation(math.prod(powers_shape)) for _ in range(n_passes)])
    places = places[places != pinned][:_MOST_KICKS]
    kicks = np.empty(len(places), _KICK)
    kicks["channel"], kicks["link"] = np.divmod(places, powers_shape[1])
    kicks["n_silenced"] = random.choice([0, 1, 1, 2, 3], len(kicks))
    kicks["leaves_others"] = random.random(len(kicks)) < 0.5
    kicks["pinned_link"] = np.where(
        kicks["channel"] == pinned // powers_shape[1], pinned % powers_shape[1], -1
    )
    return kicks


@absorbed
def objective_value(
    ues: Array, ue_states: Array, gains: Array, powers_w: Array, heard_w: Array
) -> float:
    """The objective, or 0 where a kept rate is clearly missed."""
    value = 0.0
    for index in range(len(ues)):
        ue, rate, power_w = ues[index], 0.0, 0.0
        for k in range(np.int64(ue.first_channel), ue.first_channel + ue.n_channels):
            if powers_w[k, ue.link] > 0:
                own = sinr(powers_w[k, ue.link], gains[k, ue.link, ue.link], heard_w[k, ue.link])
                rate, power_w = rate + LOG2_E * log1p(own), power_w + powers_w[k, ue.link]
        if rate < _NEARLY_KEPT * ue_states[index].kept_rate:
            return 0.0
        value += rate / rate_divisor(ue, ue_states[index], power_w)
    return value


@absorbed
def find_rivals(
    k: int, link: int, pinned_link: int, gains: Array, powers_w: Array, ties: Array, rivals: Array
) -> int:
    """The channel's senders that are most closely tied to this link. Returns how many."""
    for other in range(len(ties)):
        both_ways = (
            gains[k, link, other] / gains[k, other, other]
            + gains[k, other, link] / gains[k, link, link]
        )
        ties[other] = (
            both_ways if other != link and other != pinned_link and powers_w[k, other] > 0 else 0.0
        )
    return find_largest(ties, rivals)


@absorbed
def copy_drop(
    powers_w: Array,
    heard_w: Array,
    ue_states: Array,
    to_w: Array,
    to_heard_w: Array,
    to_ue_states: Array,
) -> None:
    for k in range(len(powers_w)):
        for link in range(powers_w.shape[1]):
            to_w[k, link], to_heard_w[k, link] = powers_w[k, link], heard_w[k, link]
    for ue in range(len(ue_states)):
        to_ue_states[ue].value_of_rate = ue_states[ue].value_of_rate
        to_ue_states[ue].penalty_multiplier = ue_states[ue].penalty_multiplier


@kernel
def try_kicks(
    radio: Radio,
    ues: Array,
    kicks: Array,
    channel_states: Array,
    channels: Array,
    all_gains: Array,
    wake_w: Array,
    all_ue_states: Array,
    trial_ue_states: Array,
    all_powers_w: Array,
    all_heard_w: Array,
) -> None:
    """Improve the last two arrays in place. `wake_w` is the power with which a link enters."""
    shape, noise_w = all_powers_w.shape[1:], radio.noise_power_w
    powers_w, heard_w, ties = np.empty(shape), np.empty(shape), np.empty(shape[1])
    rivals, movers = np.empty(_N_RIVALS, np.int64), np.empty(_N_RIVALS + 1 + len(ues), np.int64)
    for drop in range(len(all_gains)):
        gains, ue_states = all_gains[drop], trial_ue_states[drop]
        kept_w, kept_heard_w, kept_ue_states = (
            all_powers_w[drop],
            all_heard_w[drop],
            all_ue_states[drop],
        )
        best = objective_value(ues, kept_ue_states, gains, kept_w, kept_heard_w)
        for kick in kicks:
            k, link, ue = kick.channel, kick.link, ues[radio.owner[kick.channel, kick.link]]
            copy_drop(kept_w, kept_heard_w, kept_ue_states, powers_w, heard_w, ue_states)
            n_movers = find_rivals(k, link, kick.pinned_link, gains, powers_w, ties, rivals)
            gives_way = kick.n_silenced == 0 and powers_w[k, link] > 0
            for channel in range(np.int64(ue.first_channel), ue.first_channel + ue.n_channels):
                if channel == k or (kick.leaves_others and not gives_way):
                    power_w = wake_w[drop, k, link] if channel == k and not gives_way else 0.0
                    set_power(noise_w, channel, link, power_w, gains, powers_w, heard_w)
            for rank in range(n_movers):
                movers[rank] = radio.owner[k, rivals[rank]]
                if rank < kick.n_silenced:
                    set_power(noise_w, k, rivals[rank], 0.0, gains, powers_w, heard_w)
            movers[n_movers] = radio.owner[k, link]
            n_movers += 1
            for held in range(len(ues)):  # With one channel, a UE keeps its rate only by answering.
                if ue_states[held].kept_rate > 0 and ues[held].n_channels == 1:
                    movers[n_movers] = held
                    n_movers += 1
            for turn in range(_N_PASSES * n_movers):
                mover = movers[turn % n_movers]
                move(
                    noise_w,
                    radio.owner,
                    ues[mover],
                    ue_states[mover],
                    1.0,
                    channel_states,
                    channels,
                    gains,
                    ue_states,
                    powers_w,
                    heard_w,
                )
            value = objective_value(ues, ue_states, gains, powers_w, heard_w)
            if value > best:
                best = value
                copy_drop(powers_w, heard_w, ue_states, kept_w, kept_heard_w, kept_ue_states)
