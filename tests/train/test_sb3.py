import functools

import gymnasium
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3 import PPO
from stable_baselines3.common import vec_env as sb3
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_checker import check_env

import d2d_env
from d2d_baselines import evaluate, solve_equilibrium
from d2d_env import InputError, Scenario
from d2d_train import make_vec_env

IDS = ["d2d_baselines:D2D/Pair-v0", "d2d_baselines:D2D/Cellular-v0", "d2d_env:D2D/Central-v0"]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("env_id", IDS)
def test_sb3s_checker(env_id):
    check_env(gymnasium.make(env_id), skip_render_check=False)


def test_rows_are_the_agents_of_the_pettingzoo_game():
    venv = make_vec_env(role="all", n_envs=2, seed=3, max_cycles=2, version=0)
    env = d2d_env.parallel_env(pad=True)
    assert_array_equal(venv.reset()[:8], list(env.reset(seed=3)[0].values()))

    actions = np.random.default_rng(0).uniform(-1, 1, (16, 3)).astype(np.float32)
    for is_last in (False, True):
        observations, rewards, dones, infos = venv.step(actions)
        first_copy_actions = dict(zip(env.agents, actions[:8], strict=True))
        expected_observations, expected_rewards, *_ = env.step(first_copy_actions)
        assert_allclose(rewards[:8], list(expected_rewards.values()), rtol=1e-6)
        assert dones.tolist() == [info["TimeLimit.truncated"] for info in infos] == [is_last] * 16
    assert_array_equal(infos[6]["terminal_observation"], expected_observations["cellular_1"])
    assert (observations[:, 2] == -1).all()

    actions[9, 0] = np.nan
    with pytest.raises(InputError, match="pair_1 in copy 1"):
        venv.step(actions)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("role", "n_rows"), [("pair", 10), ("cellular", 6), ("all", 16)])
def test_ppo_with_sb3s_wrappers_and_callback(tmp_path, role, n_rows):
    def wrapped():
        return sb3.VecNormalize(sb3.VecMonitor(make_vec_env("paper", role, n_envs=2)))

    callback = EvalCallback(wrapped(), eval_freq=20, best_model_save_path=str(tmp_path), verbose=0)
    model = PPO("MlpPolicy", wrapped(), n_steps=32, seed=0).learn(500, callback)
    assert model.n_envs == n_rows
    assert callback.best_mean_reward > 0
    assert {info["l"] for info in model.ep_info_buffer} == {20}
    assert evaluate(PPO.load(tmp_path / "best_model"), model.get_env(), 2).knows == "own link"


@pytest.mark.slow
def test_video(tmp_path):
    venv = sb3.VecVideoRecorder(make_vec_env(n_envs=3), str(tmp_path), lambda step: step == 0, 2)
    venv.reset()
    for _ in range(3):
        venv.step(np.zeros((15, 3)))
    venv.close()
    assert [video.stat().st_size > 5000 for video in tmp_path.glob("*.mp4")] == [True]


@pytest.mark.slow
def test_subprocesses_after_threaded_kernels():
    """Spawned workers are tested with Gymnasium's vector, where they need not load torch."""
    solve_equilibrium("paper", d2d_env.draw_gains("paper", 3000))
    venv = sb3.SubprocVecEnv([functools.partial(gymnasium.make, IDS[0])] * 2, "fork")
    try:
        assert np.ptp(venv.reset(), axis=0).any()
        seeded = []
        for _ in range(2):
            venv.seed(1)
            seeded.append(venv.reset())
        assert_array_equal(*seeded)
        assert venv.step(np.zeros((2, 3)))[1].all()
    finally:
        venv.close()


def test_set_attr_acts_or_says_that_it_does_not():
    def first_rewards(venv):
        venv.seed(0)
        venv.reset()
        return venv.step(np.full((5, 3), -0.9))[1]

    changes = {"qos_penalty": 100, "reward": "rate", "scenario": Scenario(cell_radius_m=100)}
    for name, value in changes.items():
        venv = make_vec_env()
        venv.set_attr(name, value)
        assert_array_equal(first_rewards(venv), first_rewards(make_vec_env(**{name: value})))

    with pytest.raises(InputError, match="without indices"):
        venv.set_attr("qos_penalty", 1, indices=0)
    with pytest.raises(InputError, match="Did you mean 'qos_penalty'"):
        venv.set_attr("qos_penality", 1)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_deadline_is_a_termination():
    check_env(gymnasium.make(IDS[0], scenario="delivery"))
    venv = make_vec_env("delivery", "all", max_cycles=1, neighbours=2)
    venv.reset()
    _, _, dones, infos = venv.step(np.zeros((8, 3)))
    assert dones.all()
    assert not infos[0]["TimeLimit.truncated"]


@pytest.mark.slow
@pytest.mark.parametrize("role", ["pair", "all"])
def test_a_model_that_learnt_with_observe_is_scored_with_it(role):
    def observe(links):
        return np.stack([links.rate, links.ee, links.power_w], axis=-1)

    venv = make_vec_env("paper", role, observe=observe, neighbours=1, stream="evaluation", seed=0)
    model = PPO("MlpPolicy", venv, n_steps=8, batch_size=8, seed=0)
    observations = venv.reset()
    network_ee = []
    for _ in range(19):
        observations = venv.step(model.predict(observations, deterministic=True)[0])[0]
        network_ee.append(venv.simulator.links.network_ee[0])

    result = evaluate(model, venv, n_drops=1)
    assert result.knows == "custom"
    assert_allclose(result.by_step["network_ee"][:19], network_ee, rtol=1e-4)


def test_a_policy_gets_the_infos_of_a_reset():
    def policy(observations, infos):
        qos_met_by_step.append([info["qos_met"] for info in infos])
        return np.zeros((5, 3))

    for env in (make_vec_env(), sb3.DummyVecEnv([functools.partial(gymnasium.make, IDS[0])] * 5)):
        qos_met_by_step = []
        evaluate(policy, sb3.VecMonitor(env), 1, check_knows=False)
        assert qos_met_by_step[0] == [False] * 5


def test_flags_may_be_tensors():
    env = gymnasium.make_vec("D2D/Pair-v1", 2)
    plain = evaluate(lambda observations: np.zeros((2, 3)), env, 2)
    in_torch = gymnasium.wrappers.vector.NumpyToTorch(env)
    assert evaluate(lambda observations: torch.zeros(2, 3), in_torch, 2).metrics == plain.metrics
