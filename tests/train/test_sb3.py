import functools
import pickle
import warnings
import zipfile
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common import vec_env as sb3
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_checker import check_env

import d2d_env
from d2d_baselines import evaluate, make_policy, solve_equilibrium
from d2d_env import InputError, Scenario
from d2d_train import as_policy, make_vec_env

IDS = ["d2d_baselines:D2D/Pair-v0", "d2d_baselines:D2D/Cellular-v0", "d2d_env:D2D/Central-v0"]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("env_id", IDS)
def test_sb3s_checker(env_id):
    check_env(gymnasium.make(env_id), skip_render_check=False)


def test_rows_are_the_agents_of_the_pettingzoo_game():
    venv, env = (
        make_vec_env(role="all", n_envs=2, seed=3, max_cycles=2),
        d2d_env.parallel_env(pad=True),
    )
    assert_array_equal(venv.reset()[:8], list(env.reset(seed=3)[0].values()))
    actions = np.random.default_rng(0).uniform(-1, 1, (16, 3)).astype(np.float32)
    for is_last in (False, True):
        observations, rewards, dones, infos = venv.step(actions)
        expected = env.step(dict(zip(env.agents, actions[:8], strict=True)))
        assert_allclose(rewards[:8], list(expected[1].values()), rtol=1e-6)
        assert dones.tolist() == [info["TimeLimit.truncated"] for info in infos] == [is_last] * 16
    assert_array_equal(infos[6]["terminal_observation"], expected[0]["cellular_1"])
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
    loaded = PPO.load(tmp_path / "best_model")
    loaded.set_parameters(model.get_parameters())
    with (
        warnings.catch_warnings(action="ignore"),  # A cellular model is also told of its role.
        pytest.raises(InputError, match="shape"),
    ):
        as_policy(loaded, "dense", "pair")
    with pytest.warns(UserWarning, match="learnt under VecNormalize"):
        bare = as_policy(loaded, "paper", role)
    policies = (as_policy(model), as_policy(loaded, "paper", role, normalize=model.get_env()), bare)
    found, given, unnormalised = (evaluate(p, n_drops=5)["network_ee"] for p in policies)
    assert found == given != unnormalised


@pytest.mark.slow
def test_sac_and_the_policy_in_the_other_role():
    model = SAC("MlpPolicy", make_vec_env(role="cellular"), buffer_size=500, seed=0).learn(200)
    for others in (
        "full-power",
        lambda seen: {agent: np.ones(len(o) // 3) for agent, o in seen.items()},
    ):
        assert evaluate(as_policy(model, others=others), n_drops=3)[
            "pair_power_w"
        ].mean == pytest.approx(0.2)


@pytest.mark.slow
def test_a_recurrent_model_forgets_between_episodes():
    small = {"lstm_hidden_size": 8}
    model = RecurrentPPO(
        "MlpLstmPolicy", make_vec_env(), n_steps=20, batch_size=100, seed=0, policy_kwargs=small
    )
    policy, seen = as_policy(model.learn(200)), d2d_env.parallel_env().reset(seed=0)[0]
    first, second = policy(seen)["pair_0"], policy(seen)["pair_0"]
    policy.reset()
    assert (first != second).any()
    assert_array_equal(policy(seen)["pair_0"], first)
    assert evaluate(policy, n_drops=4).metrics == evaluate(policy, n_drops=4).metrics


def test_a_model_trained_through_gymnasium_is_scored():
    model = PPO("MlpPolicy", gymnasium.make(IDS[1], scenario="dense"), n_steps=64, seed=0).learn(64)
    assert evaluate(as_policy(model), "dense", 3)["pair_regret"].mean < 0.05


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
        seeded = [(venv.seed(1), venv.reset())[1] for _ in range(2)]
        assert_array_equal(*seeded)
        assert venv.step(np.zeros((2, 3)))[1].all()
    finally:
        venv.close()


def pair_env():
    return gymnasium.make(IDS[0])


WRAPPED = {
    "rescaled": lambda: gymnasium.wrappers.RescaleAction(pair_env(), np.float32(0), np.float32(1)),
    "normalised": lambda: gymnasium.wrappers.NormalizeObservation(pair_env()),
    "stacked": lambda: gymnasium.wrappers.FlattenObservation(
        gymnasium.wrappers.FrameStackObservation(pair_env(), 3)
    ),
    "stacked and normalised by SB3": lambda: sb3.VecNormalize(
        sb3.VecFrameStack(sb3.DummyVecEnv([pair_env]), 2)
    ),
}


@pytest.mark.parametrize("name", WRAPPED)
def test_a_policy_plays_as_the_model_does_under_its_wrappers(name):
    env = WRAPPED[name]()
    model = PPO("MlpPolicy", env, n_steps=64, learning_rate=3e-3, seed=0).learn(128)
    env.update_running_mean = env.training = False
    venv, policy, game = model.get_env(), as_policy(model), d2d_env.parallel_env()
    venv.seed(5)
    wrapped, seen = venv.reset(), game.reset(seed=5)[0]
    for _ in range(4):
        wrapped = venv.step(model.predict(wrapped, deterministic=True)[0])[0]
        seen = game.step(make_policy("dinkelbach")(seen) | {"pair_0": policy(seen)["pair_0"]})[0]
        assert_allclose(game.powers_w, venv.get_attr("powers_w")[0], rtol=1e-3, atol=1e-12)


def test_other_wrappers_are_refused_by_name():
    model = PPO("MlpPolicy", gymnasium.wrappers.DelayObservation(pair_env(), 1))
    with pytest.raises(InputError, match="DelayObservation"):
        as_policy(model)


def test_set_attr_acts_or_says_that_it_does_not():
    def first_rewards(venv):
        venv.seed(0)
        venv.reset()
        return venv.step(np.full((5, 3), -0.9))[1]

    for name, value in {
        "qos_penalty": 100,
        "reward": "rate",
        "scenario": Scenario(cell_radius_m=100),
    }.items():
        (venv := make_vec_env()).set_attr(name, value)
        assert_array_equal(first_rewards(venv), first_rewards(make_vec_env(**{name: value})))
    with pytest.raises(InputError, match="without indices"):
        venv.set_attr("qos_penalty", 1, indices=0)
    with pytest.warns(UserWarning, match="does not read"):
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
@pytest.mark.parametrize(
    ("algo", "role", "options"),
    [
        (PPO, "pair", {"n_steps": 16}),
        (A2C, "all", {"policy_kwargs": {"activation_fn": torch.nn.ELU, "net_arch": [9]}}),
        (SAC, "cellular", {"buffer_size": 500}),
        (TD3, "pair", {"buffer_size": 500}),
    ],
)
def test_a_zip_is_scored_as_its_model_without_unpickling(
    tmp_path, monkeypatch, algo, role, options
):
    model = algo("MlpPolicy", make_vec_env(role=role), seed=0, **options).learn(130)
    model.save(tmp_path / "model.zip")
    expected = evaluate(as_policy(model), n_drops=5)["network_ee"].mean
    for module, name in ((pickle, "loads"), (pickle, "Unpickler"), (torch, "load")):
        monkeypatch.setattr(module, name, None)
    assert evaluate(f"{tmp_path}/model.zip:{role}", n_drops=5)["network_ee"].mean == pytest.approx(
        expected, rel=1e-4
    )


class Bomb:
    def __reduce__(self):
        return Path.touch, (Path("exploded"),)


def test_a_zip_that_cannot_be_rebuilt_is_refused_with_the_wrapper_to_write(d2d):
    for env, reason in [
        (sb3.VecNormalize(make_vec_env()), "VecNormalize"),
        (sb3.VecFrameStack(make_vec_env(), 2), "stack"),
        (WRAPPED["rescaled"](), "action space"),
    ]:
        PPO("MlpPolicy", env, n_steps=64).learn(64).save("model.zip")
        message = d2d("bench", "--policy", "model.zip", code=2).err
        assert reason in message
        assert "model.make_env = make_env" in message
    torch.save({"weight": Bomb()}, "policy.pth")
    with zipfile.ZipFile("bomb.zip", "w") as archive:
        archive.writestr("data", "{}")
        archive.write("policy.pth")
    assert "more than weights" in d2d("bench", "--policy", "bomb.zip", code=2).err
    assert not Path("exploded").exists()


@pytest.mark.slow
@pytest.mark.parametrize("role", ["pair", "all"])
def test_a_model_that_learnt_with_observe_is_scored_with_it(tmp_path, role):
    def observe(links):
        return np.stack([links.rate, links.ee, links.power_w], axis=-1)

    venv = make_vec_env("paper", role, observe=observe, neighbours=1, stream="evaluation", seed=0)
    model = PPO("MlpPolicy", venv, n_steps=8, batch_size=8, seed=0)
    observations, network_ee = venv.reset(), []
    for _ in range(19):
        observations = venv.step(model.predict(observations, deterministic=True)[0])[0]
        network_ee.append(venv.simulator.links.network_ee[0])
    result = evaluate(as_policy(model), n_drops=1)
    assert result.knows == "custom"
    assert_allclose(result.by_step["network_ee"][:19], network_ee, rtol=1e-4)

    model.save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="observe="):
        make_policy(tmp_path / "model.zip")
    loaded = PPO.load(tmp_path / "model.zip")
    with pytest.raises(InputError, match="observe="):
        as_policy(loaded, "paper", role, neighbours=1)
    again = evaluate(as_policy(loaded, "paper", role, neighbours=1, observe=observe), n_drops=1)
    assert again["network_ee"].mean == result["network_ee"].mean
