import numpy as np
import pytest

import d2d_env
from d2d_baselines import make_policy
from d2d_baselines.tasks.game import local_pricing

TWO_PAIRS = d2d_env.Scenario(n_pairs=2, n_cells=0, n_channels=1, pair_min_rate=0)


@pytest.mark.parametrize(("objective", "cross_gain"), [("ee", 1e-5), ("rate", 2e-6)])
def test_it_settles_on_the_power_that_is_best_for_the_network(monkeypatch, objective, cross_gain):
    """Pair 0 disturbs pair 1, and is not disturbed. A grid over its power is the reference."""
    monkeypatch.setattr(local_pricing, "_N_ITERATIONS", 30)  # Its usual four stop 1% short here.
    gains = np.array([[[1e-4 if objective == "ee" else 1e-6, cross_gain], [0, 1e-3]]])
    policy = make_policy("local-pricing", TWO_PAIRS, objective=objective)
    env = d2d_env.parallel_env(TWO_PAIRS, 60, gains=gains, neighbours=5)
    observations = env.reset()[0]
    while env.agents:
        observations = env.step(policy(observations))[0]

    tried_w = np.repeat(env.powers_w[None], 20_001, axis=0)
    tried_w[:, 0, 0] = np.linspace(0, 0.2, len(tried_w))
    scores = getattr(d2d_env.measure(TWO_PAIRS, gains, tried_w), objective)
    best_for_all = scores.sum(axis=1).argmax()
    best_for_itself = scores[:, 0].argmax()
    for_all_w = tried_w[best_for_all, 0, 0]
    for_itself_w = tried_w[best_for_itself, 0, 0]
    assert for_all_w < 0.8 * for_itself_w
    assert env.powers_w[0, 0] == pytest.approx(for_all_w, abs=2e-5)


def test_a_victim_that_is_held_at_its_minimum_is_priced_by_its_answer(monkeypatch):
    monkeypatch.setattr(local_pricing, "_N_ITERATIONS", 30)
    scenario = TWO_PAIRS.replace(pair_min_rate=(0, 8))
    gains = np.array([[[1e-4, 1e-4], [0, 1e-3]]])
    policy = make_policy("local-pricing", scenario)
    env = d2d_env.parallel_env(scenario, 60, gains=gains, neighbours=5)
    observations = env.reset()[0]
    while env.agents:
        observations = env.step(policy(observations))[0]

    first_w = np.linspace(0, 0.01, 10_001)
    answer_w = (2 ** (8 * 1.05) - 1) * (1e-7 + 1e-4 * first_w) / 1e-3
    tried_w = np.stack([first_w, answer_w], axis=1)[:, None]
    ee = d2d_env.measure(scenario, gains, tried_w).network_ee
    assert env.powers_w[0, 0] == pytest.approx(first_w[ee.argmax()], abs=2e-6)
