import functools

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AsyncVectorEnv, AutoresetMode
from numpy.testing import assert_allclose, assert_array_equal

import d2d_baselines
import d2d_env
from d2d_env import InputError

PAIR = "d2d_baselines:D2D/Pair-v0"
CELLULAR = "d2d_baselines:D2D/Cellular-v0"
CENTRAL = "d2d_env:D2D/Central-v0"
IDS = [PAIR, CELLULAR, CENTRAL]


@pytest.mark.filterwarnings("error::UserWarning", "ignore:.*can open no window")
@pytest.mark.parametrize("scenario", ["paper", "urban-mobile"])
@pytest.mark.parametrize("env_id", IDS)
def test_gymnasiums_checker(env_id, scenario):
    env = gymnasium.make(env_id, scenario=scenario).unwrapped
    check_env(env, skip_render_check=scenario != "paper")


def test_the_others_play_their_policy():
    env = gymnasium.make(PAIR, index=2)
    policy = d2d_baselines.make_policy("dinkelbach")
    observation, _ = env.reset(seed=0)
    for _ in range(20):
        action = policy({"pair_2": observation})["pair_2"]
        observation, reward, _, truncated, _ = env.step(action)

    gains = env.unwrapped.gains
    equilibrium = d2d_baselines.solve_equilibrium("paper", gains)
    expected = d2d_env.measure("paper", gains, equilibrium.powers_w)
    assert truncated
    assert reward == pytest.approx(expected.ee[2], rel=1e-5)


def test_a_random_opponent_follows_the_seed():
    env = gymnasium.make(CELLULAR, others="random")
    rewards = []
    for seed in (1, 1, 2):
        env.reset(seed=seed)
        rewards.append(env.step([0.5])[1])
    assert rewards[0] == rewards[1] != rewards[2]


def test_the_controller_sets_every_power_for_network_ee():
    env = gymnasium.make(CENTRAL).unwrapped
    action = np.linspace(-1, 0.5, 18)
    env.reset(seed=0)
    reward = env.step(action)[1]

    assert_allclose(env.powers_w[:, 1], d2d_env.action_to_power(action[3:6], 0.2))
    assert reward == pytest.approx(d2d_env.measure("paper", env.gains, env.powers_w).network_ee)
    with pytest.raises(InputError, match="controller"):
        env.step(action[1:])


def test_the_controller_sees_gains_as_measured():
    def first_observation(noise_db):
        env = gymnasium.make(CENTRAL, scenario=d2d_env.Scenario(measurement_noise_db=noise_db))
        return env.reset(seed=0)[0]

    true = first_observation(noise_db=0)
    noisy = first_observation(noise_db=2)
    assert 50 * (noisy - true)[:108].std() == pytest.approx(2, rel=0.2)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("env_id", IDS)
def test_make_vec_runs_on_the_batched_core(env_id, mode):
    envs = gymnasium.make_vec(env_id, 6, max_cycles=2, autoreset_mode=mode)
    assert envs.autoreset_mode is envs.metadata["autoreset_mode"]  # TorchRL reads the first.
    assert type(envs).__name__ == "BatchedVectorEnv"

    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(envs)
    single = gymnasium.make(env_id)
    assert_array_equal(envs.reset(seed=0)[0][0], single.reset(seed=0)[0])

    actions = np.zeros(envs.action_space.shape, np.float32)
    steps = [envs.step(actions) for _ in range(3)]
    observations, rewards, _, truncated, infos = zip(*steps, strict=True)
    assert rewards[0][0] == single.step(actions[0])[1]
    assert [each.all() for each in truncated] == [False, True, False]
    assert_allclose(infos[1]["episode"]["r"], rewards[0] + rewards[1])
    assert ("final_obs" in infos[1]) == rewards[2].all() == (mode is AutoresetMode.SAME_STEP)
    assert observations[2] in envs.observation_space


@pytest.mark.slow
@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_worker_processes_after_threaded_kernels(context):
    d2d_baselines.solve_equilibrium("paper", d2d_env.draw_gains("paper", 3000))
    used = gymnasium.make(PAIR)
    used.reset()
    envs = AsyncVectorEnv([functools.partial(_after_threaded_work, used)] * 2, context=context)
    try:
        first, second = envs.reset()[0]
        assert (first != second).any()
        assert_array_equal(envs.reset(seed=3)[0], envs.reset(seed=3)[0])
        assert envs.step(np.zeros((2, 3), np.float32))[1].all()
    finally:
        envs.close()


def _after_threaded_work(env):
    d2d_baselines.solve_equilibrium("paper", d2d_env.draw_gains("paper", 3000))
    return env
