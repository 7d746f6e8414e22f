"""The tables of how often a drop has a second equilibrium, and how often the solver finds none."""

import numpy as np

from d2d_baselines import best_response, solve_equilibrium
from d2d_baselines.scoring.metrics import power_errors
from d2d_baselines.solvers.certificate import is_certified
from d2d_env import draw_gains, load_scenario, measure
from score_tables import Rows

N_DROPS = 1000
N_LARGE_DROPS = 100
N_STARTS = 8
N_ROUNDS = 400
START_RANGE_LOG10_W = (-6, -1)
STAY_PROBABILITY = 0.5
MIN_DISTANCE_W = 1e-5  # Two equilibria count as one unless a power differs by more than this.


def equilibria(*presets: str) -> Rows:
    """Yield how often a search finds a second equilibrium, and how far it is from the solver's."""
    yield "Preset", "Drops with a second, %", "Pair power error, %", "Change in network EE, %"
    for preset in presets:
        gains = draw_gains(preset, N_DROPS, seed=0, stream="evaluation")
        solved_w = solve_equilibrium(preset, gains).powers_w
        other_w = _find_another_equilibrium(preset, gains, solved_w)

        has_another = (other_w != solved_w).any(axis=(1, 2))
        errors = power_errors(load_scenario(preset), other_w, solved_w)["pair_power_error"]
        solved_ee = measure(preset, gains, solved_w).ee.sum()
        other_ee = measure(preset, gains, other_w).ee.sum()
        ee_change = other_ee / solved_ee - 1
        yield (
            f"`{preset}`",
            f"{100 * has_another.mean():.1f}",
            f"{100 * errors.mean():.2f}",
            f"{100 * ee_change:+.2f}",
        )


def _find_another_equilibrium(preset: str, gains: np.ndarray, solved_w: np.ndarray) -> np.ndarray:
    """Search each drop from random starts, and return the first equilibrium unlike `solved_w`.

    For a drop where the search finds no second equilibrium, return its powers from `solved_w`.
    """
    scenario = load_scenario(preset)
    other_w = solved_w.copy()
    has_another = np.zeros(len(gains), bool)

    for seed in range(N_STARTS):
        random = np.random.default_rng([1, seed])
        start_w = 10 ** random.uniform(*START_RANGE_LOG10_W, solved_w.shape)
        end_w = _play_best_responses(preset, gains, start_w, seed)

        is_equilibrium = is_certified(scenario, end_w, best_response(preset, gains, end_w))
        is_distinct = np.abs(end_w - solved_w).max(axis=(1, 2)) > MIN_DISTANCE_W
        is_first_found = is_equilibrium & is_distinct & ~has_another
        other_w[is_first_found] = end_w[is_first_found]
        has_another |= is_first_found
    return other_w


def _play_best_responses(
    preset: str, gains: np.ndarray, start_w: np.ndarray, seed: int
) -> np.ndarray:
    """Return the powers after `N_ROUNDS` of best responses from `start_w`.

    Only a random half of the links move in each round, which breaks most cycles.
    """
    random = np.random.default_rng(seed)
    n_drops = len(gains)
    n_links = gains.shape[-1]

    powers_w = start_w
    for _ in range(N_ROUNDS):
        stays = random.random((n_drops, 1, n_links)) < STAY_PROBABILITY
        powers_w = np.where(stays, powers_w, best_response(preset, gains, powers_w))
    return powers_w


def large_networks(*numbers_of_pairs: str) -> Rows:
    """Yield how many drops of `urban` have no certified equilibrium, for each number of pairs."""
    yield "Pairs", f"Uncertified, of {N_LARGE_DROPS} drops"
    for n_pairs in numbers_of_pairs:
        scenario = load_scenario("urban").replace(n_pairs=int(n_pairs))
        gains = draw_gains(scenario, N_LARGE_DROPS, seed=0, stream="evaluation")
        is_uncertified = ~solve_equilibrium(scenario, gains).converged
        yield n_pairs, str(is_uncertified.sum())
