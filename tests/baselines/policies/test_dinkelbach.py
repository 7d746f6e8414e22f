"""The paper's policy settles, though all UEs move at once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import d2d_baselines
from d2d_baselines import compare, make_policy
from d2d_env import Scenario, batch_env, draw_gains, measure


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "n_drops", "most_regret"),
    [("paper", 2000, 1e-4), ("urban", 2000, 1e-4), ("dense", 1000, 3e-4)],
)
def test_it_reaches_the_equilibrium_on_the_presets(preset, n_drops, most_regret):
    played, equilibrium = compare(["dinkelbach", "equilibrium"], preset, n_drops).values()
    assert played["pair_regret"].mean <= most_regret
    for outage in ("pair_outage", "cellular_outage"):
        assert abs(played.minus(equilibrium, outage).mean) <= 0.005


@pytest.mark.slow
def test_it_meets_high_minimum_rates_within_an_episode():
    scenario = Scenario(pair_min_rate=10)
    played, equilibrium = compare(["dinkelbach", "equilibrium"], scenario).values()
    assert played.minus(equilibrium, "pair_outage").mean <= 0.03
    assert not (played.marked or played.settling_note)


def test_from_silence_it_plays_what_algorithm_1_finds():
    scenario = Scenario(n_pairs=1, n_cells=0, pair_min_rate=12)  # That rate binds on many drops.
    gains = draw_gains(scenario, 30, seed=0)
    env = batch_env(30, scenario, gains=gains, stream="evaluation")
    policy = make_policy("dinkelbach", scenario)
    infos = env.step(policy(env.reset(seed=0)))[3]
    by_iteration_w = d2d_baselines.play_game(scenario, gains, rounds=1).powers_w[-1]
    links = measure(scenario, gains, by_iteration_w)
    assert np.isclose(links.rate, 12).any()
    assert_allclose(infos["pair"]["rate"], links.rate, rtol=1e-3)
    assert_allclose(infos["pair"]["rate"][np.isclose(links.rate, 12)], 12, rtol=1e-5)
