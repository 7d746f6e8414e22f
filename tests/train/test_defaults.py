"""The defaults of the training environments and settings suit a learner that sets no option."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from stable_baselines3 import A2C

import d2d_env
from d2d_baselines import evaluate, make_policy
from d2d_env import InputError, Scenario
from d2d_train import TrainingSettings, as_policy, make_vec_env, train


@pytest.mark.parametrize("make", [make_vec_env, d2d_env.torchrl_env])
@pytest.mark.parametrize(
    ("options", "version", "reward"),
    [
        ({}, 1, "scaled"),
        ({"reward": "difference"}, 1, "difference"),
        ({"objective": "rate"}, 1, "difference"),
        ({"version": 0}, 0, "ee"),
        ({"scenario": "one-channel"}, 0, "scaled"),
        ({"scenario": "delivery"}, 0, "progress"),
    ],
)
def test_the_version_and_the_reward(make, options, version, reward):
    env = make(**options)
    assert (env.version, env.reward) == (version, reward)


def test_the_other_environments_stay_the_papers_game():
    for env in (d2d_env.parallel_env(), d2d_env.batch_env()):
        assert (env.version, env.reward) == (0, "ee")


@pytest.mark.parametrize(
    ("settings", "task", "guard"),
    [
        ({}, "game", True),
        ({"reward": "Difference"}, "game", "feasible"),
        ({"reward": "team"}, "one-channel", "feasible"),
        ({"cellular_weight": 4}, "game", "feasible"),
        ({}, "delivery", "feasible"),
        ({"reward": "difference", "guard": True}, "game", True),
    ],
)
def test_a_team_has_the_feasible_guard(settings, task, guard):
    assert TrainingSettings(**settings).completed(task).guard == guard


@pytest.mark.slow
@pytest.mark.usefixtures("few_validation_drops")
def test_an_idle_setting_is_refused_unless_a_file_holds_it(d2d, tmp_path):
    with pytest.raises(InputError, match="give_up_share would have no effect"):
        train(tmp_path / "typed", give_up_share=0.5)
    (tmp_path / "idle.toml").write_text("give_up_share = 0.5\nsteps = 1\nagents = 8")
    warning = d2d("train", "--settings", "idle.toml", "--out", "a").err
    assert "give_up_share has no effect" in warning
    assert "Leave it out" in d2d("train", "--others", "random", "--out", "b", code=2).err


def responsive_model(env):
    """Return a barely trained model, with weights scaled up so that its inputs matter."""
    model = A2C("MlpPolicy", env, seed=0).learn(50)
    with torch.no_grad():
        model.policy.action_net.weight.mul_(10)
    return model


@pytest.mark.filterwarnings("ignore:.*has not settled")
@pytest.mark.parametrize("options", [{"version": 0}, {"version": 1}, {"levels": 4}])
def test_an_export_sends_the_same_watts_under_a_higher_cap(options):
    learnt_on = Scenario(n_channels=1)
    higher = learnt_on.replace(pair_max_power_w=1.0, cellular_max_power_w=0.6)
    policy = as_policy(responsive_model(make_vec_env(learnt_on, role="all", **options)))
    at_home, away = (evaluate(policy, each, 6).by_step for each in (learnt_on, higher))
    for metric in ("pair_power_w", "cellular_power_w"):
        assert_allclose(away[metric], at_home[metric], rtol=1e-3, atol=1e-7)


def test_so_does_one_that_an_earlier_release_stored():
    higher = Scenario(pair_max_power_w="30 dBm", cellular_max_power_w="30 dBm")
    at_home, away = (evaluate("sb3-selfish", each, 50) for each in ("paper", higher))
    assert away["pair_power_w"].mean == pytest.approx(at_home["pair_power_w"].mean, rel=0.02)
    assert not away.caution


def test_a_model_that_met_several_caps_acts_in_shares():
    env = make_vec_env(role="all")
    env.scenario = Scenario(pair_max_power_w=0.1)
    players = as_policy(responsive_model(env)).players
    assert (players["pair"].cap_w, players["cellular"].cap_w) == (None, 0.2)


def test_an_export_does_not_take_another_environments_cap_for_the_one_that_it_learnt():
    model = responsive_model(make_vec_env(role="all"))
    exported = as_policy(model, make_vec_env(Scenario(pair_max_power_w=0.002), role="all"))
    at_home = evaluate(exported, "paper", 4)
    by_model = evaluate(model, model.get_env(), 4)
    assert at_home["pair_power_w"].mean == pytest.approx(by_model["pair_power_w"].mean, rel=1e-3)


@pytest.mark.parametrize("role", ["pair", "all"])
def test_levels_that_were_learnt_in_the_game_are_scored_on_one_channel(tmp_path, role):
    model = responsive_model(make_vec_env(role=role, levels=4))
    folder = as_policy(model).save(tmp_path)
    with pytest.raises(InputError, match="task=one-channel"):
        evaluate(folder, "paper", 2)

    observations = d2d_env.batch_env(3).reset(seed=0)
    in_the_game = make_policy(folder, Scenario(task="game"))(observations)
    on_one_channel = make_policy(folder, Scenario(task="one-channel"))(observations)
    np.testing.assert_array_equal(in_the_game["pair"], on_one_channel["pair"])
    assert evaluate(folder, "one-channel", 2).task == "one-channel"
