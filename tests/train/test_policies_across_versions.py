"""A policy plays correctly in the other version, or is refused with the fix."""

import json
import warnings

import gymnasium
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import VecNormalize

from d2d_baselines import Policy, compare, evaluate, make_policy, policy_names
from d2d_baselines.scoring.benchmark import solver_names
from d2d_env import InputError, Scenario, batch_env, d2d_v1, parallel_env
from d2d_train import as_policy, make_vec_env

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.* has levels, so each pair")


@pytest.mark.usefixtures("few_tuning_drops")
@pytest.mark.parametrize("name", [n for n in policy_names("paper") if n not in solver_names()])
def test_each_built_in_policy_settles_in_version_1_where_it_does_in_version_0(name):
    policy = make_policy(name, seed=0, version=1)
    env = batch_env(20, version=1, neighbours=policy.neighbours)
    new, old = compare({"new": policy, "old": name}, env, 20, check_knows=False).values()
    # `random` cannot jump, and a few drops cycle.
    gaps = np.abs(new.per_drop["network_ee"] / old.per_drop["network_ee"] - 1)
    assert np.median(gaps) < (0.2 if name == "random" else 0.002)
    assert evaluate(policy, "paper", 20, check_knows=False).knows == old.knows


def test_dinkelbach_reaches_the_equilibrium_in_the_loop_of_the_readme():
    env = d2d_v1.parallel_env()
    result = evaluate(make_policy("dinkelbach", env.scenario, version=1), env, 5, max_cycles=30)
    assert np.median(result.per_drop["learner_regret"]) < 1e-6
    assert (result.knows, result.knows_check) == ("own link", "passed")


@pytest.mark.parametrize(
    ("play", "said"),
    [
        (lambda: make_policy("dinkelbach")(d2d_v1.parallel_env().reset()[0]), "version=1"),
        (
            lambda: make_policy("ppo-neighbours")(batch_env(version=1, neighbours=5).reset()),
            "version=1",
        ),
        (
            lambda: make_policy("dinkelbach", version=1)(parallel_env().reset()[0]),
            "without version=1",
        ),
        (lambda: make_policy(lambda observations: observations, version=1), "cannot be converted"),
        (
            lambda: evaluate(A2C("MlpPolicy", make_vec_env()), make_vec_env(version=0), 1),
            "learnt with the observation space",
        ),
    ],
)
def test_the_wrong_version_is_refused_with_the_fix(play, said):
    with pytest.raises(InputError, match=said):
        play()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"role": "all"},
        {"role": "pair", "neighbours": 1, "guard": True},
        {"role": "cellular", "scenario": "urban-mobile"},
        {"role": "all", "levels": 3, "scenario": Scenario(n_channels=1)},
    ],
)
@pytest.mark.parametrize("is_normalised", [False, True])
def test_every_form_of_a_model_scores_as_in_its_environment(tmp_path, options, is_normalised):
    env = make_vec_env(n_envs=2, version=1, **options)
    env = VecNormalize(env) if is_normalised else env
    model = A2C("MlpPolicy", env, seed=0).learn(100)
    scenario = options.get("scenario", "paper")
    with torch.no_grad():  # So that it reads its inputs, and some UEs fall silent.
        model.policy.action_net.weight.mul_(10)

    def ee_of(policy, played):
        return evaluate(policy, played, 4, check_knows=False).per_drop["network_ee"]

    expected = ee_of(model, env)
    model.save(tmp_path / "model.zip")
    forms = [as_policy(model), as_policy(model).save(tmp_path / "folder")]
    forms.append(as_policy(A2C.load(tmp_path / "model.zip"), env))
    for form in forms:
        assert_allclose(ee_of(form, scenario), expected, rtol=1e-3)
    if options["role"] == "all":  # Or else its fixed players would have to step too.
        converted = make_policy(forms[1], scenario, version=1)
        assert_allclose(ee_of(converted, scenario), expected, rtol=1e-3)


def test_a_model_of_version_1_plays_as_a_fixed_player_as_it_learnt(tmp_path):
    model = A2C("MlpPolicy", make_vec_env(role="all", version=1), seed=0).learn(10)
    folder = as_policy(model).save(tmp_path)
    result = evaluate(
        lambda observations: model.predict(observations, deterministic=True)[0],
        gymnasium.make("D2D/Pair-v1", others=folder),
        2,
        check_knows=False,
    )
    expected = evaluate(folder, n_drops=2)
    assert_allclose(result.per_drop["network_ee"], expected.per_drop["network_ee"], rtol=1e-4)


@pytest.mark.parametrize("sensors", [{}, {"measurement_noise_db": 1, "measurement_delay_steps": 1}])
@pytest.mark.parametrize("resets", ["never", "once", "always"])
@pytest.mark.parametrize("is_singly", [False, True])
def test_a_model_of_version_1_sends_the_same_in_any_loop_of_version_0(sensors, resets, is_singly):
    def act(policy, observations):
        if not is_singly:
            return policy(observations)
        actions = {}
        for agent, observation in observations.items():
            actions |= policy({agent: observation})
        return actions

    def powers_w(scenario, version):
        env = parallel_env(scenario, version=version)
        policy = make_policy("sb3-selfish@paper", scenario, version=version)
        sent_w = []
        for episode in range(2):
            observations = env.reset(seed=episode)[0]
            if resets == "always" or (resets == "once" and episode == 0):
                policy.reset()
            while env.agents:
                observations = env.step(act(policy, observations))[0]
                sent_w.append(env.powers_w)
        return sent_w

    scenario = Scenario(max_cycles=3, **sensors)
    warnings.filterwarnings("ignore", ".*another scenario")
    old = powers_w(scenario, version=0)
    new = powers_w(scenario, version=1)
    assert_allclose(old, new, rtol=1e-4)


def test_a_model_that_falls_silent_stays_so_when_it_is_scored_by_name():
    env = make_vec_env(role="all", version=1)
    model = A2C("MlpPolicy", env, seed=0).learn(10)
    model.policy.action_net.bias.data[:] = -5
    for policy, where in (
        (model, env),
        (as_policy(model), "paper"),
        (as_policy(model), d2d_v1.parallel_env()),
    ):
        assert evaluate(policy, where, 1, check_knows=False)["network_ee"].mean == 0


def test_a_converted_policy_keeps_its_attributes_and_its_shapes():
    class Flat(Policy):
        def act(self, role, observations):
            return observations[..., :9:3] * 0 if role == "pair" else np.array([[-0.1, 0, 0.3]])

    policy = make_policy("dinkelbach", version=1)
    env = batch_env(2, version=1, observe=lambda links: links.rate)
    policy.observe = env.simulator.observation_options.observe
    assert policy(env.reset())["cellular"].shape == (2, 3, 3)
    assert make_policy(policy, version=0) is policy.policy

    steps = make_policy(Flat(), version=1)(batch_env(1, version=1).reset())["cellular"]
    assert_allclose(steps[0, :, 0], [-1, -1, 0.5], atol=1e-3)


def test_pooling_is_caught_in_version_1():
    def policy(observations):
        of_first_pair = observations["pair"][:, :1, :1]
        return {role: rows[..., :9:3] - of_first_pair for role, rows in observations.items()}

    with pytest.warns(UserWarning, match="pools|clipped"):
        assert evaluate(policy, batch_env(16, version=1), 1).knows == "everything"


def test_a_stored_model_of_version_1_scores_as_it_did(root):
    folder = root / "tests/stored/v4"
    stored = json.loads((folder / "network_ee.json").read_text())
    for policy in (folder / "policy", make_policy(folder / "policy", version=1)):
        result = evaluate(policy, n_drops=5, check_knows=False)
        assert_allclose(result.per_drop["network_ee"][0], stored, rtol=1e-4)
