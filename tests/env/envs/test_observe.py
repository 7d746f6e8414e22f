"""The option `observe=function` appends a user's numbers in every view, and in scoring."""

import pickle

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pettingzoo.test import api_test, parallel_api_test

import d2d_env
from d2d_baselines import Policy, compare, make_policy, pool
from d2d_env import InputError, Scenario
from support import random_actions


def three(links):
    """Return three numbers for each UE: its rate, its power in mW and its index.

    A channel also has three entries, and these numbers lie beyond the bounds of those.
    """
    index = np.broadcast_to(np.arange(links.ee.shape[1]), links.ee.shape)
    return np.stack([links.rate, 1e3 * links.power_w, index], axis=-1)


@pytest.mark.parametrize("pad", [False, True])
@pytest.mark.parametrize("neighbours", [0, 2])
@pytest.mark.parametrize(
    "scenario", ["urban-mobile", "delivery", "gaussian", Scenario(n_pairs=0, n_cells=2)]
)
def test_the_numbers_come_last_and_change_nothing_else(scenario, neighbours, pad):
    plain, env = (
        d2d_env.parallel_env(scenario, neighbours=neighbours, pad=pad, observe=observe)
        for observe in (None, three)
    )

    def reset(env):
        return env.reset(seed=0)

    def step(env):
        return env.step(random_actions(env))

    for call in (reset, step):
        usual = call(plain)[0]
        observations, *_, infos = call(env)
        for ue, (agent, observation) in enumerate(observations.items()):
            assert observation in env.observation_space(agent)
            assert_array_equal(observation[:-3], usual[agent])

            decoded = d2d_env.decode_observation(scenario, observation, n_observed=3)
            decoded_usual = d2d_env.decode_observation(scenario, usual[agent])
            expected = [infos[agent]["rate"], 1e3 * infos[agent]["power_w"], ue]
            assert_allclose(decoded.observed, expected, rtol=1e-6)
            assert_array_equal(decoded.gain, decoded_usual.gain)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_pettingzoos_own_tests_and_pickling():
    parallel_api_test(pickle.loads(pickle.dumps(d2d_env.parallel_env(observe=three))))
    api_test(d2d_env.env("delivery", observe=lambda links: links.qos_met))


@pytest.mark.parametrize(
    ("env_id", "ues"),
    [
        ("d2d_baselines:D2D/Pair-v0", [0]),
        ("d2d_baselines:D2D/Cellular-v0", [5]),
        ("D2D/Central-v0", range(8)),
    ],
)
def test_gymnasium(env_id, ues):
    def make_two_copies(env_id, **options):
        return gymnasium.make_vec(env_id, 2, **options)

    for make in (gymnasium.make, make_two_copies):
        observations = []
        for env in (make(env_id), make(env_id, observe=three)):
            env.reset(seed=0)
            action = np.full(env.action_space.shape, 0.3, np.float32)
            observations.append(env.step(action)[0])
            assert observations[-1] in env.observation_space

        usual, extended = observations
        first, added = np.split(extended, [usual.shape[-1]], axis=-1)
        assert_array_equal(first, usual)  # So the others played as ever.
        assert (added[..., 2::3] == ues).all()


@pytest.mark.parametrize(
    ("observe", "message"),
    [
        ("mine.py:f", "Give the function itself"),
        (lambda links: links.sinr, r"returned shape \(1, 3, 6\)"),
        (lambda links: None, "Expected numbers"),
        (lambda links: np.where(links.rate > 0, 1, np.nan), "nan as number 0 of pair_0"),
        (lambda links: links.rate + 1e39, "finite float32"),
    ],
)
def test_a_function_that_cannot_work_says_why(observe, message):
    with pytest.raises(InputError, match=message):
        d2d_env.parallel_env(observe=observe).reset()


def test_an_error_in_a_step_leaves_the_episode_as_it_was():
    def one_number_and_then_two(links):
        n_numbers = 2 if links.rate.any() else 1
        return three(links)[..., :n_numbers]

    env = d2d_env.parallel_env(observe=one_number_and_then_two)
    env.reset(seed=0)
    with pytest.raises(InputError, match="first gave each UE 1 numbers, and now 2"):
        env.step(random_actions(env))
    assert (env.simulator.n_steps, env.powers_w.any()) == (0, False)


def test_the_numbers_are_never_read_as_a_channel_in_silence():
    observations = d2d_env.parallel_env(observe=three).reset(seed=0)[0]
    with pytest.raises(InputError, match=r"have 4 channels.*n_observed="):
        d2d_env.decode_observation("paper", observations["pair_0"])

    for name in ("dinkelbach", "ppo-team"):
        policy = make_policy(name)
        expected = policy(d2d_env.parallel_env().reset(seed=0)[0])
        with pytest.raises(InputError, match=r"policy\.observe = function"):
            policy(observations)
        policy.observe = three
        np.testing.assert_equal(policy(observations), expected)


def firsts_alone(links):
    """Return True for the first UE, and False for the others."""
    return np.broadcast_to(np.arange(links.ee.shape[1]) == 0, links.ee.shape)


class Static(Policy):
    observe = staticmethod(firsts_alone)

    def act(self, role, observations):
        decoded = d2d_env.decode_observation(self.scenario, observations, n_observed=1)
        return np.broadcast_to(2 * decoded.observed - 1, decoded.gain.shape)


class Method(Static):
    def observe(self, links):
        return firsts_alone(links)


@pytest.mark.parametrize("policy", [Static, Method])
def test_scoring_gives_a_policy_its_numbers_and_does_not_call_it_own_link(policy):
    results = compare({"mine": policy, "rule": "dinkelbach"}, n_drops=3)
    assert results["mine"]["pair_power_w"].mean == pytest.approx(0.2 / 5)
    assert [result.knows for result in results.values()] == ["custom", "own link"]
    assert pool("both", [results["rule"], results["mine"]]).knows == "custom"


def test_shapes_that_could_mean_two_things_bring_a_warning():
    with pytest.warns(UserWarning, match="by channel and link"):
        d2d_env.parallel_env(Scenario(n_pairs=3, n_cells=0), observe=lambda links: links.sinr)
    env = d2d_env.parallel_env(Scenario(n_pairs=0), observe=lambda links: np.ones((1, 3, 6)))
    with pytest.raises(InputError, match=r"policy\.observe = function"):
        make_policy("dinkelbach", env.scenario)(env.reset(seed=0)[0])


def test_others_get_the_numbers_only_if_they_ask():
    with pytest.raises(InputError, match="that same function"):
        gymnasium.make("D2D/Cellular-v0", others=Static, observe=three)

    env = gymnasium.make("D2D/Cellular-v0", others=Static, observe=firsts_alone).unwrapped
    env.reset(seed=0)
    env.step(np.array([-1.0]))
    assert_allclose(env.powers_w.sum(axis=0), [0.2, 0, 0, 0, 0, 0])
