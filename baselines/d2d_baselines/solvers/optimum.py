"""The search for the best network EE [7] or sum rate, by interference pricing from many starts.

A UE that meets its minimum rate at the equilibrium must also meet it in the result. [7] is the
paper's equation for the network EE.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.solvers.equilibrium import Equilibrium, solve_equilibrium
from d2d_baselines.solvers.planner import BestFound, Planner
from d2d_baselines.solvers.response import check_channel_rule
from d2d_baselines.solvers.starts import SearchedDrops, starts_of_search
from d2d_env import Links, load_scenario
from d2d_env.errors import check_count
from d2d_env.game.rewards import check_objective, ue_weights
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.arrays import Drops
from d2d_env.scenario.presets import ScenarioLike

_DEFAULT_STARTS = 40
# A start is fruitless if it improves the objective by less than this share.
_MIN_IMPROVEMENT = 3e-4
_PATIENCE = {"ee": 8, "rate": 40}  # A drop's search ends after this many fruitless starts in a row.

# A step size of 1 can cycle for ever if minimum rates couple nearby links. So successive starts
# rotate through these step sizes, and every fourth start is damped.
_STEP_SIZES = (1.0, 1.0, 1.0, 0.3)


@dataclass(frozen=True)
class Optimum:
    """The best powers that a search found, which are not a proven maximum.

    Leading axes are those of the drops.

    Attributes:
        powers_w: The powers in watts, (..., K, links).
        network_ee: The sum of the UEs' EE in bit/J/Hz, unweighted, (...).
        sum_rate: The sum of the UEs' rates in bit/s/Hz, unweighted, (...).
    """

    powers_w: Array
    network_ee: Array
    sum_rate: Any = None


def solve_optimum(
    scenario: ScenarioLike,
    gains: ArrayLike,
    *,
    n_starts: int = _DEFAULT_STARTS,
    seed: int = 0,
    equilibrium: Equilibrium | None = None,
    objective: str = "ee",
    cellular_weight: float = 1.0,
) -> Optimum:
    """Search for the best powers, by interference pricing with random perturbations (kicks).

    Powers stay within the caps, and every UE that meets its minimum rate at the equilibrium still
    meets it. In the task "one-channel", the search also chooses each pair's channel.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains, (..., K, tx, rx). Leading axes are those of the drops.
        n_starts: The maximum number of starts. The first start is the equilibrium.
        seed: The seed of the random starts and kicks.
        equilibrium: The equilibrium of this scenario and these gains, to save solving it again.
        objective: What is maximised: "ee" for the network EE, or "rate" for the sum rate.
        cellular_weight: How many times each cellular UE counts in the objective.

    Returns:
        The `Optimum`, with the same leading axes.
    """
    scenario = load_scenario(scenario)
    objective = check_objective(objective)
    planner = Planner(scenario, objective, ue_weights(scenario, cellular_weight))
    n_starts = check_count("n_starts", n_starts)
    random = np.random.default_rng(check_count("seed", seed, minimum=0))

    equilibrium = equilibrium or solve_equilibrium(scenario, gains)
    drops = Drops.check(scenario, gains, equilibrium.powers_w)
    check_channel_rule(scenario, drops.powers_w, argument="equilibrium")
    equilibrium_links = measure_batch(scenario, drops.gains, drops.powers_w)

    best_w = _search(planner, equilibrium_links, n_starts, random)
    links = measure_batch(scenario, drops.gains, best_w)
    return Optimum(
        powers_w=drops.restore(best_w),
        network_ee=drops.restore(links.network_ee),
        sum_rate=drops.restore(links.rate.sum(axis=1)),
    )


def solve_pricing(
    scenario: ScenarioLike,
    gains: ArrayLike,
    *,
    equilibrium: Equilibrium | None = None,
    objective: str = "ee",
    cellular_weight: float = 1.0,
) -> Optimum:
    """Run interference pricing once from the equilibrium, with the constraints of `solve_optimum`.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains, (..., K, tx, rx). Leading axes are those of the drops.
        equilibrium: The equilibrium of this scenario and these gains, to save solving it again.
        objective: What is maximised: "ee" for the network EE, or "rate" for the sum rate.
        cellular_weight: How many times each cellular UE counts in the objective.

    Returns:
        The `Optimum` of that one run.
    """
    return solve_optimum(
        scenario,
        gains,
        n_starts=1,
        equilibrium=equilibrium,
        objective=objective,
        cellular_weight=cellular_weight,
    )


def _search(
    planner: Planner, equilibrium_links: Links, n_starts: int, random: np.random.Generator
) -> Array:
    """Return the best powers, (drops, K, links), that up to `n_starts` climbs find."""
    best = BestFound(equilibrium_links.powers_w.copy(), planner.value(equilibrium_links))
    all_drops = SearchedDrops(
        gains=equilibrium_links.gains,
        best_w=best.powers_w,
        wake_w=_wake_powers_w(planner, equilibrium_links),
        kept_rate=_kept_rates(planner, equilibrium_links),
    )
    starts = starts_of_search(planner.scenario, planner, planner.objective, random)
    first_start = next(starts)
    planner.climb(first_start(all_drops), step_size=1.0, best=best)

    # A search with more starts than the default also waits longer for an improvement.
    patience = _PATIENCE[planner.objective] * max(1, n_starts / _DEFAULT_STARTS)
    n_fruitless = np.zeros(len(best.value), int)
    for attempt in range(1, n_starts):
        active = np.flatnonzero(n_fruitless < patience)
        if len(active) == 0:
            break

        start = next(starts)
        active_drops = SearchedDrops._make(array[active] for array in all_drops)
        active_best = BestFound(best.powers_w[active], best.value[active])
        step_size = _STEP_SIZES[attempt % len(_STEP_SIZES)]
        planner.climb(start(active_drops), step_size, active_best)

        has_improved = active_best.value > best.value[active] * (1 + _MIN_IMPROVEMENT)
        n_fruitless[active] = np.where(has_improved, 0, n_fruitless[active] + 1)
        best.powers_w[active] = active_best.powers_w
        best.value[active] = active_best.value
    return best.powers_w


def _wake_powers_w(planner: Planner, equilibrium_links: Links) -> Array:
    """Return the power with which each link enters a channel, (drops, K, links).

    For the sum rate, this is the UE's cap. For the EE, it is the UE's total power at the
    equilibrium.
    """
    if planner.objective == "rate":
        ue_powers_w = np.broadcast_to(planner.radio.max_power_w, equilibrium_links.power_w.shape)
    else:
        ue_powers_w = equilibrium_links.power_w
    return ue_powers_w.take(planner.radio.owner, axis=1)


def _kept_rates(planner: Planner, equilibrium_links: Links) -> Array:
    """Return the rate that each UE must keep, (drops, UEs): 0 if in outage at equilibrium."""
    # A rate counts as met within a tolerance, so a UE just below its minimum keeps that lower rate.
    met_rate = np.minimum(planner.radio.min_rate, equilibrium_links.rate)
    return np.where(equilibrium_links.qos_met, met_rate, 0.0)
