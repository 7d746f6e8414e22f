"""The best network EE [7] found by a central planner who keeps the equilibrium's minimum rates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.solvers.equilibrium import Equilibrium, solve_equilibrium
from d2d_baselines.solvers.pricing import climb
from d2d_env import Scenario, load_scenario, measure
from d2d_env.toolkit import (
    Array,
    Drops,
    ScenarioLike,
    check_count,
    measure_batch,
    radio_of,
    sum_by_ue,
)


@dataclass(frozen=True)
class Optimum:
    """The best found, not a proven maximum: `powers_w` (..., K, N+1) and `network_ee` per drop."""

    powers_w: Array
    network_ee: Array


def _scale_into_caps(scenario: Scenario, powers_w: Array) -> Array:
    radio, totals_w = radio_of(scenario), np.empty((len(powers_w), scenario.n_ues))
    sum_by_ue(radio.owner, powers_w, totals_w)
    return powers_w / np.maximum(1.0, totals_w / radio.max_power_w).take(radio.owner, axis=1)


def _draw_shakes(n_starts: int, shape: tuple[int, int], seed: int) -> Array:
    """The first start is the equilibrium itself. The others silence or wake links at random."""
    random = np.random.default_rng(seed)
    shakes = np.ones((n_starts, *shape))
    for shake in shakes[1:]:
        draws = random.random(shape)
        silenced, woken = random.uniform(0.1, 0.7), random.uniform(0.0, 0.3)
        shake[draws < silenced] = 0.0
        shake[draws > 1 - woken] = -1.0
    return shakes


def solve_optimum(
    scenario: ScenarioLike,
    gains: ArrayLike,
    *,
    n_starts: int = 40,
    seed: int = 0,
    equilibrium: Equilibrium | None = None,
) -> Optimum:
    """Interference pricing from many starts. It is never below the equilibrium, its first start.

    Powers stay within the caps, and every UE that meets its minimum rate at the equilibrium still
    meets it. Pass `equilibrium` if you have it, to save solving it again.
    """
    scenario = load_scenario(scenario)
    shakes = _draw_shakes(
        check_count("n_starts", n_starts), scenario.powers_shape, check_count("seed", seed, 0)
    )
    equilibrium = equilibrium or solve_equilibrium(scenario, gains)
    drops = Drops.check(scenario, gains, equilibrium.powers_w)
    radio = radio_of(scenario)
    selfish = measure(scenario, drops.gains, drops.powers_w)
    kept_rate = np.where(selfish.qos_met, np.minimum(radio.min_rate, selfish.rate), 0.0)
    best_w, best_ee = drops.powers_w.copy(), selfish.network_ee
    for attempt, shake in enumerate(shakes):
        origin_w = drops.powers_w if attempt % 3 == 1 else best_w
        # A negative shake wakes the link at its selfish power.
        start_w = _scale_into_caps(scenario, np.where(shake < 0, drops.powers_w, shake * origin_w))
        # Full steps can circle for ever where minimum rates tie close links together.
        step_size = 0.3 if attempt % 8 == 2 else 1.0
        climb(measure_batch(scenario, drops.gains, start_w), kept_rate, step_size, best_w, best_ee)
    network_ee = measure(scenario, drops.gains, best_w).network_ee
    return Optimum(drops.restore(best_w), drops.restore(network_ee))


def solve_pricing(
    scenario: ScenarioLike, gains: ArrayLike, *, equilibrium: Equilibrium | None = None
) -> Optimum:
    """One run of interference pricing from the equilibrium, under the limits of `solve_optimum`."""
    return solve_optimum(scenario, gains, n_starts=1, equilibrium=equilibrium)
