"""The replay that checks what a policy knows."""

import random

import numpy as np
import pytest

from d2d_baselines import Policy, evaluate, make_policy, policy_names, pool
from d2d_baselines.scoring import method
from d2d_baselines.scoring.benchmark import solver_names
from d2d_env import PRESETS, Scenario, batch_env, draw_gains, parallel_env, power_to_action

SHORT = Scenario(max_cycles=6)


def own(observation):
    """Return an action that depends on one UE's observation alone."""
    return np.tanh(observation[..., : observation.shape[-1] // 3] / 8 - 0.5)


def by_agent(observations):
    return {agent: own(observation) for agent, observation in observations.items()}


by_agent.make_env = parallel_env


class Remembering(Policy):
    def reset(self):
        self.sums = {}

    def act(self, role, observations):
        self.sums[role] = 0.5 * self.sums.get(role, 0) + 0.5 * observations
        return own(self.sums[role])


class NormalisingItsBatch(Policy):
    def act(self, role, observations):
        return own(observations - observations.mean(axis=(0, 1)))


class Alternating(Policy):
    n_episodes = 0

    def reset(self):
        self.n_episodes += 1

    def act(self, role, observations):
        return own(observations) * (1 if self.n_episodes % 2 else 0.5)


def noisy(observations):
    return {
        agent: own(observation) * random.random() for agent, observation in observations.items()
    }


def one_ue_peeks(observations):
    return by_agent(observations) | {"cellular_2": own(observations["pair_3"])[:1]}


def pools_and_empties_its_dict(observations):
    return {role: own(observations.pop(role)[:, ::-1]) for role in ("pair", "cellular")}


noisy.make_env = parallel_env
one_ue_peeks.make_env = parallel_env
pools_and_empties_its_dict.make_env = lambda scenario: batch_env(5, scenario)


class PoolingLate(Remembering):
    """A policy that pools only at the last step, and only what it observed at the first."""

    def reset(self):
        self.history = {"pair": [], "cellular": []}

    def act(self, role, observations):
        history = self.history[role]
        history.append(observations)
        if len(history) == SHORT.max_cycles:
            return own(np.roll(history[0], 1, axis=1))
        return own(observations)


@pytest.mark.parametrize(
    ("policy", "check"),
    [
        (by_agent, "passed"),
        (Remembering, "passed"),
        (NormalisingItsBatch, "passed"),
        (Alternating, "unchecked"),
        (noisy, "unchecked"),
        ("random", "not needed"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_no_honest_policy_is_accused(policy, check):
    result = evaluate(policy, SHORT, 3)
    knows = "unchecked" if check == "unchecked" else "own link"
    assert (result.knows, result.knows_check) == (knows, check)
    assert ("own link" in str(result)) == (check != "unchecked")


@pytest.mark.parametrize("policy", [one_ue_peeks, PoolingLate, pools_and_empties_its_dict])
def test_a_policy_that_pools_is_listed_so(policy):
    with pytest.warns(UserWarning, match="pools"):
        result = evaluate(policy, SHORT, 1)
    assert (result.knows, result.centralised) == ("everything", True)
    honest = evaluate(Remembering if policy is PoolingLate else by_agent, SHORT, 1)
    assert pool("both", [honest, result]).knows_check == "pools"


def test_our_own_rule_is_checked_once_a_user_has_changed_it():
    rule = make_policy("dinkelbach", SHORT)
    rule.act = lambda role, observations: own(observations[:, ::-1])
    with pytest.warns(UserWarning, match="pools"):
        evaluate(rule, SHORT, 1)


def test_one_recorded_drop_has_no_other_to_swap_with():
    assert evaluate(one_ue_peeks, SHORT, gains=draw_gains(SHORT, 1, 0)).knows_check == "unchecked"


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["paper", "delivery"])
@pytest.mark.usefixtures("few_tuning_drops")
def test_what_is_local_by_design_passes_the_replay(monkeypatch, preset):
    monkeypatch.setattr(method, "is_local_by_design", lambda policy: False)
    for name in set(policy_names(preset)) - set(solver_names()):
        check = evaluate(name, PRESETS[preset], 1).knows_check
        assert check == ("unchecked" if name == "random" else "passed"), name


def test_the_replay_can_be_left_out():
    assert evaluate(one_ue_peeks, SHORT, 1, check_knows=False).knows == "unchecked"


def test_a_planner_that_reads_the_environment_is_not_called_own_link():
    env = batch_env(4, SHORT)

    def planner(observations):
        shares = power_to_action(np.minimum(env.gains[:, 0, 0, -1] * 1e3, 1)[:, None], 1.0)
        return {role: own(of_role) * 0 + shares[:, None] for role, of_role in observations.items()}

    assert evaluate(planner, env, 1).knows == "unchecked"


def test_the_check_changes_no_score():
    def score(check_knows):
        random.seed(0)
        return evaluate(noisy, SHORT, 2, check_knows=check_knows)["network_ee"]

    assert score(check_knows=True) == score(check_knows=False)
