"""The shipped apg agents: their memory, what they know, and their lead."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from d2d_baselines import compare, evaluate, make_policy
from d2d_baselines.scoring.result import lead_over
from d2d_env import InputError, Scenario, batch_env, d2d_v1, parallel_env


def episode(policy, env, seed, n_steps=10):
    """Return the observations of some steps, and the actions that the policy took on them."""
    observations = env.reset(seed=seed)
    steps = []
    for _ in range(n_steps):
        actions = policy(observations)
        steps.append((observations, actions))
        observations = env.step(actions)[0]
    return steps


@pytest.mark.parametrize("preset", ["paper", "urban-mobile"])
def test_a_loop_that_never_resets_it_gets_the_same_actions(preset):
    policy = make_policy("apg-team", preset)
    env = batch_env(3, preset)
    first = episode(policy, env, seed=1)
    episode(policy, env, seed=2, n_steps=3)
    assert_equal(episode(policy, env, seed=1), first)


def test_one_drop_starts_anew_while_another_goes_on():
    early = episode(make_policy("apg-team"), batch_env(1), seed=1, n_steps=14)
    late = episode(make_policy("apg-team"), batch_env(1), seed=2, n_steps=9)
    policy = make_policy("apg-team")
    for steps in zip(early, early[:5] + late, strict=True):
        observations = np.concatenate([by_role["pair"] for by_role, _ in steps])
        expected = np.concatenate([actions["pair"] for _, actions in steps])
        assert_allclose(policy.act("pair", observations), expected, atol=1e-4)


def test_its_actions_depend_on_what_it_remembers():
    steps = episode(make_policy("apg-team"), batch_env(4), seed=1, n_steps=3)
    first_observations, _ = steps[0]
    third_observations, third_actions = steps[2]

    policy = make_policy("apg-team")
    policy(first_observations)
    after_a_skipped_step = policy(third_observations)
    assert np.abs(after_a_skipped_step["pair"] - third_actions["pair"]).max() > 0.01


def test_calls_that_would_mix_up_its_memory_are_refused():
    policy = make_policy("apg-team")
    _, (observations, _) = episode(policy, batch_env(4), seed=1, n_steps=2)
    with pytest.raises(InputError, match="all 5 pair UEs"):
        policy({"pair_0": observations["pair"][0, 0]})
    with pytest.raises(InputError, match="another number of drops"):
        policy({"pair": observations["pair"][:2]})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "preset", "knows"),
    [
        ("apg-team", "paper", "own link"),
        ("apg-team", "urban-mobile", "own link"),
        ("apg-neighbours", "paper", "neighbours"),
    ],
)
def test_a_replay_confirms_what_it_knows(agent, preset, knows):
    policy = make_policy(agent, preset)
    env = batch_env(16, preset, neighbours=policy.neighbours)
    result = evaluate(lambda observations: policy(observations), env, 16)
    assert (result.knows_check, result.knows) == ("passed", knows)


@pytest.mark.filterwarnings("ignore:.*trained on another scenario")
@pytest.mark.parametrize("agent", ["apg-team", "apg-neighbours"])
@pytest.mark.parametrize(("n_pairs", "n_channels"), [(1, 1), (12, 7)])
def test_it_plays_any_number_of_pairs_and_channels(agent, n_pairs, n_channels):
    result = evaluate(agent, Scenario(n_pairs=n_pairs, n_cellular=n_channels), 100)
    assert result["qualified_ratio"].mean > 0.99
    assert not result.marked


@pytest.mark.slow
def test_it_scores_alike_by_agent_and_in_version_1():
    envs = (batch_env(20), parallel_env(), d2d_v1.parallel_env())
    usual, by_agent, in_version_1 = (
        evaluate("apg-team", env, 20)["network_ee"].mean for env in envs
    )
    assert by_agent == pytest.approx(usual, rel=1e-4)
    assert in_version_1 == pytest.approx(usual, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "agent", "rival", "least_lead"),
    [
        ("paper", "apg-team", "probed-price", 0.005),
        ("dense", "apg-team", "probed-price", 0.02),
        ("urban", "apg-team", "probed-price", 0.007),
        ("urban-mobile", "apg-team", "probed-price", 0.005),
        ("paper", "apg-neighbours", "ppo-neighbours", 0),
        ("dense", "apg-neighbours", "ppo-neighbours", 0),
    ],
)
def test_it_leads_in_the_score_and_in_the_ee_of_all_steps(preset, agent, rival, least_lead):
    of_agent, of_rival = compare([agent, rival], preset, 2000 if least_lead else 500).values()
    lead = lead_over(of_agent, of_rival)
    assert lead.mean >= least_lead and lead.low > 0
    assert not of_agent.marked
    assert of_agent.minus(of_rival, "all_steps_ee").low > 0
    assert (of_agent.used_model_gradients, of_rival.used_model_gradients) == (True, False)
