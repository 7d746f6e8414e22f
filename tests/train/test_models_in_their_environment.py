"""Stable-Baselines3 models, scored by `evaluate(model, env)` and by `CurveCallback`."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import supersuit
import torch
from gymnasium.wrappers import TransformObservation
from numpy.testing import assert_allclose
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.callbacks import EvalCallback, EveryNTimesteps
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    SubprocVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from d2d_baselines import evaluate
from d2d_env import InputError, parallel_env
from d2d_train import CurveCallback, as_policy, make_vec_env

ON_POLICY = {"n_steps": 6, "batch_size": 6, "n_epochs": 1, "seed": 0}


def lively(model):
    """Scale up the model's last weights, because an untrained network hardly reads its inputs."""
    with torch.no_grad():
        model.policy.action_net.weight.mul_(30)
    return model


def earned_by_hand(model, env):
    """Return each row's mean EE over the last ten steps of one episode."""
    observations = env.reset()
    memory = None
    by_step = []
    for _ in range(20):
        actions, memory = model.predict(observations, memory, deterministic=True)
        observations, _, _, infos = env.step(actions)
        by_step.append([info["ee"] for info in infos])
    return np.mean(by_step[10:], axis=0)


@pytest.mark.parametrize(
    ("algorithm", "policy"),
    [(PPO, "MlpPolicy"), pytest.param(RecurrentPPO, "MlpLstmPolicy", marks=pytest.mark.slow)],
)
def test_a_model_under_normalising_and_stacked_frames(algorithm, policy):
    def make(**options):
        return VecNormalize(VecFrameStack(make_vec_env("paper", "pair", seed=0, **options), 2))

    env = make(n_envs=2)
    twin = make(n_envs=3, stream="evaluation")
    model = lively(algorithm(policy, env, **ON_POLICY).learn(60))
    result = evaluate(model, env, 3)

    twin.obs_rms = env.obs_rms
    twin.training = False
    expected = earned_by_hand(model, twin).reshape(3, 5).mean(axis=1)
    assert_allclose(result.per_drop["learner_ee"][0], expected, rtol=1e-4)
    assert (result.knows_check, result.caution, env.training) == ("passed", "", True)
    assert "played only the pairs, and dinkelbach the rest" in str(result)


@pytest.mark.slow
def test_a_model_of_supersuits_rows_scores_alike_in_them_and_by_agent():
    env = supersuit.pad_action_space_v0(supersuit.pad_observations_v0(parallel_env(max_cycles=4)))
    rows = supersuit.pettingzoo_env_to_vec_env_v1(env)
    venv = supersuit.concat_vec_envs_v1(rows, 2, base_class="stable_baselines3")
    model = lively(PPO("MlpPolicy", venv, **ON_POLICY | {"seed": None}).learn(1))
    in_rows = evaluate(model, venv, 3)
    by_agent = evaluate(model, env, 3)

    assert_allclose(in_rows.per_drop["learner_ee"], by_agent.per_drop["learner_ee"], rtol=1e-4)
    assert in_rows.knows_check == by_agent.knows_check == "passed"
    with pytest.raises(InputError, match=r"other powers.*evaluate\(model, env\)"):
        as_policy(model)


@pytest.mark.parametrize("is_vector", [False, True])
def test_a_masked_model_plays_with_its_masks(is_vector):
    plain = gymnasium.make("D2D/Pair-v0", scenario="one-channel", levels=4)
    env = ActionMasker(plain, lambda _: np.arange(13) == 7)
    model = MaskablePPO("MlpPolicy", env, **ON_POLICY).learn(1)
    result = evaluate(model, model.get_env() if is_vector else env, 2, check_knows=False)
    assert result["learner_ee"] == evaluate(lambda _: 7, plain, 2, check_knows=False)["learner_ee"]
    with pytest.raises(InputError, match="ActionMasker"):
        evaluate(model, plain, 2)
    with pytest.raises(InputError, match="no plain MlpPolicy"):
        as_policy(model)


def on_rows():
    """Return a model on a vector environment, and the number of steps to train it for."""
    env = VecNormalize(VecFrameStack(make_vec_env("paper", others="random", seed=0), 2))
    return PPO("MlpPolicy", VecMonitor(env, "monitor.csv"), **ON_POLICY), 120


def on_one_pair():
    """Return a model on one pair's noisy environment, and the number of steps to train it for."""

    def noisy(observation):
        noise = np.random.normal(0, 0.01) + 0.01 * torch.rand(1).item()  # noqa: NPY002
        return observation + np.float32(noise)

    env = TransformObservation(gymnasium.make("D2D/Pair-v0", max_cycles=7), noisy, None)
    env = Monitor(env, "monitor.csv")
    return SAC("MlpPolicy", env, learning_starts=10, buffer_size=50, batch_size=4, seed=0), 24


@pytest.mark.slow
@pytest.mark.parametrize("make", [on_rows, on_one_pair])
def test_the_callback_does_not_disturb_the_training(tmp_path, monkeypatch, make):
    def learn(**options):
        model, n_steps = make()
        model.learn(n_steps, **options).get_env().close()
        monitor_lines = Path("monitor.csv").read_text().split("\n")[1:]
        episodes = [line.split(",")[:2] for line in monitor_lines]
        return model, model.policy.parameters_to_vector().tolist(), episodes

    monkeypatch.chdir(tmp_path)
    model, weights, episodes = learn(callback=CurveCallback("run", every=10, n_drops=2))
    _, undisturbed_weights, undisturbed_episodes = learn()
    assert weights == undisturbed_weights
    assert episodes == undisturbed_episodes

    curve = json.loads(Path("run/curve.json").read_text())
    expected_steps = [0, 30, 60, 90, 120] if make is on_rows else [0, 10, 20, 24]
    assert [point["steps"] for point in curve["points"]] == expected_steps
    last = evaluate(model, model.get_env(), 2, stream="validation", check_knows=False)
    if make is on_rows:  # The wrapper of `on_one_pair` draws new noise.
        assert curve["points"][-1]["learner_regret"] == last["learner_regret"].mean
    assert curve["actions_per_step"] == 1


@pytest.mark.slow
def test_a_model_in_other_processes_is_scored_in_the_callbacks_own_environment(tmp_path):
    env = VecNormalize(SubprocVecEnv([lambda: gymnasium.make("D2D/Pair-v0")], "fork"))
    model = lively(A2C("MlpPolicy", env, seed=0))
    with pytest.raises(InputError, match="DummyVecEnv in place of SubprocVecEnv"):
        model.learn(5, CurveCallback(tmp_path))

    here = VecNormalize(A2C("MlpPolicy", "D2D/Pair-v0").get_env())
    model.learn(10, CurveCallback(tmp_path, env=here, n_drops=2))
    point = json.loads((tmp_path / "curve.json").read_text())["points"][-1]
    here.obs_rms = env.obs_rms
    assert point["learner_ee"] == evaluate(model, here, 2, stream="validation")["learner_ee"].mean
    assert as_policy(model, here).save(tmp_path) == tmp_path
    env.close()


@pytest.mark.parametrize(
    ("around", "steps"),
    [
        (lambda inner: EveryNTimesteps(20, inner), [0, 20, 40, 60]),
        (
            lambda inner: EvalCallback(make_vec_env(), None, inner, eval_freq=6, verbose=0),
            [0, 30, 60],
        ),
        (lambda inner: EvalCallback(make_vec_env(), inner, eval_freq=12, verbose=0), [60]),
    ],
)
def test_the_callback_adds_a_point_whenever_another_calls_it(tmp_path, around, steps):
    model = PPO("MlpPolicy", make_vec_env(), **ON_POLICY)
    model.learn(60, around(CurveCallback(tmp_path, n_drops=2)))
    points = json.loads((tmp_path / "curve.json").read_text())["points"]
    assert [point["steps"] for point in points] == steps
