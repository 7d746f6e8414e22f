"""A pure Nash equilibrium in channels and powers, or failing that, the closest powers found.

The UEs take turns from silence, in the paper's order. Where pairs keep chasing each other from
channel to channel, a search tries assignments of pairs to channels. On each assignment, the powers
settle at their best responses. The search ends at an equilibrium, or otherwise keeps the assignment
that minimises the largest regret of any UE.
"""

import numpy as np

from d2d_baselines.solvers.certificate import is_certified
from d2d_baselines.solvers.equilibrium import EquilibriumCandidate, find_equilibrium
from d2d_baselines.solvers.selfish_play import ues_in_turn_order
from d2d_baselines.solvers.water_filling import CHANNEL
from d2d_baselines.tasks.one_channel.assignment import assignment_of, confine_gains
from d2d_baselines.tasks.one_channel.assignment_search import STEP, play_and_search
from d2d_baselines.tasks.one_channel.response import respond_on_one_channel
from d2d_env import Scenario
from d2d_env.game.task import Task
from d2d_env.inputs.arrays import Array
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.roles import pairs_have_choice

# The search is exhaustive if there are at most this many assignments, and otherwise a random walk.
_MAX_ASSIGNMENTS = 1024
_MAX_WALK_STEPS = 1000
_MAX_PAIRS_FOR_WHOLE_WALK = 50  # With more pairs each step takes long, so the walk is shorter.
_RANDOM_MOVE_SHARE = 0.15  # This share of the walk's steps move a random pair, to break cycles.


def find_one_channel_equilibrium(scenario: Scenario, gains: Array) -> EquilibriumCandidate:
    """Search a batch for its equilibria, with each pair on one channel."""
    game_scenario = scenario.replace(task=Task.name)
    if not pairs_have_choice(scenario):  # The task is then the paper's game.
        return find_equilibrium(game_scenario, gains)

    powers_w, rounds = _play_all_drops(scenario, gains)
    responses_w = _best_responses_w(scenario, gains, powers_w)

    # If the channels have settled but the powers have not, retry with the solver of the paper's
    # game, which also has a root finder.
    keeps_channels = ((responses_w > 0) == (powers_w > 0)).all(axis=(1, 2))
    is_unsettled = ~is_certified(scenario, powers_w, responses_w)
    for drop in np.flatnonzero(keeps_channels & is_unsettled):
        one_drop = slice(drop, drop + 1)
        assignment = assignment_of(scenario, powers_w[one_drop])
        retry = find_equilibrium(game_scenario, confine_gains(assignment, gains[one_drop]))
        rounds[one_drop] += retry.rounds

        retry_responses_w = _best_responses_w(scenario, gains[one_drop], retry.powers_w)
        if is_certified(scenario, retry.powers_w, retry_responses_w).all():
            powers_w[one_drop] = retry.powers_w
            responses_w[one_drop] = retry_responses_w
    return EquilibriumCandidate(powers_w, responses_w, rounds)


def _best_responses_w(scenario: Scenario, gains: Array, powers_w: Array) -> Array:
    floors_w = measure_batch(scenario, gains, powers_w).floor_w
    return respond_on_one_channel(scenario, floors_w, powers_w)


def _play_all_drops(scenario: Scenario, gains: Array) -> tuple[Array, Array]:
    """Return the powers that the turns and the search reach, and each drop's number of rounds."""
    ues = ues_in_turn_order(scenario)
    ues["n_channels"] = 1
    n_cellular_ues = scenario.n_ues - scenario.n_pairs
    if scenario.n_channels**scenario.n_pairs <= _MAX_ASSIGNMENTS:
        steps = _steps_through_all(scenario.n_pairs, scenario.n_channels)
    else:
        steps = _random_walk_steps(scenario.n_pairs, scenario.n_channels)

    def play_part(*per_drop: Array) -> None:
        scratch = np.empty(1, CHANNEL)  # Each thread needs its own array.
        play_and_search(scenario.noise_power_w, ues, n_cellular_ues, steps, scratch, *per_drop)

    powers_w = np.zeros(gains.shape[:-1])
    rounds = np.zeros(len(gains), np.int64)
    work_per_drop = 1000 * gains[:1].size
    run_over_drops(play_part, work_per_drop, (), gains, powers_w, rounds)
    return powers_w, rounds


def _steps_through_all(n_pairs: int, n_channels: int) -> Array:
    """Return steps that lead from any assignment through every other, one pair at a time.

    The steps follow a Gray code, so each assignment is visited exactly once.
    """
    steps = np.zeros(n_channels**n_pairs - 1, STEP)
    for pair in range(n_pairs):
        period = n_channels**pair
        steps["pair"][period - 1 :: period] = pair
    steps["shift"] = 1
    return steps


def _random_walk_steps(n_pairs: int, n_channels: int) -> Array:
    """Return the steps of a random walk. Most of them move a pair that wants another channel."""
    # The seed is fixed, so that a drop's result does not depend on its batch.
    random = np.random.default_rng(0)
    n_steps = round(_MAX_WALK_STEPS * min(1, _MAX_PAIRS_FOR_WHOLE_WALK / n_pairs))
    is_random_move = random.random(n_steps) < _RANDOM_MOVE_SHARE

    steps = np.zeros(n_steps, STEP)
    steps["pair"] = random.integers(n_pairs, size=n_steps)
    steps["shift"] = np.where(is_random_move, random.integers(1, n_channels, size=n_steps), 0)
    steps["draw"] = random.random(n_steps)
    return steps
