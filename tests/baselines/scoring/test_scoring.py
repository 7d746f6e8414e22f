import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import d2d_env
from d2d_baselines import Policy, compare, evaluate, make_policy, pool, regret, solve_equilibrium
from d2d_baselines.scoring import drop_set
from d2d_baselines.scoring.estimates import mean_of, pool_runs, ratio_of
from d2d_env import InputError, Scenario, measure
from support import by_agent


@pytest.mark.parametrize("scenario", ["paper", "urban-mobile"])
def test_scores_are_those_of_the_last_ten_steps_on_each_steps_true_gains(scenario):
    env = d2d_env.parallel_env(scenario, stream="evaluation")
    policy = make_policy("dinkelbach", scenario)
    rows = []
    for drop in range(3):
        observations, _ = env.reset(seed=None if drop else 7)
        for _ in range(20):
            observations = env.step(policy(observations))[0]
            links = measure(scenario, env.gains, env.powers_w)
            selfish = measure(scenario, env.gains, solve_equilibrium(scenario, env.gains).powers_w)
            jain = links.ee.sum() ** 2 / (8 * (links.ee**2).sum())
            regrets = regret(scenario, env.gains, env.powers_w)
            rows.append(
                [
                    links.ee.sum(),
                    regrets[:5].mean(),
                    1 - links.qos_met[5:].mean(),
                    links.power_w[:5].mean(),
                    jain,
                    selfish.ee.sum(),
                ]
            )
    *expected, equilibrium_ee = np.reshape(rows, (3, 20, 6))[:, 10:].mean(axis=(0, 1))

    result = evaluate(policy, scenario, n_drops=3, seed=7)
    names = ["network_ee", "pair_regret", "cellular_outage", "pair_power_w", "jain_index"]
    assert_allclose([result[name].mean for name in names], expected, atol=1e-12)
    assert result["equilibrium_ratio"].mean == pytest.approx(expected[0] / equilibrium_ee)


def test_chunks_change_nothing(monkeypatch):
    whole = evaluate("dinkelbach", "urban-mobile", 25)
    monkeypatch.setattr(drop_set, "_MAX_DROPS_PER_CHUNK", 4)
    pieces = evaluate("dinkelbach", "urban-mobile", 25)
    assert pieces.metrics == whole.metrics
    assert_array_equal(pieces.ue_ee, whole.ue_ee)


class Ramp:
    """A policy by agent whose action rises at each step."""

    def reset(self):
        self.level = -1.0

    def __call__(self, observations):
        self.level += 0.05
        return {
            agent: [self.level] * (len(observation) // 3)
            for agent, observation in observations.items()
        }


class RampByRole(Ramp, Policy):
    def act(self, role, observations):
        return np.full_like(observations[..., :-2:3], self.level, float)

    def __call__(self, observations):
        self.level += 0.05
        return Policy.__call__(self, observations)


def test_any_callable_is_scored_and_told_when_episodes_start():
    results = compare([by_agent(Ramp()), RampByRole()], n_drops=5)
    assert results["Ramp"].metrics.items() >= results["RampByRole"].metrics.items()
    expected_w = np.mean(d2d_env.action_to_power(np.linspace(-0.45, 0, 10)[:, None], 0.2))
    assert results["Ramp"]["cellular_power_w"].mean == pytest.approx(expected_w)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda observations: {}, "pair_0 is missing"),
        (lambda observations: [0], "dict"),
        (lambda observations: dict.fromkeys(observations, 0.0), "pair_0 has shape"),
    ],
)
def test_a_broken_policy_is_explained(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, d2d_env.parallel_env(), 2)


def test_recorded_drops_are_each_played_once():
    gains = d2d_env.draw_gains("paper", 6, seed=0, stream="evaluation")
    assert evaluate("dinkelbach", gains=gains).metrics == evaluate("dinkelbach", n_drops=6).metrics
    with pytest.raises(InputError, match="hold 6 drops"):
        evaluate("dinkelbach", gains=gains, n_drops=7)


def test_a_model_with_its_own_generator_is_caught():
    random = np.random.default_rng(0)
    scenario = Scenario(path_loss=lambda s, p, distance_m, _: random.random(distance_m.shape))
    with pytest.raises(InputError, match="`random` argument"):
        evaluate("dinkelbach", scenario, 2)


def test_gap_closed_and_paired_differences():
    results = compare(["equilibrium", "optimum", "fractional"], n_drops=50)
    assert results["optimum"]["gap_closed"].mean == pytest.approx(1)
    assert results["equilibrium"]["gap_closed"].mean == pytest.approx(0)
    assert [result.centralised for result in results.values()] == [True, True, False]

    first, second = (results[name].per_drop["network_ee"][0] for name in ("optimum", "fractional"))
    paired = results["optimum"].minus(results["fractional"])
    low, high = stats.ttest_rel(first, second).confidence_interval()
    assert paired.low - 1e-9 <= low < high <= paired.high + 1e-9  # Student's, widened for any skew.
    assert paired.high - paired.low < 1.25 * (high - low)

    with pytest.raises(InputError, match="different drops"):
        pool("mixed", [results["fractional"], evaluate("fractional", n_drops=50, seed=1)])


def test_intervals_cover_the_truth_95_times_in_100():
    random = np.random.default_rng(0)
    denominators = random.gamma(4, size=(2000, 200))
    numerators = 1.2 * denominators + random.normal(size=denominators.shape)
    ratios = np.array(list(map(ratio_of, numerators, denominators)))
    means = np.array(list(map(mean_of, denominators)))
    for estimates, truth in ((ratios, 1.2), (means, 4)):
        _, low, high = estimates.T
        coverage = np.mean((low < truth) & (truth < high))
        assert coverage == pytest.approx(0.95, abs=0.015)


def test_pooling_takes_the_interquartile_mean_and_sees_the_spread_of_runs():
    run_means = np.array([0, 10, 11, 15, 16, 17, 30, 900])
    runs = run_means[:, None] + np.random.default_rng(0).normal(size=(8, 100))
    pooled = pool_runs(runs)
    assert pooled.mean == pytest.approx(stats.trim_mean(runs.mean(axis=1), 0.25))
    assert pooled.low < 11 < 20 < pooled.high
    assert pool_runs(runs, minus=runs - 3).mean == pytest.approx(3)
