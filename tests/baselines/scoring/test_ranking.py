"""A ranking that cannot be gamed, and intervals that cover."""

import runpy
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from d2d_baselines import Policy, compare, evaluate, make_policy
from d2d_baselines.scoring.estimates import mean_of, pool_runs
from d2d_baselines.scoring.metrics import qualified
from d2d_baselines.scoring.published import last_step_rates
from d2d_cli.report.leaderboard import ranked
from d2d_env import PRESETS, InputError, Scenario, draw_gains, measure
from support import Steady


class MutedCellular(Policy):
    def act(self, role, observations):
        actions = make_policy("ppo-team").act(role, observations)
        return actions if role == "pair" else np.full_like(actions, -1)


@pytest.mark.slow
def test_muting_the_cellular_ues_does_not_pay():
    results = compare(
        ["optimum", "tuned-dinkelbach", "dinkelbach", "random", MutedCellular("paper")], n_drops=500
    )
    cheat = results["MutedCellular"]
    assert cheat["equilibrium_ratio"].mean > results["optimum"]["equilibrium_ratio"].mean
    assert cheat["qualified_ratio"].mean <= 1
    assert cheat["gap_closed"].mean <= 0
    assert cheat.marked == ["cellular"]
    order = [result.name for result in ranked(list(results.values()))]
    assert order == ["optimum", "tuned-dinkelbach", "dinkelbach", "MutedCellular", "random"]


def test_qualifying_by_hand():
    qos_met = np.array([[True, False], [True, False], [False, True], [False, True]])
    equilibrium_qos_met = np.array([[True, False], [True, True], [True, True], [False, False]])
    scores = qualified(np.array([9, 9, 2, 9]), qos_met, np.full(4, 5), equilibrium_qos_met)
    assert scores.tolist() == [9, 5, 2, 9]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "n_drops", "least"),
    [("paper", 2000, (0.68, 0.92, 0.935)), ("dense", 300, (0.6, 0.88, 0.91))],
)
def test_how_much_of_the_gap_each_closes(scenario, n_drops, least):
    names = ["tuned-dinkelbach", "local-pricing", "ppo-neighbours"]
    results = compare(["optimum", *names], scenario, n_drops)
    assert [results[name].knows for name in names] == ["own link", "neighbours", "neighbours"]
    assert results["optimum"]["equilibrium_ratio"].mean > {"paper": 1.14, "dense": 1.67}[scenario]
    for name, share in zip(names, least, strict=True):
        assert results[name]["gap_closed"].mean >= share
        assert not results[name].marked

    gap_closed = {name: results[name]["gap_closed"].mean for name in names}
    lead = gap_closed["ppo-neighbours"] - gap_closed["local-pricing"]
    assert lead > (0 if scenario == "dense" else -0.01)


@pytest.mark.slow
def test_the_fair_agent_costs_no_role():
    results = compare(["equilibrium", "ppo-fair"], n_drops=2000)
    assert results["ppo-fair"]["qualified_ratio"].mean >= 1.10
    for role in ("pair", "cellular"):
        assert results["ppo-fair"].minus(results["equilibrium"], f"{role}_ee").low >= 0


@pytest.mark.slow
@pytest.mark.parametrize(("n_pairs", "n_drops", "least"), [(40, 100, 0.97), (100, 30, 0.95)])
def test_the_rate_agent_is_near_wmmse(n_pairs, n_drops, least):
    scenario = PRESETS["downlink"].replace(n_pairs=n_pairs)
    result = evaluate("ppo-rate", scenario, n_drops, objective="rate")
    assert result["wmmse_ratio"].mean >= least


@pytest.mark.slow
@pytest.mark.parametrize(("n_links", "least"), [(20, 1.0), (40, 1.0), (100, 0.96)])
def test_the_capped_rate_agent_on_the_capped_rate(n_links, least):
    rates = last_step_rates("downlink", n_links, ["wmmse", "ppo-capped-rate"], 3000 // n_links, 0)
    assert rates["ppo-capped-rate"].mean() >= least * rates["wmmse"].mean()


def test_the_capped_reward_is_what_a_links_silence_would_change(root):
    difference = runpy.run_path(f"{root}/train/recipes/capped_rate.py")["difference"]
    scenario = PRESETS["downlink"].replace(n_pairs=6)
    gains = draw_gains(scenario, 20, 0)
    powers_w = np.random.default_rng(0).uniform(0, 6, (20, 1, 6))

    def total(powers_w):
        capped_sinr = np.minimum(measure(scenario, gains, powers_w).sinr, 1e3)
        return np.log2(1 + capped_sinr).sum(axis=(1, 2))

    by_link = [total(powers_w) - total(powers_w * others) for others in 1 - np.eye(6)]
    expected = np.stack(by_link, axis=1)
    assert difference(measure(scenario, gains, powers_w)) == pytest.approx(expected, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "least"), [("paper", 1.112), ("dense", 1.49)])
def test_the_stock_agent(preset, least):
    assert evaluate("sb3-ppo", preset, 2000)["qualified_ratio"].mean >= least


def coverage(estimates, truth):
    return np.mean([low <= truth <= high for _, low, high in estimates])


@pytest.mark.slow
def test_intervals_cover_scores_that_a_few_drops_make_up():
    result = evaluate("dinkelbach", n_drops=60_000, seed=3)
    random = np.random.default_rng(0)
    scores = [
        result.per_drop[name][0]
        for name in ("pair_regret", "cellular_regret", "cellular_outage", "network_ee")
    ]
    for values in (*scores, scores[-1] - result.equilibrium_ee):
        estimates = [mean_of(random.choice(values, 1000)) for _ in range(1000)]
        assert coverage(estimates, values.mean()) >= 0.935

    few = [
        replace(
            result,
            per_drop={"pair_regret": random.choice(scores[0], (1, 200))},
            references={},
            equilibrium_ee=None,
            n_independent=200,
        )
        for _ in range(500)
    ]
    assert coverage([each["pair_regret"] for each in few], scores[0].mean()) >= 0.935


@pytest.mark.parametrize("n_runs", [2, 3, 5, 10])
@pytest.mark.parametrize("spread_of_runs", [0.02, 1])
def test_intervals_cover_pooled_runs(n_runs, spread_of_runs):
    random = np.random.default_rng(0)

    def runs():
        return (
            random.normal(0, spread_of_runs, (n_runs, 1))
            + random.normal(size=100)
            + random.normal(0, 0.3, (n_runs, 100))
        )

    assert coverage([pool_runs(runs()) for _ in range(1500)], 0) >= 0.935


def test_an_outage_that_was_never_seen_has_an_upper_bound():
    result = evaluate("dinkelbach", Scenario(pair_min_rate=1e-6), 100)
    assert result["pair_outage"] == pytest.approx((0, 0, 0.0362), abs=1e-4)


def test_clipped_actions_are_noted():
    with pytest.warns(UserWarning, match="100% of its actions clipped"):
        result = evaluate(Steady(action=10.0), n_drops=2)
    assert "clipped" in str(result)


def test_validation_plays_each_recorded_drop_once():
    gains = draw_gains("paper", 30, seed=1)
    validation = evaluate("equilibrium", gains=gains, stream="validation", seed=4)
    evaluation = evaluate("equilibrium", gains=gains, stream="evaluation", seed=4)
    assert_array_equal(validation.equilibrium_ee, evaluation.equilibrium_ee)


def test_too_many_drops():
    with pytest.raises(InputError, match="at most"):
        evaluate("dinkelbach", n_drops=10**10)
