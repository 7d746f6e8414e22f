import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import d2d_env
import numpy_reference as reference
from d2d_env import InputError, Scenario, action_to_power, measure, power_to_action


def test_one_pair_by_hand():
    scenario = Scenario(n_pairs=1, n_cellular=1)
    gains = [[[1e-3, 1e-5], [2e-6, 1e-4]]]
    powers_w = [[0.01, 0.1]]
    links = measure(scenario, gains, powers_w)

    assert_allclose(links.sinr, [[1e-5 / 3e-7, 1e-5 / 2e-7]])
    rates = [math.log2(1 + 100 / 3), math.log2(51)]
    assert_allclose(links.rate, rates)
    assert_allclose(links.ee, [rates[0] / (0.01 / 0.35 + 0.02), rates[1] / (0.1 / 0.35 + 0.01)])


@pytest.mark.parametrize(
    "size",
    [(5, 3, 1), (1, 1, 1), (0, 2, 1), (20, 4, 1), (2, 120, 1), (6, 2, 0), (4, 3, 7), (0, 2, 3)],
)
def test_measure_matches_numpy(size):
    n_pairs, n_cellular, n_cells = size
    scenario = Scenario(n_pairs=n_pairs, n_cellular=n_cellular, n_cells=n_cells)
    gains = d2d_env.draw_gains(scenario, 50, seed=1)
    powers_w = 10 ** np.random.default_rng(0).uniform(-9, -1, gains.shape[:-1])
    own, cross = reference.split_gains(gains)
    sinr = powers_w * own / reference.interference_w(scenario, cross, powers_w)

    links = measure(scenario, gains, powers_w)
    assert_allclose(links.sinr, sinr, rtol=1e-13)
    expected = reference.rate_power_ee(scenario, sinr, powers_w)
    assert_allclose([links.rate, links.power_w, links.ee], expected, rtol=1e-13)
    assert_array_equal(measure(scenario, gains[7], powers_w[7]).ee, links.ee[7])


def test_a_huge_own_signal_costs_no_digits_and_many_channels_do_not_overflow():
    scenario = Scenario(n_pairs=1, n_cellular=100, noise_power_w=1e-20)
    links = measure(scenario, np.tile([[1.0, 0], [3e-20, 1.0]], (100, 1, 1)), np.ones((100, 2)))
    assert_allclose(links.sinr[:, 0], 1 / 4e-20, rtol=1e-15)
    assert_allclose(links.rate[0], 100 * math.log2(1 / 4e-20), rtol=1e-14)


def test_a_minimum_rate_is_met_down_to_one_part_in_ten_thousand():
    scenario = Scenario(n_pairs=0, n_cellular=2, noise_power_w=1)
    powers_w = 2 ** (0.1 * np.array([[1 - 0.9e-4], [1 - 1.1e-4]])) - 1
    assert measure(scenario, np.ones((2, 1, 1)), powers_w).qos_met.tolist() == [True, False]


@pytest.mark.parametrize(("n_pairs", "n_cells"), [(5, 1), (20, 1), (4, 0), (3, 2), (6, 7)])
def test_the_batch_step_matches_numpy(n_pairs, n_cells):
    scenario = Scenario(n_pairs=n_pairs, n_cells=n_cells)
    random = np.random.default_rng(0)
    env = d2d_env.batch_env(300, scenario)
    numpy_env = reference.BatchEnv(scenario, 300)
    roles = ["pair", "cellular"] if n_cells else ["pair"]

    first = env.reset(seed=0)
    expected_first = numpy_env.reset(env.gains)
    assert list(first) == roles
    for role in roles:
        assert_allclose(first[role], expected_first[role], atol=1e-6)

    drawn = {
        "pair": random.uniform(-1.3, 1.3, (300, n_pairs, 3)),
        "cellular": random.uniform(-1.3, 1.3, (300, 3 * n_cells, 1)),
    }
    actions = {role: drawn[role] for role in roles}
    observations, rewards, _, infos = env.step(actions)
    expected_observations, expected_rewards, _, expected_infos = numpy_env.step(actions)
    for role in roles:
        assert_allclose(observations[role], expected_observations[role], atol=1e-6)
        assert_allclose(rewards[role], expected_rewards[role], rtol=1e-9)
        for name, values in expected_infos[role].items():
            assert_allclose(infos[role][name], values, rtol=1e-9)


def test_the_action_scale():
    middle_w = 0.2 * (math.sqrt(100001) - 1) / 1e5
    assert_allclose(action_to_power([[-1], [0], [1]], 0.2), [[0], [middle_w], [0.2]])
    assert_allclose(action_to_power([1, 1, -1, 5], 0.3), [0.1, 0.1, 0, 0.1])


@given(st.lists(st.floats(0, 0.05), min_size=1, max_size=4))
def test_powers_survive_the_action_scale(powers_w):
    assert_allclose(action_to_power(power_to_action(powers_w, 0.2), 0.2), powers_w, 1e-6, 1e-12)


@pytest.mark.parametrize(
    ("gains", "message"),
    [
        (-np.ones((3, 6, 6)), r"gains\[0, 0, 0\] is -1.*dB"),
        (np.full((3, 6, 6), np.nan), "is nan"),
        (np.full((3, 6, 6), np.inf), "is inf"),
        (np.ones((6, 6, 3)), r"\(3, 6, 6\) as the last axes"),
        (np.ones((3, 6, 6), complex), "complex"),
        (np.ones((4, 3, 6, 6)), r"\(4,\) drops but powers_w \(2,\)"),
        ("text", "Expected numbers"),
    ],
)
def test_bad_gains_are_named(gains, message):
    with pytest.raises(InputError, match=message):
        measure("paper", gains, np.zeros((2, 3, 6)))
