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

IDS = ["d2d_baselines:D2D/Pair-v0", "d2d_baselines:D2D/Cellular-v0", "d2d_env:D2D/Central-v0"]


@pytest.mark.filterwarnings("error::UserWarning", "ignore:.*can open no window")
@pytest.mark.parametrize("scenario", ["paper", "urban-mobile"])
@pytest.mark.parametrize("env_id", IDS)
def test_gymnasiums_checker(env_id, scenario):
    env = gymnasium.make(env_id, scenario=scenario).unwrapped
    check_env(env, skip_render_check=scenario != "paper")


def test_the_others_play_their_policy():
    env, policy = gymnasium.make(IDS[0], index=2), d2d_baselines.make_policy("dinkelbach")
    observation, _ = env.reset(seed=0)
    for _ in range(20):
        observation, reward, _, truncated, _ = env.step(policy({"pair_2": observation})["pair_2"])
    gains = env.unwrapped.gains
    expected = d2d_env.measure(
        "paper", gains, d2d_baselines.solve_equilibrium("paper", gains).powers_w
    )
    assert truncated
    assert reward == pytest.approx(expected.ee[2], rel=1e-5)


def test_a_random_opponent_follows_the_seed():
    env = gymnasium.make(IDS[1], others="random")
    rewards = [(env.reset(seed=seed), env.step([0.5])[1])[1] for seed in (1, 1, 2)]
    assert rewards[0] == rewards[1] != rewards[2]


def test_the_controller_sets_every_power_for_network_ee():
    env, action = gymnasium.make(IDS[2]).unwrapped, np.linspace(-1, 0.5, 18)
    env.reset(seed=0)
    reward = env.step(action)[1]
    assert_allclose(env.powers_w[:, 1], d2d_env.action_to_power(action[3:6], 0.2))
    assert reward == pytest.approx(d2d_env.measure("paper", env.gains, env.powers_w).network_ee)
    with pytest.raises(InputError, match="controller"):
        env.step(action[1:])


def test_the_controller_sees_gains_as_measured():
    true, noisy = (
        gymnasium.make(IDS[2], scenario=d2d_env.Scenario(measurement_noise_db=db)).reset(seed=0)[0]
        for db in (0, 2)
    )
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
    assert steps[0][1][0] == single.step(actions[0])[1]
    assert [step[3].all() for step in steps] == [False, True, False]
    assert_allclose(steps[1][4]["episode"]["r"], steps[0][1] + steps[1][1])
    assert ("final_obs" in steps[1][4]) == steps[2][1].all() == (mode is AutoresetMode.SAME_STEP)
    assert steps[2][0] in envs.observation_space


@pytest.mark.slow
@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_worker_processes_after_threaded_kernels(context):
    d2d_baselines.solve_equilibrium("paper", d2d_env.draw_gains("paper", 3000))
    used = gymnasium.make(IDS[0])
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
