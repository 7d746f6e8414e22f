"""The sum rate reaches the ranking, the rules and the fixed players."""

import gymnasium
import numpy as np
import pytest

from d2d_baselines import compare, evaluate, make_policy
from d2d_cli.report.leaderboard import ranked
from d2d_env import Scenario, parallel_env


def test_with_no_minimum_rate_rows_are_ranked_against_wmmse():
    result = evaluate("wmmse", "gaussian", 20, objective="rate")
    assert (result.ranked_by, result[result.ranked_by].mean) == ("wmmse_ratio", 1)
    assert result["qualified_ratio"].mean > 1.5  # As released, against the equilibrium.
    assert result["pair_outage"] == (0, 0, 0)


def test_marked_rows_come_last_in_the_order_of_their_sum_rates():
    names = ["random", "full-power", "wmmse", "equilibrium", "pricing"]
    results = ranked(list(compare(names, "multi-cell", 3, objective="rate").values()))
    assert [result.name for result in results] == [names[i] for i in (4, 3, 2, 1, 0)]
    assert [bool(result.marked) for result in results] == [False, False, True, True, True]
    assert results[0].ranked_by == "qualified_wmmse_ratio"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "n_drops"), [("paper", 300), ("dense", 150), ("multi-cell", 20)]
)
def test_the_rules_gain_sum_rate_and_keep_minimum_rates(preset, n_drops):
    names = ["local-pricing", "tuned-dinkelbach", "equilibrium"]
    results = list(compare(names, preset, n_drops, objective="rate").values())
    assert not any(result.marked for result in results)
    assert (np.diff([result["qualified_wmmse_ratio"].mean for result in results]) < -0.01).all()


def test_a_rule_made_for_another_objective_is_warned_of():
    with pytest.warns(UserWarning, match="made for the objective 'ee'"):
        evaluate(make_policy("local-pricing"), n_drops=1, objective="rate")


@pytest.mark.parametrize("options", [{"reward": "rate"}, {"reward": "team", "objective": "rate"}])
def test_fixed_players_follow_the_objective(options):
    def powers_w(others, **options):
        env = gymnasium.make("D2D/Pair-v0", others=others, neighbours=5, **options).unwrapped
        env.reset(seed=0)
        env.step(np.zeros(3))
        return env.powers_w.tolist()

    for_rate = make_policy("local-pricing", Scenario(), objective="rate")
    assert powers_w("local-pricing", **options) == powers_w(for_rate) != powers_w("local-pricing")


def test_a_delivery_has_no_objective_rate_to_infer_from_its_reward():
    assert parallel_env("delivery", reward="rate").simulator.options.effective_objective == "ee"
