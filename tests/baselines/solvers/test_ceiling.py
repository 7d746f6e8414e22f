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
    """By a general solver, over every choice of the slots that are awake."""
    best = np.inf
    for awake in itertools.product([False, True], repeat=len(floors_w)):
        if not (own_w := floors_w[list(awake)]).size:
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


@pytest.mark.parametrize(
    "changes", [{}, {"n_cells": 0, "n_pairs": 1}, {"n_cells": 2, "pair_min_rate": 0.4}]
)
def test_no_powers_beat_the_ceiling_or_the_best_in_hindsight(changes):
    scenario, random, nearest = PRESETS["delivery"].replace(**changes), np.random.default_rng(0), 0
    for spread in (0.0, 0.05, 0.4):
        env, rule = (
            d2d_env.batch_env(150, scenario, 6, autoreset=False),
            make_policy("dinkelbach", scenario),
        )
        seen, gains, powers_w = env.reset(seed=1), [], []
        for _ in range(6):
            noisy = {
                role: a
                + spread * random.normal(size=a.shape)
                - 2 * (random.random((*a.shape[:2], 1)) < 0.3)
                for role, a in rule(seen).items()
            }
            seen, _, _, infos = env.step(noisy)
            gains.append(env.gains)
            powers_w.append(env.powers_w)
        gains, powers_w, ee = (
            np.stack(gains, 1),
            np.stack(powers_w, 1),
            np.hstack([info["ee"] for info in infos.values()]),
        )
        ceiling, regret = (
            delivery_ceiling(scenario, gains),
            delivery_regret(scenario, gains, powers_w),
        )
        assert (ee <= ceiling * (1 + 1e-9)).all()
        assert (ee <= ceiling * (1 - regret) * (1 + 1e-9)).all()
        nearest = max(nearest, (ee / np.maximum(ceiling, 1e-9)).max())
    assert nearest > 0.95


def test_regret_in_hindsight_is_the_ceiling_on_the_interference_that_was_met():
    scenario = ALONE.replace(n_pairs=2)
    gains = np.random.default_rng(0).exponential(size=(6, 2, 2, 2)) * [[1e-3, 1e-5], [1e-5, 1e-3]]
    powers_w = np.full((6, 2, 2), 0.002)
    links = d2d_env.measure(scenario, gains, powers_w)
    n_slots = np.searchsorted(links.rate[:, 0].cumsum(), 18) + 1
    ee = 18 / (n_slots * (0.004 / 0.35 + 0.02))
    assert delivery_regret(scenario, gains, powers_w)[0] == pytest.approx(
        1 - ee * least_energy(links.floor_w[..., 0], 18) / 18, rel=1e-4
    )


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
