"""`as_policy(model).save(folder)`, and models with `guard` and `levels`."""

import json
import shutil
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import TransformReward
from numpy.testing import assert_allclose
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from d2d_baselines import evaluate, make_policy, pool
from d2d_env import InputError, Scenario, parallel_env
from d2d_train import as_policy, make_vec_env


def learnt(algo, env, seed=0, policy="MlpPolicy", **options):
    small = (
        {"n_steps": 8, "batch_size": 8, "n_epochs": 1}
        if "PPO" in algo.__name__
        else {"buffer_size": 500}
    )
    model = algo(policy, env, seed=seed, **small | options).learn(48)
    if algo is PPO:
        model.policy.action_net.weight.data *= 50  # So that its actions depend on what it sees.
    return model


def earned(model, env):
    """The learners' EE at each step of the first drop."""
    env.seed(0)
    observations, steps = env.reset(), []
    for _ in range(20):
        observations, *_, infos = env.step(model.predict(observations, deterministic=True)[0])
        steps.append(np.mean([info["ee"] for info in infos]))
    return np.array(steps)


CASES = {
    "guarded": (PPO, {"role": "all", "guard": True}),
    "feasible": (PPO, {"scenario": "urban", "role": "all", "guard": "feasible"}),
    "dqn": (DQN, {"role": "all", "levels": 4, "guard": True}),
    "dqn with no cell": (DQN, {"scenario": "gaussian", "levels": [0.1, 1.0], "neighbours": 2}),
    "pairs choose": (PPO, {"levels": 3, "guard": True, "others": "least-power"}),
    "sac": (SAC, {"role": "cellular", "guard": True}),
    "delivery": (PPO, {"scenario": "delivery", "role": "all", "guard": True}),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("is_normalised", [True, False])
def test_every_form_of_a_model_scores_what_it_earns(tmp_path, case, is_normalised):
    algo, options = CASES[case]
    scenario, role = options.get("scenario", "paper"), options.get("role", "pair")
    env, held_out = make_vec_env(**options), make_vec_env(**options, stream="evaluation")
    if is_normalised:
        env, held_out = VecNormalize(env), VecNormalize(held_out, training=False)
        held_out.obs_rms = env.obs_rms
    model, others = learnt(algo, env), options.get("others")
    model.save(path := tmp_path / "model.zip")
    loaded = as_policy(
        algo.load(path), scenario, others=others, normalize=env if is_normalised else None
    )
    forms = [as_policy(model, others=others), loaded]
    forms += [policy.save(tmp_path / str(n)) for n, policy in enumerate(forms)]
    if not (is_normalised or others):
        forms.append(path)
    wanted = earned(model, held_out) * (8 if role == "all" else 1)
    for form in forms:
        result = evaluate(form, scenario, 1, check_knows=False)
        assert_allclose(
            result.by_step["network_ee" if role == "all" else f"{role}_ee"], wanted, rtol=2e-3
        )
        assert result.guard == bool(options.get("guard"))
        assert result.feasible_guard == (options.get("guard") == "feasible")


@pytest.mark.slow
def test_a_folder_names_its_options_and_plays_without_torch(tmp_path):
    folder = as_policy(learnt(DQN, make_vec_env(role="all", levels=4, guard=True))).save(
        tmp_path / "mine"
    )
    assert {path.name for path in folder.glob("[!.]*")} == {"policy.json", "weights.safetensors"}
    assert json.loads((folder / "policy.json").read_text())["version"] == 3
    policy = make_policy(folder)
    env = parallel_env(guard=policy.guard, levels=policy.levels)
    actions = policy(env.reset(seed=0)[0])
    assert all(env.action_space(agent).contains(action) for agent, action in actions.items())
    assert (policy.guard, policy.levels) == (True, 4)
    with pytest.raises(InputError, match="of 3 channels"):
        make_policy(folder, Scenario(n_channels=2))
    code = f"import d2d_baselines, sys; d2d_baselines.evaluate({str(folder)!r}, n_drops=1)"
    code += "; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_seeds_of_one_method_are_pooled_and_other_methods_are_not(d2d):
    runs = {
        "a": (0, {}, {}),
        "b": (1, {}, {}),
        "c": (2, {"gamma": 0.5}, {}),
        "d": (3, {}, {"reward": "team"}),
    }
    for name, (seed, of_model, of_env) in runs.items():
        as_policy(learnt(PPO, make_vec_env(**of_env), seed, **of_model)).save(name)
    results = json.loads(d2d("bench", "--policy", "?", "--drops", 2, "--json").out)["results"]
    assert {name: row["runs"] for name, row in results.items() if row["runs"] > 1} == {
        "a and other seeds": 2
    }


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: as_policy(learnt(PPO, VecFrameStack(make_vec_env(), 2))), "VecFrameStack"),
        (
            lambda: as_policy(learnt(RecurrentPPO, make_vec_env(), policy="MlpLstmPolicy")),
            "no plain MlpPolicy",
        ),
        (lambda: as_policy(learnt(PPO, make_vec_env(), use_sde=True)), "use_sde"),
        (
            lambda: as_policy(learnt(PPO, make_vec_env(observe=lambda links: links.rate))),
            "observe=",
        ),
        (lambda: as_policy(learnt(PPO, make_vec_env()), deterministic=False), "deterministic"),
        (
            lambda: as_policy(learnt(PPO, make_vec_env()), others=lambda seen: seen),
            "others is code",
        ),
        (lambda: as_policy(learnt(PPO, gymnasium.make("D2D/Central-v0"))), "Central-v0"),
    ],
)
def test_what_a_folder_cannot_hold_is_refused_by_name(tmp_path, make, said):
    with pytest.raises(InputError, match=said):
        make().save(tmp_path / "mine")
    assert not (tmp_path / "mine").exists()


def test_a_folder_is_never_overwritten(tmp_path):
    policy = as_policy(learnt(PPO, make_vec_env()))
    policy.save(tmp_path)
    with pytest.raises(InputError, match="is not empty"):
        policy.save(tmp_path)


def test_the_guard_is_chosen_as_the_policy_is_made(tmp_path):
    model = learnt(PPO, make_vec_env("paper", "all"))
    for policy in (as_policy(model), make_policy("sb3-ppo"), make_policy("ppo-team")):
        with pytest.raises(InputError, match="keeps that"):
            policy.guard = not policy.guard
    guarded = as_policy(model, guard=True)
    live, saved, plain = (
        evaluate(policy, n_drops=6)["cellular_outage"].mean
        for policy in (guarded, guarded.save(tmp_path), as_policy(model))
    )
    assert live == saved < plain


def test_a_role_that_is_absent_does_not_decide_who_guards(tmp_path):
    model = learnt(PPO, make_vec_env(levels=3, guard=True, others="ppo-team"))
    model.policy.action_net.bias.data[0] = 1e6  # Always silent.
    folder = as_policy(model, others="ppo-team").save(tmp_path)
    assert evaluate(folder, Scenario(n_cells=0), 4)["pair_outage"].mean < 0.2


@pytest.mark.parametrize(
    ("options", "is_incomplete"),
    [({}, False), ({"reward": lambda links: links.ee}, True), ({"others": "ppo-team"}, True)],
)
def test_runs_that_may_differ_unseen_are_not_pooled_unasked(tmp_path, options, is_incomplete):
    as_policy(learnt(PPO, make_vec_env(**options)), others=options.get("others")).save(tmp_path)
    training = json.loads((tmp_path / "policy.json").read_text())["training"]
    assert training["is_incomplete"] is is_incomplete


def test_a_changed_rule_is_not_saved_as_the_plain_one(tmp_path):
    others = make_policy("fractional")
    others.target_snr_db = 30
    with pytest.raises(InputError, match="fractional with another target_snr_db"):
        as_policy(learnt(PPO, make_vec_env()), others=others).save(tmp_path)


@pytest.mark.slow
def test_a_normalised_folder_knows_its_cap_and_warns_of_other_minimum_rates(tmp_path):
    model = learnt(PPO, VecNormalize(make_vec_env("paper", "all", n_envs=64)))
    folder = as_policy(model).save(tmp_path)
    assert make_policy(folder).players["pair"].cap_w == 0.2
    assert not evaluate(folder, Scenario(pair_max_power_w=0.3), 2).caution
    for policy in (folder, as_policy(model), "sb3-ppo"):
        assert "pair_min_rate" in evaluate(policy, Scenario(pair_min_rate=0.45), 2).caution


def test_a_controller_with_levels_and_the_guard():
    def central(**options):
        return DummyVecEnv(
            [lambda: gymnasium.make("D2D/Central-v0", levels=3, guard=True, **options)]
        )

    result = evaluate(as_policy(model := learnt(PPO, central())), n_drops=1)
    assert_allclose(
        result.by_step["network_ee"], earned(model, central(stream="evaluation")), rtol=1e-4
    )
    assert result.guard


def pooled(d2d, *arguments):
    shown = d2d("bench", *(f"--policy={each}" for each in arguments), "--drops", 2, "--json")
    rows = json.loads(shown.out)["results"]
    return {name: row["runs"] for name, row in rows.items() if row["runs"] > 1}, shown.err


@pytest.mark.parametrize(
    "make",
    [
        lambda n: (VecNormalize(make_vec_env(), clip_obs=1.0 + n), {}),
        lambda n: (gymnasium.make("D2D/Pair-v0", index=n), {}),
        lambda n: (TransformReward(gymnasium.make("D2D/Pair-v0"), lambda r: r + n), {}),
        lambda n: (make_vec_env(others=("random", "full-power")[n]), {}),
        lambda n: (
            make_vec_env(),
            {"learning_rate": lambda left: 1e-4 * (1 + n * (0.6 < left < 0.9))},
        ),
    ],
)
def test_runs_that_differ_in_more_than_the_seed_are_not_pooled_unasked(d2d, make):
    for seed, name in enumerate("ab"):
        env, options = make(seed)
        as_policy(learnt(PPO, env, seed, **options), others="dinkelbach").save(name)
    assert not pooled(d2d, "a", "b")[0]


def test_a_copy_of_a_run_counts_once(d2d):
    for seed, name in enumerate("ab"):
        as_policy(learnt(PPO, VecNormalize(make_vec_env()), seed)).save(name)
    assert pooled(d2d, "a", "b")[0] == {"a and other seeds": 2}
    shutil.copytree("a", "c")
    rows, said = pooled(d2d, "mine=?", "mine=./b")
    assert rows == {"mine": 2}
    assert "c is the same run as a" in said
    a, b, c = (evaluate(name, n_drops=2) for name in "abc")
    with pytest.warns(UserWarning, match="counts once"):
        assert pool("mine", [a, b, a]).n_runs == 2
    with pytest.warns(UserWarning, match="If one is a copy"):
        assert pool("mine", [a, b, c]).n_runs == 3
