"""How often a drop has another equilibrium than the one that we score against, or none found."""

import numpy as np

from d2d_baselines import best_response, solve_equilibrium
from d2d_baselines.scoring.metrics import power_errors
from d2d_baselines.solvers.certificate import is_certified
from d2d_env import draw_gains, load_scenario, measure
from score_tables import Rows

N_DROPS, N_STARTS, N_ROUNDS = 1000, 8, 400
N_LARGE_DROPS = 100
LEAST_DISTANCE_W = 1e-5


def _settled_from(scenario: str, gains: np.ndarray, start_w: np.ndarray, seed: int) -> np.ndarray:
    """Half of the links move in each round, at random, which breaks most cycles."""
    random, powers_w = np.random.default_rng(seed), start_w
    for _ in range(N_ROUNDS):
        stays = random.random((len(gains), 1, gains.shape[-1])) < 0.5
        powers_w = np.where(stays, powers_w, best_response(scenario, gains, powers_w))
    return powers_w


def _another_equilibrium(scenario: str, gains: np.ndarray, ours_w: np.ndarray) -> np.ndarray:
    """For each drop, the first other one that is found, or else ours."""
    other_w, is_found = ours_w.copy(), np.zeros(len(gains), bool)
    for seed in range(N_STARTS):
        start_w = 10 ** np.random.default_rng([1, seed]).uniform(-6, -1, ours_w.shape)
        found_w = _settled_from(scenario, gains, start_w, seed)
        responses_w = best_response(scenario, gains, found_w)
        is_apart = np.abs(found_w - ours_w).max(axis=(1, 2)) > LEAST_DISTANCE_W
        is_new = is_certified(load_scenario(scenario), found_w, responses_w) & is_apart & ~is_found
        other_w[is_new] = found_w[is_new]
        is_found |= is_new
    return other_w


def equilibria(*scenarios: str) -> Rows:
    yield "Preset", "Drops with another %", "Its pair power error %", "Its change in network EE %"
    for scenario in scenarios:
        gains = draw_gains(scenario, N_DROPS, seed=0, stream="evaluation")
        ours_w = solve_equilibrium(scenario, gains).powers_w
        other_w = _another_equilibrium(scenario, gains, ours_w)
        errors = power_errors(load_scenario(scenario), other_w, ours_w)["pair_power_error"]
        ours_ee, other_ee = (measure(scenario, gains, p).ee.sum() for p in (ours_w, other_w))
        yield (
            f"`{scenario}`",
            f"{100 * (other_w != ours_w).any(axis=(1, 2)).mean():.1f}",
            f"{100 * errors.mean():.2f}",
            f"{100 * (other_ee / ours_ee - 1):+.2f}",
        )


def large_networks(*numbers_of_pairs: str) -> Rows:
    yield "Pairs", f"Uncertified, of {N_LARGE_DROPS} drops"
    for n_pairs in numbers_of_pairs:
        scenario = load_scenario("urban").replace(n_pairs=int(n_pairs))
        gains = draw_gains(scenario, N_LARGE_DROPS, seed=0, stream="evaluation")
        yield n_pairs, str((~solve_equilibrium(scenario, gains).converged).sum())
