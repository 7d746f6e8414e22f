"""A policy that names `guard` or `levels` scores what it earns in such an environment."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from d2d_baselines import Policy, evaluate
from d2d_env import InputError, parallel_env


def choose(observations):
    """Silence, or one of two levels on the first channel."""
    return (1e3 * observations[..., 0]).astype(int) % 3


class ByRole(Policy):
    guard, levels = True, (0.001, 0.01)

    def act(self, role, observations):
        return choose(observations)


class ByAgent:
    guard, levels = True, (0.001, 0.01)

    def __call__(self, observations):
        return {agent: int(choose(seen)) for agent, seen in observations.items()}


@pytest.mark.parametrize("scenario", ["paper", "delivery"])
@pytest.mark.parametrize("by_role", [True, False])
def test_scoring_gives_what_the_environment_would(scenario, by_role):
    policy = ByRole(scenario) if by_role else ByAgent()
    env = parallel_env(scenario, guard=True, levels=policy.levels, stream="evaluation")
    observations, earned = env.reset(seed=0)[0], []
    while env.agents:
        observations, *_, infos = env.step(policy(observations))
        earned.append(np.sum([info["ee"] for info in infos.values()]))
    result = evaluate(policy, scenario, 1)
    assert_array_equal(result.by_step["network_ee"], earned)
    assert (result.guard, result.knows_check) == (True, "passed")
    assert "with the guard" in str(result)


def test_attributes_that_a_policy_has_for_its_own_ends_change_nothing():
    def plain(observations):
        return {agent: np.full(len(seen) // 3, -0.9) for agent, seen in observations.items()}

    wanted = evaluate(plain, n_drops=2)
    plain.levels, plain.guard = np.linspace(-1, 1, 5), 0.1
    with pytest.warns(UserWarning, match="levels has no effect"):
        result = evaluate(plain, n_drops=2)
    assert (result.metrics, result.guard) == (wanted.metrics, False)


def test_a_choice_out_of_range():
    policy = ByRole()
    policy.levels = 1
    with pytest.raises(InputError, match="from 0 to 1, not 2"):
        evaluate(policy, n_drops=5)
