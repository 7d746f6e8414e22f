"""The kernel behind the one-channel equilibrium: best responses in turn, then a channel search.

`ues` holds the `UE` records in the order of their turns: `n_cellular_ues` cellular UEs, and then
the pairs. An *assignment* gives each pair a channel. A *leaver* is a pair that has a lower floor on
another channel than on its current channel.
"""

from typing import Any

import numpy as np

from d2d_baselines.solvers.ues import record_dtype
from d2d_baselines.tasks.one_channel.turns import (
    DropInPlay,
    lowest_floor,
    settle_channel,
    step_power,
    switch_channel,
    unsigned_regret,
)
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import absorbed, kernel, subroutine

_MAX_ROUNDS_BEFORE_SEARCH = 25

# One step of the search moves one pair to another channel.
STEP = record_dtype(
    pair=np.int64,
    # `pair` moves this many channels up, wrapping round. If 0, a leaver moves instead.
    shift=np.int64,
    draw=float,  # A number from 0 to 1 that picks the leaver.
)


@kernel
def play_and_search(
    noise_w: float,
    ues: Array,
    n_cellular_ues: int,
    steps: Array,
    scratch: Array,
    gains: Array,
    powers_w: Array,
    rounds: Array,
) -> None:
    """Fill in each drop's `powers_w` and `rounds`. If the turns do not settle, run the search."""
    for index in range(len(gains)):
        drop = DropInPlay(noise_w, gains[index], powers_w[index], scratch)
        drop_ues = ues.copy()  # The records hold the pairs' channels, which differ by drop.
        rounds[index] = _take_turns(drop, drop_ues, n_cellular_ues)
        if rounds[index] == _MAX_ROUNDS_BEFORE_SEARCH:
            rounds[index] += _search(drop, drop_ues, n_cellular_ues, steps)


@subroutine
def _take_turns(drop: DropInPlay, ues: Array, n_cellular_ues: int) -> int:
    """Play best responses in channel and power until no UE moves. Return the round count."""
    for n_rounds_played in range(1, _MAX_ROUNDS_BEFORE_SEARCH + 1):
        is_settled = True
        for turn, ue in enumerate(ues):
            is_pair = turn >= n_cellular_ues
            if is_pair:
                best_channel = lowest_floor(drop, ue).channel
                is_settled &= best_channel == ue.first_channel
                switch_channel(drop, ue, best_channel)
            is_settled &= step_power(drop, ue, step_size=1.0)
        if is_settled:
            return n_rounds_played
    return _MAX_ROUNDS_BEFORE_SEARCH


@subroutine
def _search(best: DropInPlay, ues: Array, n_cellular_ues: int, steps: Array) -> int:
    """Try the assignments that `steps` lead to, and return how many rounds were played.

    The search starts from `best.powers_w`, and overwrites that array with the powers that minimise
    the largest regret of any UE.
    """
    trial = DropInPlay(best.noise_w, best.gains, best.powers_w.copy(), best.scratch)
    n_channels = len(trial.gains)
    pairs = ues[n_cellular_ues:]
    leavers = np.empty(len(pairs), np.int64)
    has_settled = np.empty(n_channels, np.bool_)

    n_rounds_played = 0
    for k in range(n_channels):
        n_rounds, has_settled[k] = settle_channel(trial, ues, k)
        n_rounds_played += n_rounds

    least_regret = np.inf
    for n_steps_taken in range(len(steps) + 1):
        worst_regret, n_leavers = _find_leavers(trial, ues, n_cellular_ues, has_settled, leavers)
        if worst_regret < least_regret:
            least_regret = worst_regret
            for k, link in np.ndindex(trial.powers_w.shape):
                best.powers_w[k, link] = trial.powers_w[k, link]
        if worst_regret == 0 or n_steps_taken == len(steps):
            break

        changed_channels = _move_one_pair(trial, pairs, steps[n_steps_taken], leavers, n_leavers)
        for k in changed_channels:
            n_rounds, has_settled[k] = settle_channel(trial, ues, k)
            n_rounds_played += n_rounds
    return n_rounds_played


@absorbed
def _find_leavers(
    drop: DropInPlay, ues: Array, n_cellular_ues: int, has_settled: Array, leavers: Array
) -> tuple[float, int]:
    """Fill in `leavers`. Return the largest regret of any UE, and the number of leavers."""
    worst_regret = 0.0
    n_leavers = 0
    for turn, ue in enumerate(ues):
        is_pair = turn >= n_cellular_ues
        is_leaver = is_pair and lowest_floor(drop, ue).channel != ue.first_channel
        if is_leaver:
            leavers[n_leavers] = turn - n_cellular_ues
            n_leavers += 1
        # A UE that stays on a settled channel plays its best response, and has no regret.
        if is_leaver or not has_settled[ue.first_channel]:
            worst_regret = max(worst_regret, unsigned_regret(drop, ue, is_pair))
    return worst_regret, n_leavers


@absorbed
def _move_one_pair(
    drop: DropInPlay, pairs: Array, step: Any, leavers: Array, n_leavers: int
) -> tuple[Any, Any]:
    """Take one step of the search. Return the old and the new channel of the pair that moved."""
    if step.shift == 0 and n_leavers > 0:
        pair = pairs[leavers[int(step.draw * n_leavers)]]
        new_channel: Any = lowest_floor(drop, pair).channel
    else:
        pair = pairs[step.pair]
        shift = max(step.shift, 1)  # A shift of 0 found no leaver, so move `step.pair` by 1.
        new_channel = (np.int64(pair.first_channel) + shift) % len(drop.gains)

    old_channel = np.int64(pair.first_channel)
    switch_channel(drop, pair, new_channel)
    return old_channel, new_channel
