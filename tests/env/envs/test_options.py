"""Each option of an environment acts, or is refused."""

import multiprocessing
import pickle
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import d2d_env
from d2d_env import InputError, Scenario, draw_gains

PAIR = "d2d_baselines:D2D/Pair-v0"
CENTRAL = "d2d_env:D2D/Central-v0"
CHANGES = {
    "qos_penalty": 500.0,
    "reward": "rate",
    "scenario": Scenario(cell_radius_m=100),
    "max_cycles": 2,
}


def two_steps(envs):
    """Reset, and return the rewards, terminations and truncations of two steps."""
    envs.reset(seed=0)
    return [envs.step(np.full((3, 3), -0.9))[1:4] for _ in range(2)]


@pytest.mark.parametrize("name", CHANGES)
def test_set_attr_is_like_the_constructor(name):
    plain = gymnasium.make_vec(PAIR, 3)
    built = gymnasium.make_vec(PAIR, 3, **{name: CHANGES[name]})
    changed = gymnasium.make_vec(PAIR, 3)
    changed.set_attr(name, CHANGES[name])

    assert changed.get_attr(name) == (CHANGES[name],) * 3
    assert np.array_equal(two_steps(changed), two_steps(built))
    assert not np.array_equal(two_steps(changed), two_steps(plain))


def test_what_cannot_be_set_is_refused_and_changes_nothing():
    envs = gymnasium.make_vec(PAIR, 3)
    before = two_steps(envs)
    for name, value in [
        ("scenario", "dense"),
        ("reward", "eee"),
        ("qos_penalty", [1, 2, 3]),
        ("colour", 1),
    ]:
        with pytest.raises(InputError):
            envs.set_attr(name, value)
    with pytest.raises(InputError, match="reset_mask"):
        envs.reset(options={"reset_mask": np.array([True, False, False])})
    assert np.array_equal(two_steps(envs), before)


@pytest.mark.parametrize("env_id", [PAIR, CENTRAL])
@pytest.mark.parametrize("n_steps", [7, 33])
def test_max_episode_steps(env_id, n_steps):
    spec = replace(gymnasium.make(env_id).spec, max_episode_steps=n_steps)
    for env in (
        gymnasium.make(env_id, max_episode_steps=n_steps),
        gymnasium.make_vec(env_id, 2, max_episode_steps=n_steps),
        gymnasium.make(gymnasium.make(env_id, max_episode_steps=n_steps).spec),
        gymnasium.make(spec),
        gymnasium.make_vec(spec, 2),
        gymnasium.make_vec(spec, 2, vectorization_mode="sync"),
    ):
        env.reset(seed=0)
        ends = [np.all(env.step(env.action_space.sample())[3]) for _ in range(n_steps)]
        assert ends == [False] * (n_steps - 1) + [True]


def test_a_vector_environment_renders_each_copy():
    envs = gymnasium.make_vec(CENTRAL, 2, render_mode="rgb_array")
    envs.reset(seed=0)
    first, second = envs.call("render")
    assert first.shape == (480, 960, 3)
    assert (first != second).any()


def test_np_random_follows_the_seed():
    env = d2d_env.parallel_env()
    draws = []
    for seed in (1, 1, 2):
        env.reset(seed=seed)
        draws.append(env.np_random.random())
    assert draws[0] == draws[1] != draws[2]


@pytest.mark.parametrize("stream", ["validation", "evaluation"])
def test_held_out_recorded_drops_are_played_in_order_from_the_seed(stream):
    gains = draw_gains("paper", 5, seed=0)
    env = d2d_env.parallel_env(gains=gains, stream=stream)
    played = []
    for seed in (0, None, 3, None, None):
        env.reset(seed=seed)
        played.append(env.gains)
    assert_array_equal(played, gains[[0, 1, 3, 4, 0]])


def next_drop(env):
    """Reset the environment, and return its gains as bytes."""
    env.reset()
    return env.gains.tobytes()


def _send_next_drops(env, pipe):
    copies = [env, pickle.loads(pickle.dumps(env))]
    pipe.send([next_drop(each) for each in copies])


def test_forked_workers_branch_off_repeatably():
    def drops_of_two_workers():
        env = d2d_env.parallel_env()
        env.reset(seed=0)
        parent_end, worker_end = multiprocessing.Pipe()
        context = multiprocessing.get_context("fork")

        drops = []
        for _ in range(2):
            worker = context.Process(target=_send_next_drops, args=(env, worker_end))
            worker.start()
            drops += parent_end.recv()
            worker.join()
        return [*drops, next_drop(env)]

    first = drops_of_two_workers()
    assert len(set(first)) == 5
    assert first == drops_of_two_workers()


def test_a_failed_reset_into_a_new_scenario_ends_the_old_episode():
    env = d2d_env.d2d_v1.parallel_env("paper")
    env.reset(seed=0)
    env.scenario = d2d_env.Scenario(cell_radius_m=100)
    with pytest.raises(d2d_env.InputError):
        env.reset(options={"gains": np.ones(3)})

    with pytest.raises(RuntimeError, match="Call reset"):
        env.step({agent: np.zeros(3) for agent in env.possible_agents})
