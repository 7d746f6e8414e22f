"""The best network EE [7] found by a central planner who keeps the equilibrium's minimum rates."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.equilibrium import Equilibrium, solve_equilibrium
from d2d_baselines.pricing import climb, open_market
from d2d_env import load_scenario, measure
from d2d_env.arrays import Array, Drops
from d2d_env.compiled import kernel, run_over_drops
from d2d_env.errors import check_count
from d2d_env.physics import Radio, radio_of
from d2d_env.presets import ScenarioLike


@dataclass(frozen=True)
class Optimum:
    """The best found, not a proven maximum: `powers_w` (..., K, N+1) and `network_ee` per drop."""

    powers_w: Array
    network_ee: Array


@kernel
def _scale_into_caps(powers_w: Array, max_power_w: Array) -> None:
    for pair in range(powers_w.shape[1] - 1):
        excess = max(1.0, powers_w[:, pair].sum() / max_power_w[pair])
        for k in range(len(powers_w)):
            powers_w[k, pair] /= excess


@kernel
def _search(
    start: int,
    stop: int,
    radio: Radio,
    gains: Array,
    kept_rate: Array,
    shakes: Array,
    best_w: Array,
    best_ee: Array,
) -> None:
    """Each start takes the best powers so far, or the equilibrium's, times a row of `shakes`."""
    n_channels, n_links = best_w.shape[1:]
    for drop in range(start, stop):
        market = open_market(gains[drop], kept_rate[drop])
        equilibrium_w = best_w[drop].copy()
        for attempt in range(len(shakes)):
            origin_w = equilibrium_w if attempt % 3 == 1 else best_w[drop]
            for k in range(n_channels):
                for link in range(n_links):
                    shake = shakes[attempt, k, link]
                    # A negative shake wakes the link at its selfish power.
                    base_w = origin_w[k, link] if shake >= 0 else -equilibrium_w[k, link]
                    market.powers_w[k, link] = shake * base_w
            _scale_into_caps(market.powers_w, radio.max_power_w)
            # Full steps can circle for ever where minimum rates tie close links together.
            step_size = 0.3 if attempt % 8 == 2 else 1.0
            best_ee[drop] = climb(market, radio, step_size, best_w[drop], best_ee[drop])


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
    work = 100 * n_starts * math.prod(scenario.gains_shape)
    run_over_drops(
        _search, len(drops), work, radio, drops.gains, kept_rate, shakes, best_w, best_ee
    )
    network_ee = measure(scenario, drops.gains, best_w).network_ee
    return Optimum(drops.restore(best_w), drops.restore(network_ee))


def solve_pricing(
    scenario: ScenarioLike, gains: ArrayLike, *, equilibrium: Equilibrium | None = None
) -> Optimum:
    """One run of interference pricing from the equilibrium, under the limits of `solve_optimum`."""
    return solve_optimum(scenario, gains, n_starts=1, equilibrium=equilibrium)
