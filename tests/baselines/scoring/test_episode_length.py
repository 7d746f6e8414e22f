"""A score does not depend on the length of the episodes in which a policy learnt."""

import gymnasium
import numpy as np
import pytest

from d2d_baselines import LearningCurve, evaluate, make_policy
from d2d_env import InputError, Scenario, batch_env, draw_gains, parallel_env


def n_steps_of(result):
    return len(result.by_step["network_ee"])


def idle(observation):
    return np.zeros(3, np.float32)


@pytest.mark.parametrize("preset", ["paper", "one-channel"])
def test_short_episodes_score_as_the_usual_ones(preset, tmp_path):
    policy = make_policy("dinkelbach", preset, seed=0)
    env = batch_env(4, preset, max_cycles=3)
    assert evaluate(policy, env, 4)["network_ee"] == evaluate(policy, preset, 4)["network_ee"]
    assert n_steps_of(LearningCurve(tmp_path, env, 2).add(0, policy)) == 20
    assert n_steps_of(evaluate(policy, env, 4, max_cycles=3)) == env.max_cycles == 3


@pytest.mark.parametrize(
    "options", [{"max_cycles": 5}, {"max_episode_steps": 5}, {"scenario": Scenario(max_cycles=5)}]
)
def test_however_gymnasium_was_told_the_length(options):
    env = gymnasium.make("D2D/Pair-v1", **options)
    assert n_steps_of(evaluate(idle, env, 2)) == 20
    env.reset(seed=0)
    truncations = [env.step(idle(None))[3] for _ in range(5)]
    assert truncations == [False] * 4 + [True]


def test_a_make_env_may_have_its_own_length_but_not_its_own_deadline():
    def policy(observations):
        return {agent: np.zeros(3 if "pair" in agent else 1) for agent in observations}

    policy.make_env = lambda scenario: parallel_env(scenario, max_cycles=10)
    assert n_steps_of(evaluate(policy, "paper", 1)) == 20
    with pytest.raises(InputError, match="episodes of 10 steps"):
        evaluate(policy, "delivery", 1)
    assert n_steps_of(evaluate(policy, parallel_env("delivery", max_cycles=10), 1)) == 10


def test_a_short_trace_is_played_to_its_end():
    traces = draw_gains("paper", 2 * 13, seed=0).reshape(2, 13, 3, 6, 6)
    env = batch_env(2, max_cycles=5, gains=traces, stream="evaluation")
    assert n_steps_of(evaluate(make_policy("full-power"), env)) == 12
