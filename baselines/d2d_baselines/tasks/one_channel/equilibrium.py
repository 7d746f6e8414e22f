"""A pure Nash equilibrium in channels and powers, or else the powers that come nearest to one.

The UEs take turns from silence, in the paper's order. Where pairs keep chasing each other from
channel to channel, a search tries assignments of pairs to channels. On each, the powers settle at
their best responses. It ends at an equilibrium, or keeps the assignment of the least worst regret.
"""

from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.solvers.certificate import is_certified
from d2d_baselines.solvers.equilibrium import find_equilibrium
from d2d_baselines.solvers.selfish_play import turns_of
from d2d_baselines.solvers.ues import record
from d2d_baselines.tasks.one_channel.assignment import channels_of, held_to
from d2d_baselines.tasks.one_channel.response import answer_on_one_channel
from d2d_baselines.tasks.one_channel.turns import (
    distance_from_best,
    lowest_floor,
    new_scratch,
    respond,
    settle,
    switch,
)
from d2d_env import Scenario
from d2d_env.game.task import Task
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import kernel, subroutine
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.roles import pairs_have_choice

_PLAIN_ROUNDS = 25
_MOST_ASSIGNMENTS = 1024  # With no more than these, every one is tried.
# Beyond that, a walk has this many steps, or fewer above so many pairs, where each takes long.
_N_STEPS_OF_WALK, _PAIRS_FOR_WHOLE_WALK = 1000, 50
_SHARE_OF_BLIND_STEPS = 0.15  # They lead out of a cycle of best responses.

# One step of the search. With a `shift`, that pair goes so many channels up, and round. Without,
# one of the pairs that would leave their channels does so: `draw`, from 0 to 1, says which.
_STEP = record(pair=np.int64, shift=np.int64, draw=float)


class _Game(NamedTuple):
    noise_w: float
    n_cellular_ues: int  # They come first in the order of turns.


def _steps_through_all(n_pairs: int, n_channels: int) -> Array:
    """A Gray code: from any assignment, it reaches every other by moving one pair at a time."""
    steps = np.zeros(n_channels**n_pairs - 1, _STEP)
    for pair in range(n_pairs):
        steps["pair"][n_channels**pair - 1 :: n_channels**pair] = pair
    steps["shift"] = 1
    return steps


def _steps_of_walk(n_pairs: int, n_channels: int) -> Array:
    random = np.random.default_rng(0)  # The same for every drop, whatever its batch.
    steps = np.zeros(round(_N_STEPS_OF_WALK * min(1, _PAIRS_FOR_WHOLE_WALK / n_pairs)), _STEP)
    is_blind = random.random(len(steps)) < _SHARE_OF_BLIND_STEPS
    steps["pair"] = random.integers(n_pairs, size=len(steps))
    steps["shift"] = is_blind * random.integers(1, n_channels, len(steps))
    steps["draw"] = random.random(len(steps))
    return steps


@subroutine
def _take_turns(game: _Game, ues: Array, gains: Array, powers_w: Array, scratch: Array) -> int:
    """Returns the rounds."""
    for n_played in range(1, _PLAIN_ROUNDS + 1):
        is_settled = True
        for turn, ue in enumerate(ues):
            if turn >= game.n_cellular_ues:
                best = lowest_floor(ue, game.noise_w, gains, powers_w)[0]
                is_settled &= best == ue.first_channel
                switch(ue, best, powers_w)
            is_settled &= respond(ue, 1.0, game.noise_w, gains, powers_w, scratch)
        if is_settled:
            return n_played
    return _PLAIN_ROUNDS


@subroutine
def _search(
    game: _Game, steps: Array, ues: Array, gains: Array, best_w: Array, scratch: Array
) -> int:
    """From `best_w`, which it replaces. Returns the rounds."""
    noise_w, powers_w, pairs = game.noise_w, best_w.copy(), ues[game.n_cellular_ues :]
    has_settled, leavers = np.empty(len(gains), np.bool_), np.empty(len(pairs), np.int64)
    n_played, least_regret = 0, np.inf
    for k in range(len(gains)):
        n_rounds, has_settled[k] = settle(ues, k, noise_w, gains, powers_w, scratch)
        n_played += n_rounds
    for index in range(len(steps) + 1):
        n_leavers, worst_regret = 0, 0.0
        for turn, ue in enumerate(ues):
            is_pair = turn >= game.n_cellular_ues
            leaves = is_pair and lowest_floor(ue, noise_w, gains, powers_w)[0] != ue.first_channel
            if leaves:
                leavers[n_leavers] = turn - game.n_cellular_ues
                n_leavers += 1
            if leaves or not has_settled[ue.first_channel]:
                regret = distance_from_best(ue, is_pair, noise_w, gains, powers_w, scratch)
                worst_regret = max(worst_regret, regret)
        if worst_regret < least_regret:
            least_regret = worst_regret
            for k, link in np.ndindex(powers_w.shape):
                best_w[k, link] = powers_w[k, link]
        if worst_regret == 0 or index == len(steps):
            break
        step = steps[index]
        if step.shift or not n_leavers:
            ue = pairs[step.pair]
            channel: Any = (np.int64(ue.first_channel) + max(step.shift, 1)) % len(gains)
        else:
            ue = pairs[leavers[int(step.draw * n_leavers)]]
            channel = lowest_floor(ue, noise_w, gains, powers_w)[0]
        left: Any = np.int64(ue.first_channel)
        switch(ue, channel, powers_w)
        for k in (left, channel):
            n_rounds, has_settled[k] = settle(ues, k, noise_w, gains, powers_w, scratch)
            n_played += n_rounds
    return n_played


@kernel
def _solve(
    game: _Game,
    steps: Array,
    turns: Array,
    scratch: Array,
    gains: Array,
    powers_w: Array,
    rounds: Array,
) -> None:
    for drop in range(len(gains)):
        ues = turns.copy()
        rounds[drop] = _take_turns(game, ues, gains[drop], powers_w[drop], scratch)
        if rounds[drop] == _PLAIN_ROUNDS:
            rounds[drop] += _search(game, steps, ues, gains[drop], powers_w[drop], scratch)


def _play_and_search(scenario: Scenario, gains: Array) -> tuple[Array, Array]:
    n_pairs, n_channels, turns = scenario.n_pairs, scenario.n_channels, turns_of(scenario)
    turns["n_channels"] = 1
    game = _Game(scenario.noise_power_w, scenario.n_ues - n_pairs)
    is_small = n_channels**n_pairs <= _MOST_ASSIGNMENTS
    steps = (_steps_through_all if is_small else _steps_of_walk)(n_pairs, n_channels)
    powers_w, rounds = np.zeros(gains.shape[:-1]), np.zeros(len(gains), np.int64)

    def solve(*per_drop: Array) -> None:
        _solve(game, steps, turns, new_scratch(), *per_drop)

    run_over_drops(solve, 1000 * gains[:1].size, (), gains, powers_w, rounds)
    return powers_w, rounds


def _answers_w(scenario: Scenario, gains: Array, powers_w: Array) -> Array:
    floors_w = measure_batch(scenario, gains, powers_w).floor_w
    return answer_on_one_channel(scenario, floors_w, powers_w)


def find_one_channel_equilibrium(scenario: Scenario, gains: Array) -> tuple[Array, Array, Array]:
    """Return a batch's powers, the best responses to them, and how many rounds were played."""
    as_game = scenario.replace(task=Task.name)
    if not pairs_have_choice(scenario):  # It is then the paper's game.
        return find_equilibrium(as_game, gains)
    powers_w, rounds = _play_and_search(scenario, gains)
    answers_w = _answers_w(scenario, gains, powers_w)

    # Where only the powers still move, the game's solver has stronger means.
    keeps_channels = ((answers_w > 0) == (powers_w > 0)).all(axis=(1, 2))
    for drop in np.flatnonzero(keeps_channels & ~is_certified(scenario, powers_w, answers_w)):
        one = slice(drop, drop + 1)
        held = held_to(channels_of(scenario, powers_w[one]), gains[one])
        found_w, _, more_rounds = find_equilibrium(as_game, held)
        its_answers_w = _answers_w(scenario, gains[one], found_w)
        rounds[one] += more_rounds
        if is_certified(scenario, found_w, its_answers_w).all():
            powers_w[one] = found_w
            answers_w[one] = its_answers_w
    return powers_w, answers_w, rounds
