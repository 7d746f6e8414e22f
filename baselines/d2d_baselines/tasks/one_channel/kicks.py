"""Kicks in the one-channel task: the changes of channel that pricing cannot make.

A kick moves a pair to another channel, and may move or silence its closest *rival*: the pair on
that channel that is most strongly coupled to it. The UEs on the affected channels then take turns
at pricing, and the result is kept if it is better.
"""

from typing import Any

import numpy as np

from d2d_baselines.solvers.kicks import NOT_PINNED, copy_drop, find_rivals, objective_value
from d2d_baselines.solvers.pricing import PricedDrop, set_power, take_turn
from d2d_baselines.solvers.ues import record_dtype
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import absorbed, kernel
from d2d_env.scenario.radio import Radio

_KICK = record_dtype(
    pair=np.int64,
    shift=np.int64,  # The pair moves this many channels up, wrapping round.
    rival_shift=np.int64,  # Its closest rival on the new channel moves this many channels up.
    silences_rival=np.bool_,
)
_MAX_KICKS = 128
_CHANCE_OF_SILENCING = 0.25
_TURNS_PER_MOVER = 2


def draw_channel_kicks(random: np.random.Generator, n_pairs: int, n_channels: int) -> Array:
    """Return one random kick for each pair and channel, at most `_MAX_KICKS` in all."""
    combinations = random.permutation(n_pairs * n_channels)[:_MAX_KICKS]
    kicks = np.empty(len(combinations), _KICK)
    kicks["pair"], kicks["shift"] = np.divmod(combinations, n_channels)
    kicks["rival_shift"] = random.integers(n_channels, size=len(kicks))
    kicks["silences_rival"] = random.random(len(kicks)) < _CHANCE_OF_SILENCING
    return kicks


@kernel
def try_channel_kicks(
    radio: Radio,
    scenario_ues: Array,
    kicks: Array,
    channel_states: Array,
    channels: Array,
    assignments: Array,
    gains: Array,
    wake_w: Array,
    ue_states: Array,
    trial_ue_states: Array,
    powers_w: Array,
    interference_w: Array,
) -> None:
    """Try each kick on each drop, and keep the kicks that raise the objective.

    `assignments`, `ue_states`, `powers_w` and `interference_w` change in place. `wake_w` is the
    power with which a pair enters a channel. `channel_states` and `channels` are scratch space, and
    so is `trial_ue_states`, which must start as a copy of `ue_states`.
    """
    n_drops, n_channels, n_links = powers_w.shape
    n_pairs = assignments.shape[1]
    ues = scenario_ues.copy()  # In this copy, a pair's `first_channel` is the channel it is on.
    trial_powers_w = np.empty((n_channels, n_links))
    trial_interference_w = np.empty((n_channels, n_links))
    couplings = np.empty(n_pairs)
    rivals = np.empty(1, np.int64)
    is_disturbed = np.empty(n_channels, np.bool_)

    for drop in range(n_drops):
        assignment = assignments[drop]
        _put_pairs_on_channels(ues, assignment)
        network = (radio.noise_power_w, radio.owner, gains[drop])
        best = PricedDrop(*network, ue_states[drop], powers_w[drop], interference_w[drop])
        trial = PricedDrop(*network, trial_ue_states[drop], trial_powers_w, trial_interference_w)
        best_value = objective_value(best, ues)

        for kick in kicks:
            copy_drop(best, trial)
            pair_wake_w = wake_w[drop, 0, kick.pair]  # This is equal on all channels.
            moved_pairs = _kick(trial, ues, kick, pair_wake_w, couplings, rivals, is_disturbed)
            for turn in range(_TURNS_PER_MOVER * len(ues)):
                mover = turn % len(ues)
                if is_disturbed[ues[mover].first_channel]:
                    ue_state = trial.ue_states[mover]
                    take_turn(trial, ues[mover], ue_state, channel_states, channels, step_size=1.0)

            value = objective_value(trial, ues)
            if value > best_value:
                best_value = value
                copy_drop(trial, best)
                for pair in moved_pairs:
                    assignment[pair] = ues[pair].first_channel
            else:  # The kick is undone, so the pairs' records go back to their old channels.
                for pair in moved_pairs:
                    ues[pair].first_channel = assignment[pair]


@absorbed
def _put_pairs_on_channels(ues: Array, assignment: Array) -> None:
    """Narrow each pair's `UE` record to its one assigned channel."""
    for pair in range(len(assignment)):
        ues[pair].first_channel = assignment[pair]
        ues[pair].n_channels = 1


@absorbed
def _kick(
    drop: PricedDrop,
    ues: Array,
    kick: Any,
    wake_w: float,
    couplings: Array,
    rivals: Array,
    is_disturbed: Array,
) -> tuple[int, int]:
    """Move the kicked pair and its closest rival, and mark their channels in `is_disturbed`.

    Return those two pairs. If the kicked pair has no rival, return that pair twice.
    """
    is_disturbed[:] = False
    kicked = ues[kick.pair]
    is_disturbed[kicked.first_channel] = True
    _shift_pair(drop, kicked, kick.shift, wake_w)
    k = kicked.first_channel
    is_disturbed[k] = True

    n_rivals = find_rivals(drop, k, kick.pair, NOT_PINNED, couplings, rivals)
    rival = rivals[0] if n_rivals else kick.pair
    if n_rivals:
        rival_w = 0.0 if kick.silences_rival else drop.powers_w[k, rival]
        _shift_pair(drop, ues[rival], kick.rival_shift, rival_w)
        is_disturbed[ues[rival].first_channel] = True
    return kick.pair, rival


@absorbed
def _shift_pair(drop: PricedDrop, pair: Any, shift: int, power_w: float) -> None:
    """Move the pair `shift` channels up, wrapping round, and give it this power there."""
    set_power(drop, pair.first_channel, pair.link, power_w=0.0)
    pair.first_channel = (pair.first_channel + shift) % len(drop.gains)
    set_power(drop, pair.first_channel, pair.link, power_w)
