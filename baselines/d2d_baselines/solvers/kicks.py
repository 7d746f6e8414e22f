"""Kicks: joint moves of several UEs. Pricing misses them, since each single move is a loss.

A kick gives a channel to one link, and silences that link's closest *rivals*: the links on the
channel that are most strongly coupled to it. The affected UEs then take turns at pricing, and the
result is kept if it is better. The rest of the network is unchanged, so that an improvement in one
area is not cancelled by a loss in another.

A *place* is a flat index into one drop's powers, (K, links). The caller may *pin* one place. Kicks
then never target that place, and never silence it as a rival.
"""

import math
from typing import Any

import numpy as np

from d2d_baselines.solvers.priced_response import rate_divisor
from d2d_baselines.solvers.pricing import PricedDrop, set_power, take_turn
from d2d_baselines.solvers.ues import record_dtype
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import absorbed, kernel
from d2d_env.jit.selection import find_largest
from d2d_env.jit.vector_math import log1p
from d2d_env.physics.equations import LOG2_E, sinr
from d2d_env.scenario.radio import Radio

NOT_PINNED = -1  # The value of a pinned place or link when nothing is pinned.

_KICK = record_dtype(
    channel=np.int64,
    link=np.int64,
    # How many rivals to silence. With 0, a kicked link that is already sending is silenced instead.
    n_silenced=np.int64,
    leaves_other_channels=np.bool_,  # Whether the link's UE gives up its other channels.
    pinned_link=np.int64,  # A link on this channel that must not be silenced.
)
_MAX_KICKS = 128
_N_SILENCED_CHOICES = (0, 1, 1, 2, 3)
_CHANCE_OF_LEAVING = 0.5
# A pinned link starts as the only sender on its channel, so refilling the channel takes more kicks.
_KICKS_PER_PLACE_IF_PINNED = 4

_N_RIVALS = 4
_TURNS_PER_MOVER = 2
# A kick must leave each UE this share of its `kept_rate`. Later pricing restores the rest.
_MIN_SHARE_OF_KEPT_RATE = 0.98


def draw_kicks(
    random: np.random.Generator, powers_shape: tuple[int, int], pinned_place: int
) -> Array:
    """Return random kicks for every place except `pinned_place`, at most `_MAX_KICKS` in all."""
    n_links = powers_shape[1]
    n_places = math.prod(powers_shape)
    kicks_per_place = 1 if pinned_place == NOT_PINNED else _KICKS_PER_PLACE_IF_PINNED
    places = np.concatenate([random.permutation(n_places) for _ in range(kicks_per_place)])
    places = places[places != pinned_place][:_MAX_KICKS]

    kicks = np.empty(len(places), _KICK)
    kicks["channel"], kicks["link"] = np.divmod(places, n_links)
    kicks["n_silenced"] = random.choice(_N_SILENCED_CHOICES, size=len(kicks))
    kicks["leaves_other_channels"] = random.random(len(kicks)) < _CHANCE_OF_LEAVING

    kicks["pinned_link"] = NOT_PINNED
    if pinned_place != NOT_PINNED:
        pinned_channel, pinned_link = divmod(pinned_place, n_links)
        kicks["pinned_link"][kicks["channel"] == pinned_channel] = pinned_link
    return kicks


@kernel
def try_kicks(
    radio: Radio,
    ues: Array,
    kicks: Array,
    channel_states: Array,
    channels: Array,
    gains: Array,
    wake_w: Array,
    ue_states: Array,
    trial_ue_states: Array,
    powers_w: Array,
    interference_w: Array,
) -> None:
    """Try each kick on each drop, and keep the kicks that raise the objective.

    `ue_states`, `powers_w` and `interference_w` change in place. `wake_w` is the power with which a
    link enters a channel. `channel_states` and `channels` are scratch space, and so is
    `trial_ue_states`, which must start as a copy of `ue_states`.
    """
    n_drops, n_channels, n_links = powers_w.shape
    trial_powers_w = np.empty((n_channels, n_links))
    trial_interference_w = np.empty((n_channels, n_links))
    couplings = np.empty(n_links)
    rivals = np.empty(_N_RIVALS, np.int64)
    movers = np.empty(_N_RIVALS + 1 + len(ues), np.int64)

    for drop in range(n_drops):
        network = (radio.noise_power_w, radio.owner, gains[drop])
        best = PricedDrop(*network, ue_states[drop], powers_w[drop], interference_w[drop])
        trial = PricedDrop(*network, trial_ue_states[drop], trial_powers_w, trial_interference_w)
        best_value = objective_value(best, ues)

        for kick in kicks:
            k = kick.channel
            copy_drop(best, trial)
            n_rivals = find_rivals(trial, k, kick.link, kick.pinned_link, couplings, rivals)
            _wake_or_silence_link(trial, ues, kick, wake_w[drop, k, kick.link])
            for rank in range(min(kick.n_silenced, n_rivals)):
                set_power(trial, k, rivals[rank], power_w=0.0)

            n_movers = _list_movers(trial, ues, kick, rivals, n_rivals, movers)
            for turn in range(_TURNS_PER_MOVER * n_movers):
                mover = movers[turn % n_movers]
                ue_state = trial.ue_states[mover]
                take_turn(trial, ues[mover], ue_state, channel_states, channels, step_size=1.0)

            value = objective_value(trial, ues)
            if value > best_value:
                best_value = value
                copy_drop(trial, best)


@absorbed
def find_rivals(
    drop: PricedDrop, k: int, link: int, pinned_link: int, couplings: Array, rivals: Array
) -> int:
    """Fill `rivals` with the senders on channel k most coupled to `link`, and return how many.

    Two links' coupling is the sum of their cross gains, each over the disturbed link's own gain.
    `couplings` is scratch space, with one entry for each link that may be a rival.
    """
    gains = drop.gains
    for other in range(len(couplings)):
        coupling_to_other = gains[k, link, other] / gains[k, other, other]
        coupling_from_other = gains[k, other, link] / gains[k, link, link]
        is_candidate = other != link and other != pinned_link and drop.powers_w[k, other] > 0
        coupling = coupling_to_other + coupling_from_other
        couplings[other] = coupling if is_candidate else 0.0
    return find_largest(couplings, rivals)


@absorbed
def _wake_or_silence_link(drop: PricedDrop, ues: Array, kick: Any, wake_w: float) -> None:
    """Wake the kicked link, or silence it if it is already sending and `n_silenced` is 0."""
    k = kick.channel
    link = kick.link
    ue = ues[drop.owner[k, link]]
    falls_silent = kick.n_silenced == 0 and drop.powers_w[k, link] > 0
    clears_other_channels = kick.leaves_other_channels and not falls_silent
    kicked_w = 0.0 if falls_silent else wake_w

    for own_k in range(ue.n_channels):
        channel = ue.first_channel + own_k
        if channel == k:
            set_power(drop, channel, link, kicked_w)
        elif clears_other_channels:
            set_power(drop, channel, link, power_w=0.0)


@absorbed
def _list_movers(
    drop: PricedDrop, ues: Array, kick: Any, rivals: Array, n_rivals: int, movers: Array
) -> int:
    """Fill `movers` with the UEs that take turns after this kick, and return how many."""
    for rank in range(n_rivals):
        movers[rank] = drop.owner[kick.channel, rivals[rank]]
    movers[n_rivals] = drop.owner[kick.channel, kick.link]
    n_movers = n_rivals + 1

    # A UE with only one channel may lose its kept rate unless it responds, so it also takes turns.
    for index in range(len(ues)):
        if drop.ue_states[index].kept_rate > 0 and ues[index].n_channels == 1:
            movers[n_movers] = index
            n_movers += 1
    return n_movers


@absorbed
def objective_value(drop: PricedDrop, ues: Array) -> float:
    """Return the drop's objective, or 0 if a UE falls too far below its kept rate."""
    value = 0.0
    for index in range(len(ues)):
        ue = ues[index]
        ue_state = drop.ue_states[index]
        link = ue.link
        rate = 0.0
        total_w = 0.0
        for k in range(np.int64(ue.first_channel), ue.first_channel + ue.n_channels):
            power_w = drop.powers_w[k, link]
            if power_w > 0:
                link_sinr = sinr(power_w, drop.gains[k, link, link], drop.interference_w[k, link])
                rate += LOG2_E * log1p(link_sinr)
                total_w += power_w

        if rate < _MIN_SHARE_OF_KEPT_RATE * ue_state.kept_rate:
            return 0.0
        value += rate / rate_divisor(ue, ue_state, total_w)
    return value


@absorbed
def copy_drop(source: PricedDrop, target: PricedDrop) -> None:
    """Copy everything that a turn can change from `source` to `target`."""
    n_channels, n_links = source.powers_w.shape
    for k in range(n_channels):
        for link in range(n_links):
            target.powers_w[k, link] = source.powers_w[k, link]
            target.interference_w[k, link] = source.interference_w[k, link]
    for ue in range(len(source.ue_states)):
        target.ue_states[ue].value_of_rate = source.ue_states[ue].value_of_rate
        target.ue_states[ue].penalty_multiplier = source.ue_states[ue].penalty_multiplier
