"""The starting points of `solve_optimum`'s search in the one-channel task.

Pricing changes the powers, but not the assignment of pairs to channels. So each start first looks
for a better assignment, by kicks (see kicks.py). Every second start begins with a *shake*, which
moves some pairs to random channels, even if that lowers the objective.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from d2d_baselines.solvers.planner import Planner, StartingPoint
from d2d_baselines.solvers.starts import (
    SearchedDrops,
    Start,
    run_kicks,
    scale_into_caps,
    starts_of_search,
)
from d2d_baselines.tasks.one_channel.assignment import assignment_of, confine_gains, view_by_pair
from d2d_baselines.tasks.one_channel.kicks import draw_channel_kicks, try_channel_kicks
from d2d_env import Links, Scenario
from d2d_env.game.rewards import check_objective
from d2d_env.game.task import Task, task_of
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.roles import pairs_have_choice
from d2d_env.tasks.one_channel.channels import only_on

_SWEEPS_AFTER_SHAKE = 3
# A shake picks this many pairs on average. Picking more would destroy a large network's assignment.
_MEAN_SHAKEN_PAIRS = 4


def starts_on_one_channel(
    scenario: Scenario, planner: Planner, objective: str, random: np.random.Generator
) -> Iterator[Start]:
    """Return an endless iterator of starts. The first start leaves the best powers unchanged."""
    check_objective(objective, task_of(scenario).objectives)
    if not pairs_have_choice(scenario):  # The task is then the paper's game.
        return starts_of_search(scenario.replace(task=Task.name), planner, objective, random)

    unchanged = functools.partial(_start_unchanged, planner)
    kicked = functools.partial(_start_kicked, planner, random, shakes=False)
    shaken = functools.partial(_start_kicked, planner, random, shakes=True)
    return itertools.chain([unchanged], itertools.cycle([kicked, shaken]))


def _start_unchanged(planner: Planner, drops: SearchedDrops) -> StartingPoint:
    """Start from the best powers and channels as they are."""
    assignment = assignment_of(planner.scenario, drops.best_w)
    links = _measure_on_channels(planner.scenario, assignment, drops.gains, drops.best_w)
    return planner.start_at(links, drops.kept_rate)


def _start_kicked(
    planner: Planner, random: np.random.Generator, drops: SearchedDrops, *, shakes: bool
) -> StartingPoint:
    """Start from the best powers, disturbed by kicks. If `shakes`, shake the assignment first."""
    scenario = planner.scenario
    assignment = assignment_of(scenario, drops.best_w)
    # A shake is drawn even if it is not used. Skipping the draw would change each seed's results.
    shifts = _draw_shake(random, scenario)
    if shakes:
        assignment = (assignment + shifts) % scenario.n_channels
    links = _measure_on_channels(scenario, assignment, drops.gains, drops.best_w)
    start = planner.start_at(links, drops.kept_rate)
    if shakes:
        planner.sweep_in_place(start, _SWEEPS_AFTER_SHAKE)

    kicks = draw_channel_kicks(random, scenario.n_pairs, scenario.n_channels)
    run_kicks(planner, try_channel_kicks, kicks, drops, start, assignment)

    # The kernel has changed the assignment and the powers in place.
    kicked_links = _measure_on_channels(scenario, assignment, drops.gains, links.powers_w)
    return StartingPoint(kicked_links, start.ue_states)


def _draw_shake(random: np.random.Generator, scenario: Scenario) -> Array:
    """Return how many channels up each pair moves, (pairs,). Only a few shifts are not 0."""
    is_shaken = random.random(scenario.n_pairs) < _MEAN_SHAKEN_PAIRS / scenario.n_pairs
    shifts = random.integers(scenario.n_channels, size=scenario.n_pairs)
    return np.where(is_shaken, shifts, 0)


def _measure_on_channels(
    scenario: Scenario, assignment: Array, gains: Array, powers_w: Array
) -> Links:
    """Return the links with each pair's whole power on its assigned channel.

    The links' gains are confined to the assignment, so that pricing cannot move a pair.
    """
    moved_w = powers_w.copy()
    pair_powers_w = view_by_pair(scenario, moved_w)
    totals_w = pair_powers_w.sum(axis=-1, keepdims=True)
    pair_powers_w[...] = only_on(assignment, totals_w, scenario.n_channels, silence=0.0)
    confined_gains = confine_gains(assignment, gains)
    return measure_batch(scenario, confined_gains, scale_into_caps(scenario, moved_w))
