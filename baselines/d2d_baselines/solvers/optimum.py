"""The best network EE [7] or sum rate found by a planner who keeps the equilibrium's rates met."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.registry import TaskDispatch
from d2d_baselines.solvers.equilibrium import Equilibrium, solve_equilibrium
from d2d_baselines.solvers.kicks import draw_kicks, try_kicks
from d2d_baselines.solvers.pricing import Planner
from d2d_baselines.solvers.response import check_channel_rule
from d2d_env import Links, Scenario, load_scenario
from d2d_env.errors import check_count
from d2d_env.game.rewards import check_objective, ue_weights
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import sum_by_ue
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.arrays import Drops
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.radio import radio_of

# A drop's search ends after this many starts in a row that gain less than this share.
_PATIENCE, _WORTHWHILE = {"ee": 8, "rate": 40}, 3e-4


class SearchedDrops(NamedTuple):
    """Those whose search goes on. Powers are (drops, K, links)."""

    gains: Array
    best_w: Array
    wake_w: Array  # The power with which a link enters a channel.
    kept_rate: Array  # (drops, UEs)


# Gives the links, and the UEs' states, from which pricing then climbs.
Start = Callable[[SearchedDrops], tuple[Links, Array]]


@dataclass(frozen=True)
class Optimum:
    """The best found, not a proven maximum. Leading axes are those of the drops.

    Attributes:
        powers_w: In watts, (..., K, links).
        network_ee: The sum of the UEs' EE in bit/J/Hz, unweighted, (...).
        sum_rate: The sum of their rates in bit/s/Hz, unweighted, (...).
    """

    powers_w: Array
    network_ee: Array
    sum_rate: Any = None


def scale_into_caps(scenario: Scenario, powers_w: Array) -> Array:
    radio, totals_w = radio_of(scenario), np.empty((len(powers_w), scenario.n_ues))
    sum_by_ue(radio.owner, powers_w, totals_w)
    return powers_w / np.maximum(1.0, totals_w / radio.max_power_w).take(radio.owner, axis=1)


def _first_powers(
    random: np.random.Generator, scenario: Scenario, objective: str
) -> Iterator[Callable[[Array, Array], tuple[Array, int]]]:
    """Each maps the best powers, and those with which links wake, to a start and a pinned link."""
    places = itertools.cycle(random.permutation(math.prod(scenario.powers_shape)).tolist())

    def best(best_w: Array, wake_w: Array) -> tuple[Array, int]:
        return best_w, -1

    def shaken(best_w: Array, wake_w: Array) -> tuple[Array, int]:
        draws = random.random(best_w.shape[1:])
        silenced, woken = random.uniform(0.3, 1.0), random.uniform(0.0, 0.3)
        return np.where(draws > 1 - woken, wake_w, best_w * (draws > silenced)), -1

    def alone(best_w: Array, wake_w: Array) -> tuple[Array, int]:
        """Where few links can share a channel, the two best sets may have none in common."""
        start_w, (k, link) = best_w.copy(), divmod(place := next(places), scenario.n_links)
        start_w[:, k] = 0.0
        start_w[:, k, link] = wake_w[:, k, link]
        return start_w, place

    return itertools.cycle(
        [best, shaken] if objective == "ee" else [best, alone, alone, shaken, alone, alone]
    )


def _search_from(
    planner: Planner,
    random: np.random.Generator,
    first_powers: Callable[[Array, Array], tuple[Array, int]],
    drops: SearchedDrops,
) -> tuple[Links, Array]:
    """Some sweeps, and then the kicks."""
    scenario, (gains, best_w, wake_w, kept_rate) = planner.scenario, drops
    start_w, pinned = first_powers(best_w, wake_w)
    kicks, n_sweeps = draw_kicks(random, scenario.powers_shape, pinned), 3 * (pinned < 0)
    start = measure_batch(scenario, gains, scale_into_caps(scenario, start_w))
    ue_states, powers_w, heard_w = (
        planner.ue_states(start, kept_rate),
        start.powers_w,
        start.interference_w,
    )
    for _ in range(n_sweeps):
        planner.sweep(1.0, gains, ue_states, powers_w, heard_w)
    planner.run(
        try_kicks,
        kicks,
        100 * gains[:1].size,
        gains,
        wake_w,
        ue_states,
        ue_states.copy(),
        powers_w,
        heard_w,
    )
    return measure_batch(scenario, gains, scale_into_caps(scenario, powers_w)), ue_states


@TaskDispatch
def starts_of_search(
    scenario: Scenario, planner: Planner, objective: str, random: np.random.Generator
) -> Iterator[Start]:
    """Without end. The first leaves the best powers as they are."""

    def as_they_are(drops: SearchedDrops) -> tuple[Links, Array]:
        links = measure_batch(scenario, drops.gains, drops.best_w.copy())
        return links, planner.ue_states(links, drops.kept_rate)

    yield as_they_are
    for first_powers in _first_powers(random, scenario, objective):
        yield functools.partial(_search_from, planner, random, first_powers)


def solve_optimum(
    scenario: ScenarioLike,
    gains: ArrayLike,
    *,
    n_starts: int = 40,
    seed: int = 0,
    equilibrium: Equilibrium | None = None,
    objective: str = "ee",
    cellular_weight: float = 1.0,
) -> Optimum:
    """Search for the best powers, by interference pricing with kicks.

    Powers stay within the caps, and every UE that meets its minimum rate at the equilibrium still
    meets it. In the task "one-channel", the search also chooses each pair's channel.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains, (..., K, tx, rx). Leading axes are those of the drops.
        n_starts: The most starts. The first is the equilibrium.
        seed: Of the starts and kicks.
        equilibrium: That of this scenario and these gains, to save time.
        objective: What is maximised: "ee" for the network EE, or "rate" for the sum rate.
        cellular_weight: How many times each cellular UE counts in it.

    Returns:
        The `Optimum`, with the same leading axes.
    """
    scenario, objective = load_scenario(scenario), check_objective(objective)
    planner = Planner(scenario, objective, ue_weights(scenario, cellular_weight))
    n_starts, random = (
        check_count("n_starts", n_starts),
        np.random.default_rng(check_count("seed", seed, 0)),
    )
    drops = Drops.check(
        scenario, gains, (equilibrium or solve_equilibrium(scenario, gains)).powers_w
    )
    check_channel_rule(scenario, drops.powers_w, "equilibrium")
    radio, selfish = planner.radio, measure_batch(scenario, drops.gains, drops.powers_w)
    kept_rate = np.where(selfish.qos_met, np.minimum(radio.min_rate, selfish.rate), 0.0)
    best_w, best = drops.powers_w.copy(), planner.value(selfish)
    wake_w = (
        np.broadcast_to(radio.max_power_w, selfish.ee.shape)
        if objective == "rate"
        else selfish.power_w
    )
    wake_w = wake_w.take(radio.owner, axis=1)
    everything = SearchedDrops(drops.gains, best_w, wake_w, kept_rate)
    starts = starts_of_search(scenario, planner, objective, random)
    planner.climb(*next(starts)(everything), 1.0, best_w, best)
    # More starts than the default also wait longer for a gain.
    patience, n_fruitless = _PATIENCE[objective] * max(1, n_starts / 40), np.zeros(len(best), int)
    for attempt in range(1, n_starts):
        if not len(active := np.flatnonzero(n_fruitless < patience)):
            break
        searched = SearchedDrops._make(array[active] for array in everything)
        found, own_w, own_best = next(starts)(searched), best_w[active], best[active]
        # Full steps can circle for ever where minimum rates tie close links together.
        planner.climb(*found, 0.3 if attempt % 4 == 3 else 1.0, own_w, own_best)
        n_fruitless[active] = np.where(
            own_best > best[active] * (1 + _WORTHWHILE), 0, n_fruitless[active] + 1
        )
        best_w[active], best[active] = own_w, own_best
    links = measure_batch(scenario, drops.gains, best_w)
    return Optimum(*map(drops.restore, (best_w, links.network_ee, links.rate.sum(axis=1))))


def solve_pricing(
    scenario: ScenarioLike,
    gains: ArrayLike,
    *,
    equilibrium: Equilibrium | None = None,
    objective: str = "ee",
    cellular_weight: float = 1.0,
) -> Optimum:
    """One run of interference pricing from the equilibrium, under the limits of `solve_optimum`.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains, (..., K, tx, rx). Leading axes are those of the drops.
        equilibrium: That of this scenario and these gains, to save time.
        objective: What is maximised: "ee" for the network EE, or "rate" for the sum rate.
        cellular_weight: How many times each cellular UE counts in it.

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
