import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from d2d_baselines import evaluate, make_policy
from d2d_env import Scenario, parallel_env


def test_it_fills_the_channels_that_pass_its_threshold_and_guards_the_rest():
    scenario = Scenario(n_pairs=2, n_cells=0)
    gains = np.array([np.diag(own) for own in ([1e-3, 1e-5], [2e-4, 2e-5], [5e-5, 1e-6])])
    policy = make_policy("water-level", scenario)
    policy.constants = {"pair level": 0.05, "pair threshold": 1e-4, "rate margin": 1.0}
    env = parallel_env(scenario, gains=gains)
    env.step(policy(env.reset()[0]))
    assert_allclose(env.powers_w, [[0.0099, 0], [0.0095, 0.005], [0, 0]], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "objective", "n_drops", "metric", "least"),
    [
        ("dense", "ee", 300, "qualified_ratio", 1.466),
        ("delivery-dense", "ee", 200, "ceiling_share", 0.61),
        ("downlink", "ee", 20, "network_ee", 23),
        ("gaussian", "rate", 1000, "sum_rate", 2.4),
    ],
)
def test_it_beats_rules_of_a_few_lines(preset, objective, n_drops, metric, least):
    result = evaluate("water-level", preset, n_drops, objective=objective)
    assert result[metric].mean > least
    assert not result.marked


def test_a_table_names_its_best_own_link_rule(d2d):
    words = ["bench", "--scenario", "gaussian", "--objective", "rate", "--drops", 20]
    assert json.loads(d2d(*words, "--json").out)["rule_to_beat"].endswith("-price")

    shown = " ".join(d2d(*words, "--policy", "full-power", "--policy", "local-pricing").out.split())
    assert "rule to beat" not in shown

    shown = " ".join(d2d(*words, "--policy", "tuned-dinkelbach").out.split())
    assert "tuned-dinkelbach (rule to beat)" in shown
    assert "sometimes a better rule: probed-price" in shown
