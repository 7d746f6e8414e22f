"""The shipped apg agents: their memory, what they know, and their lead."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from d2d_baselines import compare, evaluate, make_policy
from d2d_baselines.scoring.result import lead_over
from d2d_env import InputError, Scenario, batch_env, d2d_v1, parallel_env


def episode(policy, env, seed, n_steps=10):
    """Return the observations of some steps, and the actions that the policy took on them."""
    observations, played = env.reset(seed=seed), []
    for _ in range(n_steps):
        played.append((observations, policy(observations)))
        observations = env.step(played[-1][1])[0]
    return played


@pytest.mark.parametrize("preset", ["paper", "urban-mobile"])
def test_a_loop_that_never_resets_it_gets_the_same_actions(preset):
    policy, env = make_policy("apg-team", preset), batch_env(3, preset)
    first = episode(policy, env, seed=1)
    episode(policy, env, seed=2, n_steps=3)
    assert_equal(episode(policy, env, seed=1), first)


def test_one_drop_starts_anew_while_another_goes_on():
    early = episode(make_policy("apg-team"), batch_env(1), seed=1, n_steps=14)
    late = episode(make_policy("apg-team"), batch_env(1), seed=2, n_steps=9)
    policy = make_policy("apg-team")
    for steps in zip(early, early[:5] + late, strict=True):
        seen, wanted = (np.concatenate([step[part]["pair"] for step in steps]) for part in (0, 1))
        assert_allclose(policy.act("pair", seen), wanted, atol=1e-4)


def test_its_actions_depend_on_what_it_remembers():
    (first, _), _, (third, remembering) = episode(make_policy("apg-team"), batch_env(4), 1, 3)
    policy = make_policy("apg-team")
    policy(first)
    assert np.abs(policy(third)["pair"] - remembering["pair"]).max() > 0.01


def test_calls_that_would_mix_up_its_memory_are_refused():
    policy = make_policy("apg-team")
    _, (seen, _) = episode(policy, batch_env(4), seed=1, n_steps=2)
    with pytest.raises(InputError, match="all 5 pair UEs"):
        policy({"pair_0": seen["pair"][0, 0]})
    with pytest.raises(InputError, match="another number of drops"):
        policy({"pair": seen["pair"][:2]})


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
    ours, theirs = compare([agent, rival], preset, 2000 if least_lead else 500).values()
    lead = lead_over(ours, theirs)
    assert lead.mean >= least_lead and lead.low > 0
    assert not ours.marked
    assert ours.minus(theirs, "all_steps_ee").low > 0
    assert (ours.used_model_gradients, theirs.used_model_gradients) == (True, False)
