"""An export by `as_policy` sends the powers that its model sends, or is refused."""

import json
import shutil
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from numpy.testing import assert_allclose
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from d2d_baselines import evaluate, make_policy, pool
from d2d_env import InputError, Scenario, parallel_env
from d2d_train import as_policy, make_vec_env
from support import Steady


def learnt(algo, env, seed=0, policy="MlpPolicy", **options):
    """Return a model that has learnt for a few steps."""
    if "PPO" in algo.__name__:
        small = {"n_steps": 8, "batch_size": 8, "n_epochs": 1}
    else:
        small = {"buffer_size": 500}
    model = algo(policy, env, seed=seed, **small | options).learn(48)
    if algo is PPO:
        model.policy.action_net.weight.data *= 50  # So that its actions depend on what it sees.
    return model


def earned(model, env):
    """Return the learners' mean EE at each step of the first drop."""
    env.seed(0)
    observations = env.reset()
    ee_by_step = []
    for _ in range(20):
        actions, _ = model.predict(observations, deterministic=True)
        observations, *_, infos = env.step(actions)
        ee_by_step.append(np.mean([info["ee"] for info in infos]))
    return np.array(ee_by_step)


CASES = {
    "guarded": (PPO, {"role": "all", "guard": True, "version": 0}),
    "feasible": (PPO, {"scenario": "urban", "role": "all", "guard": "feasible"}),
    "dqn": (DQN, {"scenario": Scenario(n_channels=1), "role": "all", "levels": 4, "guard": True}),
    "dqn with no cell": (DQN, {"scenario": "gaussian", "levels": [0.1, 1.0], "neighbours": 2}),
    "pairs choose": (
        PPO,
        {"scenario": "one-channel", "levels": 3, "guard": True, "others": "full-power"},
    ),
    "sac": (SAC, {"role": "cellular", "guard": True}),
    "td3 beside an agent": (TD3, {"role": "cellular", "others": "ppo-team", "version": 1}),
    "one channel": (DQN, {"scenario": "one-channel", "role": "all", "levels": 3}),
    "largest of its channels": (PPO, {"scenario": "one-channel", "role": "all"}),
    "delivery": (PPO, {"scenario": "delivery", "role": "all", "guard": True}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("is_normalised", [True, False])
def test_every_form_of_a_model_scores_what_it_earns(tmp_path, case, is_normalised):
    algo, options = CASES[case]
    scenario = options.get("scenario", "paper")
    role = options.get("role", "pair")
    env = make_vec_env(**options)
    held_out = make_vec_env(**options, stream="evaluation")
    if is_normalised:
        env = VecNormalize(env)
        held_out = VecNormalize(held_out, training=False)
        held_out.obs_rms = env.obs_rms

    model = learnt(algo, env)
    model.save(tmp_path / "model.zip")
    forms = [as_policy(model), as_policy(algo.load(tmp_path / "model.zip"), env)]
    forms.append(forms[0].save(tmp_path / "folder"))

    metric = "network_ee" if role == "all" else f"{role}_ee"
    expected = earned(model, held_out) * (held_out.num_envs if role == "all" else 1)
    guard_of_others = "feasible" if options.get("others") == "ppo-team" else False
    guard = options.get("guard", guard_of_others)
    for form in forms:
        result = evaluate(form, scenario, 1, check_knows=False)
        assert_allclose(result.by_step[metric], expected, rtol=2e-3)
        assert (result.guard, result.feasible_guard) == (bool(guard), guard == "feasible")


@pytest.mark.slow
def test_a_folder_names_its_options_and_plays_without_torch(tmp_path):
    model = learnt(DQN, make_vec_env(role="all", levels=4, guard=True))
    folder = as_policy(model).save(tmp_path / "mine")
    assert {path.name for path in folder.glob("[!.]*")} == {"policy.json", "weights.safetensors"}

    policy = make_policy(folder)
    env = parallel_env(guard=policy.guard, levels=policy.levels)
    actions = policy(env.reset(seed=0)[0])
    assert all(env.action_space(agent).contains(action) for agent, action in actions.items())
    assert (policy.guard, policy.levels) == (True, 4)

    with pytest.raises(InputError, match="of 3 channels"):
        make_policy(folder, Scenario(n_channels=2))

    code = f"import d2d_baselines, sys; d2d_baselines.evaluate({str(folder)!r}, 'one-channel', 1)"
    code += "; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_folder_is_never_overwritten(tmp_path):
    policy = as_policy(learnt(PPO, make_vec_env()))
    policy.save(tmp_path)
    with pytest.raises(InputError, match="is not empty"):
        policy.save(tmp_path)


def test_a_role_that_is_absent_does_not_decide_who_guards(tmp_path):
    env = make_vec_env(Scenario(n_channels=1), levels=3, guard=True, others="ppo-team")
    model = learnt(PPO, env)
    model.policy.action_net.bias.data[0] = 1e6  # Always silent.
    folder = as_policy(model).save(tmp_path)
    assert evaluate(folder, Scenario(n_channels=1, n_cells=0), 4)["pair_outage"].mean < 0.2


def test_a_changed_rule_is_not_saved_as_the_plain_one():
    others = make_policy("fractional")
    others.target_snr_db = 30
    with pytest.raises(InputError, match="fractional with another target_snr_db"):
        as_policy(learnt(PPO, make_vec_env(others=others)))


@pytest.mark.slow
def test_a_normalised_folder_knows_its_cap_and_warns_of_other_minimum_rates(tmp_path):
    model = learnt(PPO, VecNormalize(make_vec_env("paper", "all", n_envs=64)))
    folder = as_policy(model).save(tmp_path)
    assert make_policy(folder).players["pair"].cap_w == 0.2
    assert not evaluate(folder, Scenario(pair_max_power_w=0.3), 2).caution
    for policy in (folder, as_policy(model), "sb3-ppo"):
        assert "pair_min_rate" in evaluate(policy, Scenario(pair_min_rate=0.45), 2).caution


def pooled(d2d, *arguments):
    """Return the number of runs in each pooled row of a benchmark, and the standard error text."""
    shown = d2d("bench", *(f"--policy={each}" for each in arguments), "--drops", 2, "--json")
    rows = json.loads(shown.out)["results"]
    return {name: row["runs"] for name, row in rows.items() if row["runs"] > 1}, shown.err


def test_a_copy_of_a_run_counts_once(d2d):
    for seed, name in enumerate("ab"):
        as_policy(learnt(PPO, VecNormalize(make_vec_env()), seed)).save(name)
    assert not pooled(d2d, "a", "b")[0]

    shutil.copytree("a", "c")
    rows, said = pooled(d2d, "mine=?", "mine=./b")
    assert rows == {"mine": 2}
    assert "c is the same run as a" in said

    a, b, c = (evaluate(name, n_drops=2) for name in "abc")
    with pytest.warns(UserWarning, match="counts once"):
        assert pool("mine", [a, b, a]).n_runs == 2
    with pytest.warns(UserWarning, match="If one is a copy"):
        assert pool("mine", [a, b, c]).n_runs == 3


def pair_env(**options):
    return gymnasium.make("D2D/Pair-v1", **options)


@pytest.mark.parametrize("others", ["least-power", "sb3-selfish"])
def test_an_export_plays_the_ues_that_its_model_played_beside_the_same(tmp_path, others):
    env = pair_env(index=2, others=others)
    model = learnt(PPO, env)
    live = evaluate(model, env, 3)
    folder = as_policy(model).save(tmp_path)
    saved = evaluate(folder, "paper", 3)
    for metric in ("network_ee", "learner_ee"):
        assert_allclose(saved.per_drop[metric], live.per_drop[metric], rtol=1e-3)
    assert (saved.learners, saved.learners_note) == (("pair_2",), live.learners_note)
    assert f"and {others} the rest" in str(saved)

    with pytest.raises(InputError, match="plays pair_2, which is not here"):
        evaluate(folder, Scenario(n_pairs=2), 1)
    with pytest.raises(InputError, match="all 5 in each call"):
        make_policy(folder)({"pair_2": parallel_env().reset()[0]["pair_2"]})

    shared = as_policy(model, make_vec_env(role="pair", version=1))
    assert len(evaluate(shared, "paper", 1).learners) == 5


@pytest.mark.parametrize(
    "make",
    [
        lambda: learnt(PPO, make_vec_env(), use_sde=True),
        lambda: learnt(PPO, make_vec_env(), policy_kwargs={"activation_fn": torch.nn.ELU}),
        lambda: learnt(PPO, make_vec_env(), policy_kwargs={"net_arch": []}),
        lambda: learnt(PPO, make_vec_env(others="random")),
        lambda: learnt(PPO, wrappers.NormalizeObservation(pair_env())),
        lambda: learnt(PPO, wrappers.TransformReward(pair_env(), np.tanh)),
    ],
)
def test_what_changes_no_power_is_exported(make):
    assert as_policy(make()).learners.role == "pair"


@pytest.mark.parametrize(
    ("make_env", "options", "said"),
    [
        (lambda: VecFrameStack(make_vec_env(), 2), {}, "size of its observations"),
        (lambda: wrappers.TransformAction(pair_env(), lambda a: a / 2, None), {}, "other powers"),
        (lambda: wrappers.TransformObservation(pair_env(), np.tanh, None), {}, "other powers"),
        (lambda: wrappers.DelayObservation(pair_env(), 1), {}, "other powers"),
        (
            lambda: wrappers.RescaleAction(pair_env(), np.float32(0), np.float32(1)),
            {},
            "other powers",
        ),
        (make_vec_env, {"policy_kwargs": {"activation_fn": torch.nn.SiLU}}, "its activation"),
        (lambda: make_vec_env(observe=lambda links: links.rate), {}, "observe="),
        (lambda: make_vec_env(others=Steady()), {}, "your own code"),
        (lambda: gymnasium.make("D2D/Central-v0"), {}, "one controller"),
    ],
)
def test_what_an_export_cannot_hold_is_refused_with_the_other_way(make_env, options, said):
    with pytest.raises(InputError, match=rf"{said}.*evaluate\(model, env\).*make_env"):
        as_policy(learnt(PPO, make_env(), **options))


def test_only_a_plain_model_with_its_environment_is_exported():
    recurrent = RecurrentPPO("MlpLstmPolicy", make_vec_env(), policy_kwargs={"lstm_hidden_size": 4})
    with pytest.raises(InputError, match="no plain MlpPolicy"):
        as_policy(recurrent)
    with pytest.raises(InputError, match=r"as_policy\(model, env\)"):
        as_policy(recurrent, "paper")
    with pytest.raises(InputError, match="takes a Stable-Baselines3 model"):
        as_policy(torch.nn.Linear(11, 3), make_vec_env())


def test_an_agent_keeps_the_guard_that_it_learnt_with():
    for policy in (as_policy(learnt(PPO, make_vec_env())), make_policy("ppo-team")):
        with pytest.raises(InputError, match="keeps that"):
            policy.guard = not policy.guard


def test_a_random_rule_in_a_folder_follows_the_seed_as_others(tmp_path):
    folder = as_policy(learnt(PPO, make_vec_env(others="random"))).save(tmp_path)
    first, second = (
        evaluate(lambda observation: np.zeros(3), pair_env(others=folder), 1, check_knows=False)
        for _ in range(2)
    )
    assert first["network_ee"].mean == second["network_ee"].mean


def test_a_wrapper_that_the_model_still_holds_is_not_lost_by_passing_another_environment():
    model = learnt(PPO, wrappers.TransformAction(pair_env(), lambda action: action / 2, None))
    with pytest.raises(InputError, match="other powers"):
        as_policy(model, make_vec_env(version=1))
