import copy
import pickle
import warnings

import numpy as np
import pettingzoo
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from pettingzoo import test as conformance

import d2d_env
from d2d_env import InputError, Scenario, d2d_v0, parallel_env
from support import random_actions


@pytest.mark.parametrize("options", [{}, {"pad": True}, {"scenario": "urban-mobile"}])
def test_pettingzoos_own_tests(options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        conformance.parallel_api_test(parallel_env(**options), num_cycles=50)
        conformance.api_test(d2d_v0.env(**options), num_cycles=50)
        conformance.parallel_seed_test(lambda: parallel_env(**options), num_cycles=50)
        conformance.seed_test(lambda: d2d_v0.env(**options), num_cycles=50)
        conformance.state_test(d2d_v0.env(**options), parallel_env(**options))
        conformance.max_cycles_test(d2d_v0)

    allowed = set()
    if not options.get("pad"):
        allowed = {
            "Agents have different observation space sizes",
            "Agents have different action space sizes",
            "Observations are different shapes",
        }
    assert {str(warning.message) for warning in caught} <= allowed


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning", "ignore:.*can open no window")
def test_pettingzoos_render_test():
    conformance.render_test(d2d_v0.env)


@pytest.mark.slow
def test_pictures_follow_the_state_and_text_names_outages():
    env = parallel_env(render_mode="rgb_array")
    env.reset(seed=0)
    silent = env.render()
    assert env.render("ansi").count("  outage") == 8
    env.step(random_actions(env))
    assert silent.shape == (480, 960, 3)
    assert (env.render() != silent).any()
    assert pickle.loads(pickle.dumps(env)).render().shape == silent.shape


@pytest.mark.skipif(not hasattr(pettingzoo, "register"), reason="no registry before 1.27")
def test_the_registry():
    assert pettingzoo.make("parallel", "D2D/d2d-v0", scenario="dense").max_num_agents == 24
    assert pettingzoo.make("aec", "D2D/d2d-v0", max_cycles=3).max_cycles == 3
    assert pettingzoo.make("parallel", "D2D/d2d-v1").metadata["name"] == "d2d_v1"


def test_observations_decode_to_the_physics():
    scenario = Scenario(pair_max_power_w=[0.1, 0.2, 0.3, 0.4, 0.5], cellular_min_rate=[0, 1, 2])
    env = parallel_env(scenario)
    env.reset(seed=0)
    assert not env.powers_w.any()

    observations, rewards, _, _, infos = env.step(random_actions(env) | {"pair_3": np.ones(3)})
    links = d2d_env.measure(scenario, env.gains, env.powers_w)
    pair = d2d_env.decode_observation(scenario, observations["pair_3"])
    cellular = d2d_env.decode_observation(scenario, observations["cellular_2"])

    assert_allclose(pair.gain, env.gains[:, 3, 3], rtol=1e-5)
    assert_allclose(pair.interference_w, links.interference_w[:, 3], rtol=1e-5)
    assert_allclose(pair.last_power_w, 0.4 / 3, rtol=1e-5)
    assert_allclose([pair.max_power_w, cellular.min_rate], [0.4, 2], rtol=1e-5)
    assert_allclose(cellular.floor_w, links.floor_w[2, -1], rtol=1e-5)

    assert list(rewards.values()) == [info["ee"] for info in infos.values()] == links.ee.tolist()
    assert [type(value) for value in infos["pair_0"].values()] == [float, float, float, bool]

    state_gains = 10 ** (5 * env.state()[:108]) * 1e-7
    assert_allclose(state_gains, env.gains.ravel(), rtol=1e-5)
    on_channel_0 = [*(f"pair_{i}" for i in range(5)), "cellular_0"]
    last_powers = [observations[agent][2] for agent in on_channel_0]
    assert_allclose(env.state()[108:114], last_powers, atol=1e-6)


def rewards_of(**options):
    """Return the rewards of one random step, and the links that the step gave."""
    env = parallel_env(**options)
    env.reset(seed=4)
    rewards = list(env.step(random_actions(env))[1].values())
    return rewards, d2d_env.measure(env.scenario, env.gains, env.powers_w)


def test_team_rate_penalty_and_own_rewards():
    rewards, links = rewards_of(reward="team")
    assert_allclose(rewards, links.ee.sum())
    assert_allclose(rewards_of(reward="rate")[0], links.rate)
    assert_allclose(rewards_of(reward=lambda links: -links.power_w)[0], -links.power_w)

    min_rates = [0.5] * 5 + [0.1] * 3
    missed = np.maximum(0, 1 - links.rate / min_rates)
    assert missed.any()
    assert_allclose(rewards_of(qos_penalty=7)[0], links.ee - 7 * missed)
    with pytest.raises(InputError, match=r"shape \(1, 8\)"):
        rewards_of(reward=lambda links: 1.0)


@pytest.mark.parametrize("scenario", ["paper", "dense", "urban", Scenario(n_pairs=0)])
def test_the_difference_reward_is_the_network_ee_with_less_without(scenario):
    rewards, links = rewards_of(scenario=scenario, reward="difference")
    n_pairs = links.scenario.n_pairs
    for ue, reward in enumerate(rewards):
        without_w = links.powers_w.copy()
        if ue < n_pairs:
            without_w[:, ue] = 0
        else:
            without_w[ue - n_pairs, -1] = 0
        without = d2d_env.measure(scenario, links.gains, without_w)
        expected = links.network_ee - without.network_ee
        assert reward == pytest.approx(expected, abs=1e-9)


def twins():
    """Return two environments at the start of the same episode."""
    env = parallel_env("urban-mobile")
    twin = parallel_env("urban-mobile")
    env.reset(seed=0)
    twin.reset(seed=0)
    return env, twin


BAD_ACTIONS = [
    [0, np.nan, 0],
    np.array([np.inf, 0, 0]),
    np.zeros(2),
    np.zeros((3, 3)),
    None,
    "abc",
    [1j, 0, 0],
    [[0], [0, 0]],
]


@pytest.mark.parametrize("bad", [*BAD_ACTIONS, "missing"], ids=str)
def test_a_bad_action_names_the_agent_and_changes_nothing(bad):
    env, twin = twins()
    actions = random_actions(env) | {"pair_2": bad}
    if isinstance(bad, str) and bad == "missing":
        del actions["pair_2"]

    with pytest.raises(ValueError, match="pair_2"):
        env.step(actions)
    assert_equal(env.step(random_actions(env)), twin.step(random_actions(env)))


def test_wrong_sizes_that_add_up_and_unknown_agents_are_refused():
    env = parallel_env()
    env.reset()
    with pytest.raises(InputError, match="pair_0"):
        env.step(random_actions(env) | {"pair_0": np.zeros(2), "pair_1": np.zeros(4)})
    with pytest.raises(InputError, match="pair_9"):
        env.step(random_actions(env) | {"pair_9": np.zeros(3)})


def test_the_aec_form_refuses_at_once_and_plays_the_same_game():
    turns = d2d_v0.env()
    at_once = parallel_env()
    turns.reset(seed=0)
    at_once.reset(seed=0)

    with pytest.raises(ValueError, match="pair_0"):
        turns.step([np.nan] * 3)
    for action in random_actions(at_once).values():
        turns.step(action)
    assert turns.rewards == at_once.step(random_actions(at_once))[1]


def test_lists_scalars_and_values_out_of_range_work():
    env = parallel_env(Scenario(n_pairs=1, n_cellular=2))
    env.reset()
    env.step({"pair_0": [1e300, -7], "cellular_0": np.array(1.0), "cellular_1": -1})
    assert_array_equal(env.powers_w, [[0.2, 0.2], [0, 0]])


def test_stepping_out_of_order_says_so():
    env = parallel_env(max_cycles=1)
    with pytest.raises(RuntimeError, match="no episode yet"):
        env.step({})
    env.reset()
    assert all(env.step(random_actions(env))[3].values())
    with pytest.raises(RuntimeError, match="has ended"):
        env.step({})


def test_seeds_repeat_and_given_drops_are_played():
    env = parallel_env()
    drops = d2d_env.draw_gains("paper", 3, seed=5)
    for index, seed in enumerate([5, None, None]):
        env.reset(seed=seed)
        assert_array_equal(env.gains, drops[index])

    env.reset(options={"gains": drops[1]})
    drops[1] = 0
    assert env.gains.all()
    with pytest.raises(InputError, match=r"\(3, 6, 6\)"):
        env.reset(options={"gains": np.ones((2, 6, 6))})


@pytest.mark.parametrize("scenario", ["paper", "dense", "urban", Scenario(fading="rician")])
def test_a_long_run_of_resets_plays_the_seeds_drops(scenario):
    env = parallel_env(scenario)
    batch = d2d_env.batch_env(80, scenario)
    for seed, n_drops in ((1, 3), (2, 80), (2, 3)):
        batch.reset(seed=seed)
        for index in range(n_drops):
            env.reset(seed=seed if index == 0 else None)
            assert_array_equal(env.gains, batch.gains[index])
            assert_equal(vars(env.positions), vars(batch.simulator.positions.select(index)))


def test_padding_and_watts_give_the_same_powers():
    plain = parallel_env()
    plain.reset(seed=0)
    actions = random_actions(plain)
    plain.step(actions)
    watts = {agent: d2d_env.action_to_power(action, 0.2) for agent, action in actions.items()}
    padded_watts = {
        agent: np.append(powers_w, [0.2] * (3 - len(powers_w))) for agent, powers_w in watts.items()
    }

    for pad in (False, True):
        env = pickle.loads(pickle.dumps(d2d_env.ActionsInWatts(parallel_env(pad=pad))))
        env.reset(seed=0)
        env.step(padded_watts if pad else watts)
        assert_allclose(env.powers_w, plain.powers_w, rtol=1e-5)


def test_changing_what_was_returned_changes_nothing_else():
    env, twin = twins()
    earlier = env.step(random_actions(env))
    twins_earlier = twin.step(random_actions(env))

    for _ in range(2):
        returned = env.step(random_actions(env))
        assert_equal(returned, twin.step(random_actions(env)))
        observations, *_, infos = returned
        for array in (*observations.values(), env.gains, env.powers_w, env.state()):
            array[...] = 7
        for mapping in (*infos.values(), *returned):
            mapping["__all__"] = True

    assert_equal(earlier, twins_earlier)
    assert_array_equal(env.state(), twin.state())


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_finish_the_episode_and_then_draw_their_own_drops(clone):
    env = parallel_env("urban-mobile")
    env.reset()
    copies = [clone(env), clone(env), env]
    assert len({each.step(random_actions(env))[1]["pair_0"] for each in copies}) == 1
    assert len({each.reset()[0]["pair_0"][0] for each in copies}) == 3
    assert len({each.reset(seed=1)[0]["pair_0"][0] for each in copies}) == 1


def test_pickles_of_a_seeded_environment_differ_but_repeat():
    def first_draws():
        env = parallel_env()
        env.reset(seed=0)
        return [pickle.loads(pickle.dumps(env)).reset()[0]["pair_0"][0] for _ in range(3)]

    assert first_draws() == first_draws()
    assert len(set(first_draws())) == 3
