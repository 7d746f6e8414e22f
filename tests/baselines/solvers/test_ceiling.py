import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import d2d_env
from d2d_baselines import compare, delivery_ceiling, delivery_regret, make_policy
from d2d_env import PRESETS, Scenario

ALONE = Scenario(
    task="delivery",
    n_pairs=1,
    n_cells=0,
    n_channels=2,
    pair_min_rate=3,
    pair_max_power_w=0.02,
    pilots=True,
)


def least_energy(floors_w, payload):
    """Return the least energy that delivers the payload, by a general solver.

    Every choice of the slots that are awake is tried.
    """
    best = np.inf
    for awake in itertools.product([False, True], repeat=len(floors_w)):
        own_w = floors_w[list(awake)]
        if not own_w.size:
            continue
        if np.log2(1 + 0.02 / own_w).sum() < payload:  # Even with the cap on every channel.
            continue
        limits = [
            {
                "type": "ineq",
                "fun": lambda p, own_w=own_w: np.log2(1 + 0.02 * p / own_w.ravel()).sum() - payload,
                "jac": lambda p, own_w=own_w: 1 / (own_w.ravel() / 0.02 + p) / np.log(2),
            },
            optimize.LinearConstraint(np.eye(len(own_w)).repeat(2, axis=1), ub=1),
        ]
        found = optimize.minimize(
            np.sum,
            np.full(own_w.size, 0.5),
            jac=np.ones_like,
            bounds=[(0, 1)] * own_w.size,
            constraints=limits,
            tol=1e-10,
        )
        if found.success:
            best = min(best, 0.02 * found.fun / 0.35 + 0.02 * len(own_w))
    return best


@pytest.mark.slow
def test_the_ceiling_against_brute_force_over_the_slots_that_are_awake():
    random = np.random.default_rng(0)
    floors_w = 10 ** random.uniform(-4.5, -1.7, (25, 1, 1)) / random.exponential(size=(25, 5, 2))
    exact = np.array([15 / least_energy(each, 15) for each in floors_w])
    ceiling = delivery_ceiling(ALONE, (1e-7 / floors_w)[..., None, None])[:, 0]

    assert 0 < (exact == 0).sum() < 10
    assert (ceiling >= exact * (1 - 1e-6)).all()
    assert_allclose(ceiling, exact, rtol=0.01)
    assert np.median(ceiling[exact > 0] / exact[exact > 0]) < 1 + 1e-6


def with_noise(actions, spread, random):
    """Add Gaussian noise to each role's actions, and push about 30% of the UEs toward silence."""
    noisy = {}
    for role, of_role in actions.items():
        noise = spread * random.normal(size=of_role.shape)
        is_muted = random.random((*of_role.shape[:2], 1)) < 0.3
        noisy[role] = of_role + noise - 2 * is_muted
    return noisy


def noisy_episodes(scenario, spread, random):
    """Play six steps of a noisy Dinkelbach rule, and return the gains, powers and final EE."""
    env = d2d_env.batch_env(150, scenario, 6, autoreset=False)
    rule = make_policy("dinkelbach", scenario)
    observations = env.reset(seed=1)
    gains = []
    powers_w = []
    for _ in range(6):
        observations, _, _, infos = env.step(with_noise(rule(observations), spread, random))
        gains.append(env.gains)
        powers_w.append(env.powers_w)
    ee = np.hstack([info["ee"] for info in infos.values()])
    return np.stack(gains, axis=1), np.stack(powers_w, axis=1), ee


@pytest.mark.parametrize(
    "changes", [{}, {"n_cells": 0, "n_pairs": 1}, {"n_cells": 2, "pair_min_rate": 0.4}]
)
def test_no_powers_beat_the_ceiling_or_the_best_in_hindsight(changes):
    scenario = PRESETS["delivery"].replace(**changes)
    random = np.random.default_rng(0)
    highest_share = 0
    for spread in (0.0, 0.05, 0.4):
        gains, powers_w, ee = noisy_episodes(scenario, spread, random)
        ceiling = delivery_ceiling(scenario, gains)
        regret = delivery_regret(scenario, gains, powers_w)

        assert (ee <= ceiling * (1 + 1e-9)).all()
        assert (ee <= ceiling * (1 - regret) * (1 + 1e-9)).all()
        highest_share = max(highest_share, (ee / np.maximum(ceiling, 1e-9)).max())
    assert highest_share > 0.95


def test_regret_in_hindsight_is_the_ceiling_on_the_interference_that_was_met():
    scenario = ALONE.replace(n_pairs=2)
    gains = np.random.default_rng(0).exponential(size=(6, 2, 2, 2)) * [[1e-3, 1e-5], [1e-5, 1e-3]]
    powers_w = np.full((6, 2, 2), 0.002)
    links = d2d_env.measure(scenario, gains, powers_w)
    n_slots = np.searchsorted(links.rate[:, 0].cumsum(), 18) + 1
    ee = 18 / (n_slots * (0.004 / 0.35 + 0.02))
    expected = 1 - ee * least_energy(links.floor_w[..., 0], 18) / 18

    assert delivery_regret(scenario, gains, powers_w)[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_the_rules_and_the_shipped_agents():
    for preset, n_drops, dinkelbach, least in [
        ("delivery", 1000, 0.57, 0.80),
        ("delivery-dense", 250, 0.25, 0.62),
    ]:
        results = compare(["dinkelbach", "patient", "ppo-team"], preset, n_drops)
        assert results["dinkelbach"]["ceiling_share"].mean == pytest.approx(dinkelbach, abs=0.015)
        assert results["patient"].minus(results["dinkelbach"]).low > 0
        assert results["ppo-team"].minus(results["patient"]).low > 0
        assert results["ppo-team"]["ceiling_share"].mean >= least
        assert not results["ppo-team"].marked
