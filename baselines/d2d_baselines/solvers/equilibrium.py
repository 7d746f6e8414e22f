"""The Nash equilibrium [34, 35], found by letting the UEs play best responses in turn.

Numbers in brackets are the paper's equations.

certificate.py tests each drop's result, and audit.py tests the formula for a best response.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.registry import TaskDispatch
from d2d_baselines.solvers.audit import audit_best_responses
from d2d_baselines.solvers.certificate import is_certified
from d2d_baselines.solvers.root_finder import find_root
from d2d_baselines.solvers.selfish_play import SelfishPlay
from d2d_env import Scenario, load_scenario
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.arrays import Drops
from d2d_env.scenario.presets import ScenarioLike

_UNDAMPED_ROUNDS = 25
# Drops that are still unsettled then go through these stages of (rounds, step size).
_DAMPED_STAGES = ((60, 0.7), (300, 0.3), (1000, 0.1))


@dataclass(frozen=True)
class Equilibrium:
    """The result of `solve_equilibrium`. Leading axes are those of the drops.

    Attributes:
        powers_w: The powers in watts, (..., K, links).
        converged: Whether the drop is certified, (...): no UE's powers are further from its best
            response than 1e-7 of that response's total power.
        residual_w: The largest gap between a power and its best response, (...).
        rounds: How many rounds of best response were played, (...).
    """

    powers_w: Array
    converged: Array
    residual_w: Array
    rounds: Array


class EquilibriumCandidate(NamedTuple):
    """The powers at which a search ended, before they are certified."""

    powers_w: Array  # (drops, K, links)
    responses_w: Array  # The best responses to those powers, in the same shape.
    rounds: Array  # How many rounds were played, (drops,).


@TaskDispatch
@np.errstate(divide="ignore", over="ignore")  # A dead channel's floor is infinite.
def find_equilibrium(scenario: Scenario, gains: Array) -> EquilibriumCandidate:
    """Search for each drop's equilibrium: by full steps, then damped steps, then a root finder."""
    play = SelfishPlay(scenario)
    powers_w = np.zeros(gains.shape[:-1])
    rounds = play.take_turns(gains, powers_w, _UNDAMPED_ROUNDS, step_size=1.0)
    responses_w = play.respond(gains, powers_w)
    unsettled = np.flatnonzero(~is_certified(scenario, powers_w, responses_w))

    for n_rounds, step_size in _DAMPED_STAGES:
        stage_gains = gains[unsettled]
        stage_powers_w = powers_w[unsettled]
        rounds[unsettled] += play.take_turns(stage_gains, stage_powers_w, n_rounds, step_size)
        powers_w[unsettled] = stage_powers_w
        responses_w[unsettled] = play.respond(stage_gains, stage_powers_w)
        has_settled = is_certified(scenario, stage_powers_w, responses_w[unsettled])
        unsettled = unsettled[~has_settled]

    for drop in unsettled:
        one_drop = slice(drop, drop + 1)
        powers_w[one_drop] = find_root(play, gains[one_drop], powers_w[one_drop])
        responses_w[one_drop] = play.respond(gains[one_drop], powers_w[one_drop])
    return EquilibriumCandidate(powers_w, responses_w, rounds)


def solve_equilibrium(scenario: ScenarioLike, gains: ArrayLike) -> Equilibrium:
    """Find the equilibrium that the paper's game reaches from silence, for one drop or a batch.

    If the best responses cycle on a drop, the steps are damped. If they still cycle and the drop
    has under about 5,000 powers, a root finder runs for up to about a second. Check `converged`: an
    uncertified drop returns the powers that came closest to an equilibrium.

    In the task "one-channel", some drops have no equilibrium. For those drops, a search minimises
    the largest regret of any UE. Call `regret` to see how far the result is from an equilibrium.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains, (..., K, tx, rx). Leading axes are those of the drops.

    Returns:
        The `Equilibrium`, with the same leading axes.

    Examples:
        >>> gains = d2d_env.draw_gains("paper", n_drops=10, seed=0)
        >>> found = d2d_baselines.solve_equilibrium("paper", gains)
        >>> found.powers_w.shape, bool(found.converged.all())
        ((10, 3, 6), True)
        >>> bool(d2d_baselines.regret("paper", gains, found.powers_w).max() < 1e-9)
        True
    """
    scenario = load_scenario(scenario)
    drops = Drops.check(scenario, gains)
    powers_w, responses_w, rounds = find_equilibrium(scenario, drops.gains)
    audit_best_responses("The equilibrium", scenario, drops.gains, powers_w)

    converged = is_certified(scenario, powers_w, responses_w)
    residual_w = np.abs(responses_w - powers_w).max(axis=(1, 2))
    return Equilibrium(
        powers_w=drops.restore(powers_w),
        converged=drops.restore(converged),
        residual_w=drops.restore(residual_w),
        rounds=drops.restore(rounds),
    )
