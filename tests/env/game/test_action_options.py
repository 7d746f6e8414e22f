"""The options `guard` and `levels`, which change what an action means."""

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pettingzoo.test import api_test, parallel_api_test

import d2d_env
from d2d_env import PRESETS, InputError, Scenario, batch_env, parallel_env


def silence(env):
    return {agent: np.full(env.action_space(agent).shape, -1.0) for agent in env.agents}


def test_the_guard_gives_the_least_power_for_the_rate_and_its_margin():
    env = parallel_env(guard=True)
    observations = env.reset(seed=0)[0]
    observations["pair_0"][:] = 0  # What the learner does to its copy is of no account.
    env.step(silence(env))

    own_gains = env.gains.diagonal(axis1=1, axis2=2)
    min_rates = np.array([0.5] * 5 + [0.1])
    wanted_w = (2 ** (1.05 * min_rates) - 1) * 1e-7 / own_gains
    is_best_channel = own_gains[:, :5] == own_gains[:, :5].max(axis=0)
    wanted_w[:, :5] *= is_best_channel
    assert_allclose(env.powers_w, np.minimum(wanted_w, 0.2), rtol=1e-4, atol=1e-11)


def test_the_guard_leaves_enough_power_alone_and_reads_only_what_was_observed():
    noisy = Scenario(measurement_noise_db=6.0, n_cells=0)
    env = batch_env(50, noisy, guard=True)
    decoded = d2d_env.decode_observation(noisy, env.reset(seed=0)["pair"])
    env.step({"pair": np.full((50, 5, 3), -1.0)})
    measured_rate = np.log2(1 + env.powers_w.swapaxes(1, 2) / decoded.floor_w).sum(axis=-1)
    assert_allclose(measured_rate, 0.525, rtol=1e-3)

    env.reset(seed=0)
    env.step({"pair": np.full((50, 5, 3), 0.7)})
    assert_allclose(env.powers_w, d2d_env.action_to_power(0.7, 0.2)[0], rtol=1e-5)


@pytest.mark.slow
def test_in_a_delivery_the_guard_sleeps_until_the_last_three_slots():
    scenario = PRESETS["delivery"].replace(pair_min_rate=0.5)
    env = batch_env(100, scenario, guard=True, autoreset=False)
    env.reset(seed=0)
    asleep = {"pair": np.full((100, 5, 3), -0.6), "cellular": np.full((100, 3), -0.6)}
    infos = [env.step(asleep)[3]["pair"] for _ in range(20)]
    assert [bool(info["power_w"].any()) for info in infos[15:18]] == [False, False, True]
    assert infos[-1]["qos_met"].mean() > 0.97


@pytest.mark.parametrize(
    ("levels", "powers_w"),
    [
        (4, [2e-4, 2e-3, 2e-2, 0.2]),
        (1, [0.2]),
        (["10 dBm", 0.05], [0.01, 0.05]),
        (np.array([0.1, 0.001]), [0.1, 0.001]),
    ],
)
def test_each_choice_is_one_channel_and_one_level(levels, powers_w):
    env = parallel_env(levels=levels, max_cycles=20)
    n_levels = len(powers_w)
    assert env.action_space("pair_0").n == 1 + 3 * n_levels
    assert env.action_space("cellular_0").n == 1 + n_levels

    env.reset(seed=0)
    for channel, level in np.ndindex(3, n_levels):
        choices = {"pair_2": 1 + channel * n_levels + level, "cellular_1": 1 + level}
        env.step(dict.fromkeys(env.agents, 0) | choices)

        wanted_w = np.zeros((3, 6))
        wanted_w[channel, 2] = powers_w[level]
        wanted_w[1, 5] = powers_w[level]
        assert_allclose(env.powers_w, wanted_w, rtol=1e-5)


def test_a_padded_cellular_ue_sends_on_its_own_channel_whichever_it_names():
    env = parallel_env(levels=4, pad=True)
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, 0) | {"cellular_0": 4, "cellular_1": 7, "cellular_2": 10})
    assert_allclose(env.powers_w[:, 5], [0.2, 0.02, 0.002], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["paper", "delivery"])
def test_pettingzoos_own_checks(scenario):
    parallel_api_test(parallel_env(scenario, levels=3, guard=True))
    api_test(d2d_env.env(scenario, levels=3, guard=True, pad=True), num_cycles=30)


def test_a_controller_chooses_for_each_ue():
    env = gymnasium.make("D2D/Central-v0", levels=2).unwrapped
    assert_array_equal(env.action_space.nvec, [7] * 5 + [3] * 3)
    env.reset(seed=0)
    env.step([0, 6, 0, 0, 0, 0, 0, 2])

    at_the_cap = np.argwhere(env.powers_w == 0.2).tolist()
    sending = np.argwhere(env.powers_w).tolist()
    assert at_the_cap == sending == [[2, 1], [2, 5]]


@pytest.mark.parametrize("action", [13, -1, 0.5, np.nan, [1, 2, 3], "a"])
def test_a_bad_choice_names_its_agent_and_changes_nothing(action):
    env = parallel_env(levels=4)
    env.reset(seed=0)
    with pytest.raises(InputError, match="pair_1"):
        env.step(dict.fromkeys(env.agents, 1) | {"pair_1": action})
    assert env.simulator.n_steps == 0


@pytest.mark.parametrize(
    "options",
    [{"levels": levels} for levels in (0, 2.5, True, "9", [], [0, 0.1], [-1], ["a"], 10**6)]
    + [{"guard": 0.1}],
)
def test_bad_options(options):
    (name,) = options
    with pytest.raises(InputError, match=name):
        parallel_env(**options)


def test_what_has_no_effect_or_seems_mistaken_is_warned_of():
    with pytest.warns(UserWarning, match="guard has no effect"):
        parallel_env("gaussian", guard=True)
    with pytest.warns(UserWarning, match="in watts"):
        parallel_env(levels=[10, 20])

    env = parallel_env("gaussian")
    env.reset(seed=0)
    with pytest.raises(InputError, match="levels="):
        env.step(dict.fromkeys(env.agents, 5))
