"""A saved model is scored on what it learnt on, or the user is told what was assumed."""

import json
import re
import warnings
import zipfile

import gymnasium
import pytest
import supersuit
from gymnasium import wrappers
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import d2d_env
from d2d_baselines import evaluate, make_policy
from d2d_env import InputError
from d2d_train import as_policy, make_vec_env

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def pair_env(**options):
    return gymnasium.make("d2d_baselines:D2D/Pair-v0", **options)


def through_supersuit(**options):
    rows = supersuit.pettingzoo_env_to_vec_env_v1(d2d_env.parallel_env(pad=True, **options))
    return supersuit.concat_vec_envs_v1(rows, 1, base_class="stable_baselines3")


def learnt(algo, env, path):
    with warnings.catch_warnings(action="ignore"):
        small = {"n_steps": 8, "n_epochs": 1} if algo is PPO else {"buffer_size": 200}
        model = algo("MlpPolicy", env, batch_size=8, **small)
        model.learn(8 * model.n_envs).save(path)
    return model


def score(policy, scenario):
    return evaluate(policy, scenario, 2, check_knows=False)["network_ee"].mean


@pytest.mark.slow
@pytest.mark.parametrize("algo", [PPO, SAC])
@pytest.mark.parametrize(
    ("make", "scenario"),
    [
        (lambda: make_vec_env("paper", "all", neighbours=1), "paper"),
        (lambda: make_vec_env("downlink", "all", neighbours=2), "downlink"),
        (
            lambda: make_vec_env(d2d_env.Scenario(n_channels=1), "cellular"),
            d2d_env.Scenario(n_channels=1),
        ),
        (lambda: pair_env(scenario="delivery"), "delivery"),
        (lambda: pair_env(scenario="urban-mobile"), "urban-mobile"),
        (lambda: VecNormalize(make_vec_env(), norm_obs=False), "paper"),
    ],
)
def test_a_saved_model_declares_its_role_and_options(tmp_path, algo, make, scenario):
    model = learnt(algo, make(), path := tmp_path / "model.zip")
    expected = pytest.approx(score(as_policy(model), scenario), rel=1e-4)
    assert score(path, scenario) == expected
    assert score(as_policy(algo.load(path), scenario), scenario) == expected


WRAPPED = {
    "VecNormalize": lambda s: VecNormalize(make_vec_env(s)),
    "VecNormalize of one row": lambda s: VecNormalize(DummyVecEnv([lambda: pair_env(scenario=s)])),
    "NormalizeObservation": lambda s: wrappers.NormalizeObservation(pair_env(scenario=s)),
    "shifted": lambda s: wrappers.TransformObservation(
        pair_env(scenario=s), lambda o: 2 * o - 1, None
    ),
    "shrunk": lambda s: wrappers.TransformObservation(pair_env(scenario=s), lambda o: o / 2, None),
    "six frames": lambda s: VecFrameStack(make_vec_env(s), 6),
}


@pytest.mark.parametrize("algo", [PPO, SAC])
@pytest.mark.parametrize("scenario", ["paper", "gaussian"])  # On gaussian, the limits read 0.
@pytest.mark.parametrize("wrapped", WRAPPED)
def test_a_lost_wrapper_is_never_passed_over_in_silence(tmp_path, algo, scenario, wrapped):
    learnt(algo, WRAPPED[wrapped](scenario), path := tmp_path / "model.zip")
    bare = make_vec_env(scenario)
    ways = [
        lambda: make_policy(path, scenario),
        lambda: as_policy(algo.load(path), scenario, "pair"),
        lambda: as_policy(algo.load(path), env=bare),
    ]
    if wrapped not in ("six frames", "NormalizeObservation"):  # SB3 itself refuses those spaces.
        ways.append(lambda: as_policy(algo.load(path, bare)))
    for load in ways:
        with pytest.raises(
            (InputError, UserWarning),
        ) as said:
            load()
        reason = str(said.value).partition("If you trust")[0]
        assert re.search("wrapper|VecNormalize|stack", reason.replace(str(tmp_path), ""))


def test_statistics_that_are_not_the_models_own(tmp_path):
    model = learnt(PPO, VecNormalize(make_vec_env()), path := tmp_path / "model.zip")
    as_policy(PPO.load(path, model.get_env()))
    with pytest.warns(UserWarning, match="seen next to nothing"):
        as_policy(PPO.load(path, VecNormalize(make_vec_env())))
    learnt(PPO, make_vec_env(), path)
    with pytest.warns(UserWarning, match="learnt without VecNormalize"):
        as_policy(PPO.load(path), "paper", normalize=model.get_env())


def test_what_the_mark_contradicts(tmp_path):
    learnt(PPO, make_vec_env(), path := tmp_path / "model.zip")
    for scenario, said in [("delivery", "learnt the task 'game'"), ("dense", "of 3 channels")]:
        with pytest.raises(InputError, match=said):
            make_policy(path, scenario)
    with pytest.warns(UserWarning, match="noise_power_w"):
        make_policy(path, "urban")
    with pytest.warns(UserWarning, match="learnt the role 'pair', and plays 'all'"):
        make_policy(f"{path}:all")
    learnt(PPO, gymnasium.make("D2D/Central-v0"), path)
    with pytest.raises(InputError, match="Central-v0"):
        make_policy(f"{path}:pair")
    learnt(PPO, make_vec_env("delivery", max_cycles=40), path)
    with pytest.warns(UserWarning, match="deadline of 40 slots"):
        make_policy(path, "delivery")


def test_where_the_roles_share_a_space_the_last_observation_tells_or_the_role_is_assumed(tmp_path):
    learnt(PPO, through_supersuit(), path := tmp_path / "model.zip")
    assert score(path, "paper") == score(f"{path}:all", "paper") != score(f"{path}:pair", "paper")
    alike = d2d_env.Scenario(n_channels=1, cellular_min_rate=0.5)
    learnt(PPO, through_supersuit(scenario=alike), path)
    with pytest.warns(UserWarning, match="assumed to play the role 'pair'"):
        make_policy(path, alike)


@pytest.mark.parametrize(("n_channels", "role"), [(3, "all"), (1, "cellular")])
def test_a_model_that_went_on_in_another_role_plays_that(tmp_path, n_channels, role):
    scenario = d2d_env.Scenario(n_channels=n_channels)
    learnt(PPO, make_vec_env(scenario), path := tmp_path / "model.zip")
    model = PPO.load(path, make_vec_env(scenario, role)).learn(8)
    model.save(path)
    expected = pytest.approx(score(as_policy(model), scenario), rel=1e-4)
    assert score(f"{path}:{role}", scenario) == expected
    with pytest.warns(UserWarning, match=f"assumed to play the role '{role}'"):
        assert score(path, scenario) == expected


def test_the_mark_follows_a_curriculum_and_measurement_noise_is_no_wrapper(tmp_path):
    model = learnt(PPO, make_vec_env(), path := tmp_path / "model.zip")
    model.get_env().set_attr("scenario", d2d_env.Scenario(pair_min_rate=2, measurement_noise_db=9))
    model.learn(160).save(path)
    make_policy(path, "paper")


def test_a_zip_without_the_mark_loads_and_says_what_was_assumed(tmp_path):
    learnt(PPO, make_vec_env(neighbours=2), path := tmp_path / "model.zip")
    with zipfile.ZipFile(path) as marked, zipfile.ZipFile(tmp_path / "old.zip", "w") as old:
        data = json.loads(marked.read("data"))
        del data["observation_space"]["d2d_env"]
        old.writestr("data", json.dumps(data))
        old.writestr("policy.pth", marked.read("policy.pth"))
    with pytest.warns(UserWarning, match="assumed to play the role 'pair' .* neighbours=2"):
        assert score(tmp_path / "old.zip", "paper") == score(path, "paper")


def test_a_pattern_pools_models(d2d, tmp_path):
    for seed in (0, 1):
        learnt(PPO, make_vec_env(), tmp_path / f"seed{seed}.zip")
    for pattern in ("seed*.zip", "seed?.zip:pair"):
        assert "mine (2 runs)" in d2d("bench", "--drops", 2, "--policy", f"mine={pattern}").out
    assert "matches no" in d2d("bench", "--policy", "sead*", code=2).err
