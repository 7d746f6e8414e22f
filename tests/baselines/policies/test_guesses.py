"""A policy's own `guard` and `levels` act, or say that they do not."""

import numpy as np
import pytest

from d2d_baselines import Policy, evaluate
from d2d_env import draw_gains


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
