"""Every UE's best response to the others' current powers, and the regret of not playing it.

Numbers in brackets are the paper's equations.
"""

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.registry import TaskDispatch
from d2d_baselines.solvers.audit import audit_best_responses
from d2d_baselines.solvers.ues import ues_of
from d2d_baselines.solvers.water_filling import Goal, water_fill_links
from d2d_env import InputError, Links, Scenario, load_scenario
from d2d_env.game.task import task_of
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.arrays import Drops
from d2d_env.scenario.presets import ScenarioLike


def best_response(scenario: ScenarioLike, gains: ArrayLike, powers_w: ArrayLike) -> Array:
    """Return the powers that maximise each UE's own EE [16, 20] if the others keep `powers_w`.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains, (..., K, tx, rx). Leading axes are those of the drops.
        powers_w: Powers in watts, (..., K, links). Leading axes broadcast with those of `gains`.

    Returns:
        Watts, (..., K, links). Each UE stays within its cap, and meets its minimum rate if it can.
        In the task "one-channel", a pair takes the channel on which its floor is lowest.
    """
    scenario = load_scenario(scenario)
    drops = Drops.check(scenario, gains, powers_w)
    links = measure_batch(scenario, drops.gains, drops.powers_w)
    return drops.restore(_audited_responses_w(links))


def regret(scenario: ScenarioLike, gains: ArrayLike, powers_w: ArrayLike) -> Array:
    """Return each UE's regret: max(0, 1 - its EE / the EE of its best response).

    Check the outage as well as the regret, since a UE can raise its EE by missing its minimum rate.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains, (..., K, tx, rx). Leading axes are those of the drops.
        powers_w: Powers in watts, (..., K, links). Leading axes broadcast with those of `gains`.

    Returns:
        Shares from 0 to 1, (..., UEs). The scenario's task defines the best response.
    """
    scenario = load_scenario(scenario)
    drops = Drops.check(scenario, gains, powers_w)
    check_channel_rule(scenario, drops.powers_w, argument="powers_w")
    links = measure_batch(scenario, drops.gains, drops.powers_w)
    return drops.restore(regret_of(links))


def regret_of(links: Links) -> Array:
    """Return each UE's regret, (drops, UEs), in a measured batch."""
    responses_w = _audited_responses_w(links)
    # Only one UE deviates at a time, so each response is measured under the current interference.
    response_links = measure_batch(links.scenario, links.gains, responses_w, links.interference_w)
    return share_forgone(links.ee, response_links.ee)


def share_forgone(ee: Array, best_ee: Array) -> Array:
    """Return max(0, 1 - ee / best_ee), or 0 where `best_ee` is 0."""
    share_earned = np.ones_like(best_ee)  # It stays 1 where `best_ee` is 0.
    np.divide(ee, best_ee, out=share_earned, where=best_ee > 0)
    return np.maximum(0.0, 1.0 - share_earned)


def _audited_responses_w(links: Links) -> Array:
    """Audit the best-response formula, then return every UE's best response in this batch."""
    audit_best_responses("The regret", links.scenario, links.gains, links.powers_w)
    return respond_to_floors(links.scenario, links.floor_w, links.powers_w)


@TaskDispatch
def respond_to_floors(scenario: Scenario, floors_w: Array, powers_w: Array) -> Array:
    """Return every UE's best response, (drops, K, links), to floors of that shape.

    The paper's game ignores `powers_w`. Another task may use these powers to break ties.
    """
    return water_fill_links(Goal.BEST_EE, ues_of(scenario), floors_w)


def check_channel_rule(scenario: Scenario, powers_w: Array, argument: str) -> None:
    """Raise if a pair sends on channels that the task forbids. The message names `argument`."""
    task = task_of(scenario)
    allowed_w = task.confine_pairs(powers_w, scenario.n_pairs, 0.0)
    if (allowed_w != powers_w).any():
        raise InputError(
            f"In the task {task.name!r}, {task.channel_rule}, and {argument} breaks that rule. "
            'Give powers of this task, or a scenario with task = "game".'
        )


def check_pairs_may_spread(scenario: Scenario, method: str) -> None:
    """Raise if the task limits a pair's channels, since `method` supports only the game."""
    channel_rule = task_of(scenario).channel_rule
    if channel_rule:
        raise InputError(
            f"{method} spreads a pair's power over the channels, but in the task "
            f'{scenario.task!r}, {channel_rule}. Give a scenario with task = "game".'
        )
