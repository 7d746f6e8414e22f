import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pettingzoo.test import parallel_api_test

import d2d_env
from d2d_env import PRESETS, InputError, Scenario, action_to_power, batch_env, parallel_env

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LONE = Scenario(task="one-channel", n_pairs=1, n_cells=0, noise_power_w=1e-7)


def lone_step(floors_w, actions, min_rate, **options):
    """Return the powers that a lone pair sends, over channels with these floors."""
    env = parallel_env(LONE.replace(pair_min_rate=min_rate), **options)
    env.reset(options={"gains": 1e-7 / np.array(floors_w)[:, None, None]})
    env.step({"pair_0": actions})
    return env.powers_w[:, 0]


def test_it_is_the_game_with_all_but_each_pairs_largest_action_silent():
    random = np.random.default_rng(0)
    one_channel = batch_env(50, "one-channel", neighbours=2)
    game = batch_env(50, "paper", neighbours=2)
    one_channel.reset(seed=0)
    game.reset(seed=0)

    for _ in range(3):
        pair = random.uniform(-1.2, 1.2, (50, 5, 3))
        cellular = random.uniform(-1, 1, (50, 3, 1))
        largest_only = np.where(pair == pair.max(axis=-1, keepdims=True), pair, -1)

        observations, rewards, *_ = one_channel.step({"pair": pair, "cellular": cellular})
        expected, expected_rewards, *_ = game.step({"pair": largest_only, "cellular": cellular})
        for role in observations:
            assert_array_equal(observations[role], expected[role])
            assert_array_equal(rewards[role], expected_rewards[role])


def test_of_equal_actions_the_first_counts_and_the_others_take_none_of_the_cap():
    assert_allclose(lone_step([1, 1, 1], [0.5, 1, 1], 0), [0, 0.2, 0])

    env = d2d_env.ActionsInWatts(parallel_env(LONE))
    env.reset(seed=0)
    env.step({"pair_0": [0.1, 0.12, 0.15]})
    assert_allclose(env.unwrapped.powers_w[:, 0], [0, 0, 0.15], rtol=1e-5)


@pytest.mark.parametrize("guard", [False, True, "feasible"])
@pytest.mark.parametrize("levels", [None, 4])
@pytest.mark.parametrize("name", ["D2D/Pair-v0", "D2D/Central-v0"])
def test_no_option_lets_a_pair_send_on_two_channels(name, levels, guard):
    import d2d_baselines  # noqa: F401 (it registers D2D/Pair-v0)

    scenario = PRESETS["one-channel"].replace(pair_min_rate=8)
    env = gymnasium.make(name, scenario=scenario, levels=levels, guard=guard).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)

    for _ in range(10):
        env.step(env.action_space.sample())
        n_used = (env.simulator.links.powers_w[0, :, :5] > 0).sum(axis=0)
        assert n_used.max() == 1


@pytest.mark.parametrize(
    ("floors_w", "actions", "guard", "expected_w"),
    [
        # With the margin, a rate of 2 takes 2 ^ 2.1 - 1 floors.
        ([1e-3, 1e-2, 1], [-0.9, -0.5, -1], True, [0, 1e-2 * (2**2.1 - 1), 0]),
        ([1e-2, 1e-3, 1], [-1, -1, -1], True, [0, 1e-3 * (2**2.1 - 1), 0]),
        ([1e-3, 1e-2, 1], [0, -1, 0.5], True, [0, 0, 0.2]),
        ([1e-3, 1e-2, 1], [0, -1, 0.5], "feasible", [1e-3 * (2**2.1 - 1), 0, 0]),
        ([1e-3, 1e-2, 1], [0.8, 0.9, 0], "feasible", [0, action_to_power([0.9], 0.2)[0], 0]),
        # Spread over all three, the cap would reach the rate.
        ([0.08, 0.08, 0.08], [1, 1, 1], "feasible", [0, 0, 0]),
    ],
)
def test_the_guard_keeps_to_one_channel(floors_w, actions, guard, expected_w):
    assert_allclose(lone_step(floors_w, actions, 2.0, guard=guard), expected_w, rtol=1e-4)


@pytest.mark.parametrize("min_rate", [0.5, 6.0])
def test_the_scaled_reward_peaks_at_the_best_ee_that_meets_the_rate(min_rate):
    env = batch_env(600, LONE.replace(pair_min_rate=min_rate), reward="scaled", levels=200)
    env.reset(options={"gains": 1e-7 / np.array([2e-3, 1e-3, 5e-3])[:, None, None]})
    _, rewards, _, infos = env.step({"pair": np.arange(1, 601)[:, None]})
    best = (infos["pair"]["ee"] * infos["pair"]["qos_met"]).argmax()
    assert best // 200 == 1
    assert abs(rewards["pair"].argmax() - best) <= 1


def test_pettingzoos_own_test():
    env = parallel_env("one-channel", levels=3, pad=True)
    parallel_api_test(env)
    assert env.metadata["name"] == "one_channel_v0"


def test_what_it_lacks_is_refused_with_the_reason():
    with pytest.raises(InputError, match="cannot move a pair to another channel"):
        parallel_env("one-channel", version=1)
    with pytest.raises(InputError, match="lacks the rule"):
        d2d_env.delivery_v0.parallel_env("one-channel")
    with pytest.raises(InputError, match="no objective 'rate'"):
        parallel_env("one-channel", reward="team", objective="rate")
