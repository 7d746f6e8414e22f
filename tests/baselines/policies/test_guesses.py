"""A policy's own `guard` and `levels` act, or say that they do not."""

import gymnasium
import numpy as np
import pytest

from d2d_baselines import Policy, allocator, evaluate
from d2d_env import Scenario, draw_gains, parallel_env


class Constant(Policy):
    def __init__(self, action, **attributes):
        super().__init__()
        vars(self).update(attributes, action=action)

    def act(self, role, observations):
        return np.full((*observations.shape[:-1], 3 if role == "pair" else 1), self.action)


def test_only_a_truth_value_asks_for_the_guard():
    assert evaluate(Constant(-1.0, guard=np.True_), n_drops=4)["pair_outage"].mean < 0.2
    with pytest.warns(UserWarning, match="guard has no effect, because it is 1"):
        assert not evaluate(Constant(-1.0, guard=1), n_drops=4).guard


def test_clipped_actions_are_counted_before_the_guard():
    with pytest.warns(UserWarning, match="clipped"):
        assert evaluate(Constant(10.0, guard=True), n_drops=2).clipped_share == 1


def test_levels_that_are_no_powers_are_the_policys_own():
    with pytest.warns(UserWarning, match="levels has no effect"):
        result = evaluate(Constant(1, levels=(-1, 1)), n_drops=2)
    assert result["network_ee"] == evaluate(Constant(1.0), n_drops=2)["network_ee"]


def test_a_tuned_rule_warns_on_own_data():
    with pytest.warns(UserWarning, match="not on your data"):
        evaluate("water-level", "gaussian", gains=draw_gains("gaussian", 3, 0) / 10)


class Silent:
    """By agent. It says how it acts only as it is reset."""

    def __init__(self, **attributes):
        self.late = attributes

    def reset(self):
        vars(self).update(self.late)

    def __call__(self, observations):
        is_discrete = "levels" in self.late
        return {a: 0 if is_discrete else -np.ones(len(o) // 3) for a, o in observations.items()}


@pytest.mark.parametrize("attributes", [{"guard": True}, {"guard": True, "levels": 3}])
def test_attributes_that_the_first_reset_sets_act(attributes):
    result = evaluate(Silent(**attributes), n_drops=4)
    assert result.guard
    assert result["pair_power_w"].mean > 0
    env = gymnasium.make("D2D/Pair-v0", others=Silent(**attributes)).unwrapped
    env.reset(seed=0)
    env.step(np.zeros(3))
    assert env.powers_w[:, 1:].any(axis=0).all()


@pytest.mark.parametrize("levels", [[np.zeros(3), np.zeros(1)], [1, 2, 4]])
def test_a_continuous_policys_own_levels_bring_one_kind_of_warning(levels):
    with pytest.warns(UserWarning, match="levels has no effect") as said:
        result = evaluate(Constant(0.5, levels=levels), n_drops=2)
    assert len({str(warning.message) for warning in said}) == 1
    assert result["network_ee"] == evaluate(Constant(0.5), n_drops=2)["network_ee"]


def test_a_policy_that_acts_otherwise_by_role_is_pointed_out():
    def make(is_pair, noise=0.0):
        random = np.random.default_rng(0)
        return lambda observations: {
            key: random.normal(-0.1 if is_pair(key) else 0.6, noise, seen[..., :-2:3].shape)
            for key, seen in observations.items()
        }

    for noise in (0.0, 0.01):
        with pytest.warns(UserWarning, match=r"called by agent.*evaluate\(policy, env\)"):
            evaluate(make(lambda key: key == "pair", noise), n_drops=1, check_knows=False)
        sound = make(lambda key: key.startswith("pair"), noise)
        assert not evaluate(sound, n_drops=1, check_knows=False).caution


def test_actions_that_could_be_watts_are_pointed_out():
    def steady(action):
        return lambda seen: {a: np.full(o[..., :-2:3].shape, action) for a, o in seen.items()}

    with pytest.warns(UserWarning, match="could be watts"):
        evaluate(steady(0.002), n_drops=1, check_knows=False)
    for action in (0.0, -0.01, 0.3):
        assert not evaluate(steady(action), n_drops=1, check_knows=False).caution


@pytest.mark.filterwarnings("error::UserWarning", "ignore:.* has levels, so each pair")
def test_levels_for_one_role_are_not_called_ineffective():
    def policy(seen):
        return {
            "pair": np.full(seen["pair"].shape[:2], 4),
            "cellular": seen["cellular"][..., :1] * 0,
        }

    policy.levels, policy.batched = 4, True
    assert evaluate(policy, n_drops=1)["pair_power_w"].mean == pytest.approx(0.2)


@pytest.mark.parametrize("make_env", [lambda: None, lambda seed: np.random.default_rng(seed)])
def test_an_agents_own_make_env_changes_no_score(make_env):
    with pytest.warns(UserWarning, match="make_env has no effect|without its make_env"):
        result = evaluate(Constant(0.5, make_env=make_env), n_drops=2)
    assert result["network_ee"] == evaluate(Constant(0.5), n_drops=2)["network_ee"]


def test_attributes_that_nothing_would_read_are_pointed_out():
    def build(scenario):
        return Constant(0.5)

    in_watts = allocator(lambda scenario, gains: np.zeros(gains.shape[:-1]))
    build.guard = in_watts.guard = True
    for method in (build, in_watts):
        with pytest.warns(UserWarning, match="guard has no effect"):
            evaluate(method, n_drops=1)
    with pytest.warns(UserWarning, match="no UE has a minimum rate"):
        evaluate(Constant(0.5, guard=True), Scenario(pair_min_rate=0, cellular_min_rate=0), 1)
    with pytest.warns(UserWarning, match="where it plays as others"):
        gymnasium.make("D2D/Pair-v0", others=Constant(0.5, make_env=parallel_env)).reset()


def test_an_agents_helper_that_makes_its_training_environment_changes_no_score():
    class Agent(Constant):
        def make_env(self, scenario):
            return parallel_env(scenario, max_cycles=10)

    with pytest.warns(UserWarning, match="without its make_env.*episodes of 10 steps"):
        result = evaluate(Agent(0.5), n_drops=2)
    assert result["network_ee"] == evaluate(Constant(0.5), n_drops=2)["network_ee"]


def test_trying_a_function_by_role_leaves_its_memory_alone():
    last, n_calls = {}, 0

    def policy(observations):
        nonlocal n_calls
        n_calls += 1
        for agent, seen in observations.items():
            noise = np.random.normal(0, 0.01, seen[..., :-2:3].shape)  # noqa: NPY002
            last[agent] = last.get(agent, 0.0) / 2 - noise
        return {agent: last[agent] for agent in observations}

    assert not evaluate(policy, n_drops=1, check_knows=False).caution
    assert (len(last), last["pair_0"].shape, n_calls) == (8, (3,), 21)
