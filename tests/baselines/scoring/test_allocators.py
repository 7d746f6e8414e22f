import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import d2d_env
from d2d_baselines import allocator, compare, evaluate, make_policy, solve_optimum, solve_wmmse
from d2d_baselines.tasks.game.solvers import fp
from d2d_env import PRESETS, InputError, draw_gains, measure


@allocator
def inverse(scenario, gains):
    """Send a milliwatt at most, and less on a good channel."""
    return 1e-3 / (1 + 1e3 * gains.diagonal(0, -2, -1))


def constant(value, shape=None):
    return allocator(lambda scenario, gains: np.full(shape or gains.shape[:-1], value))


def test_the_score_is_that_of_measure_on_the_evaluation_drops():
    result = evaluate(inverse, n_drops=20)
    gains = draw_gains("paper", 20, 0, stream="evaluation")
    expected = measure("paper", gains, inverse(PRESETS["paper"], gains))
    assert_allclose(result.per_drop["network_ee"][0], expected.network_ee, rtol=1e-12)
    assert (result.name, result.knows, result.notes) == ("inverse", "everything", [])
    assert pickle.loads(pickle.dumps(inverse)) is inverse


@pytest.mark.parametrize("pilots", [False, True])
def test_where_gains_change_it_meets_those_of_each_scored_step(pilots):
    scenario = PRESETS["paper"].replace(pilots=pilots)
    traces = draw_gains(scenario, 3 * 21, 0).reshape(3, 21, 3, 6, 6)
    played = traces[:, 10:20] if pilots else traces[:, 11:]
    expected = measure(scenario, played, inverse(scenario, played)).network_ee.mean(axis=1)
    assert_allclose(evaluate(inverse, scenario, gains=traces).per_drop["network_ee"][0], expected)


def test_it_cannot_change_what_others_are_scored_on():
    @allocator
    def vandal(scenario, gains, *, equilibrium):
        powers_w = equilibrium.powers_w.copy()
        gains *= 100
        equilibrium.powers_w[:] = 0
        return powers_w

    results = compare([vandal, "equilibrium"], n_drops=5)
    alone = evaluate("equilibrium", n_drops=5)
    assert results["vandal"].metrics == results["equilibrium"].metrics == alone.metrics


def test_a_solver_of_ours_scores_the_same_when_a_user_enters_it():
    @allocator
    def mine(scenario, gains, objective="ee"):
        return solve_optimum(scenario, gains, objective=objective).powers_w

    results = compare([mine, "optimum"], n_drops=5, objective="rate")
    assert results["mine"].metrics == results["optimum"].metrics


def test_powers_over_a_cap_are_scaled_down_with_a_note():
    with pytest.warns(UserWarning, match="62.5% of the UEs above their cap"):
        results = compare([constant(0.2), "full-power"], n_drops=5)
    over, full = results.values()
    assert_allclose(over.per_drop["network_ee"], full.per_drop["network_ee"], rtol=1e-12)
    assert "scaled down" in str(over)
    assert not evaluate(constant(np.float32(0.2 / 3)), n_drops=2).notes


@pytest.mark.parametrize(
    ("method", "scenario", "message"),
    [
        (constant(0.01, (2, 6, 3)), "paper", r"shape \(2, 3, 6\): drop, channel, link"),
        (constant(-1.0), "paper", "never negative"),
        (constant(np.nan), "paper", "is nan"),
        (constant("a"), "paper", "Expected numbers"),
        (inverse, "delivery", "whole episodes"),
        (inverse.__wrapped__, "paper", "@d2d_baselines.allocator"),
    ],
)
def test_mistakes(method, scenario, message):
    with pytest.raises(InputError, match=message):
        evaluate(method, scenario, 2)


def test_it_cannot_act_on_observations():
    with pytest.raises(InputError, match="is an allocator"):
        make_policy(inverse)
    with pytest.raises(InputError, match=r"must take \(scenario, gains\)"):
        allocator(lambda gains: gains)


def test_fp_is_shen_and_yus_closed_form():
    scenario = PRESETS["adhoc"].replace(n_pairs=12)
    gains = d2d_env.draw_gains(scenario, 5, 0)
    matrix = gains[:, 0]
    own = matrix.diagonal(0, 1, 2)
    cap_w = scenario.pair_max_power_w

    powers_w = np.full((5, 12), cap_w)
    for _ in range(100):
        cross_w = np.einsum("dt,dtr->dr", powers_w, matrix * (1 - np.eye(12)))
        sinr = own * powers_w / (cross_w + scenario.noise_power_w)
        received_w = own * powers_w + cross_w + scenario.noise_power_w
        y = np.sqrt((1 + sinr) * own * powers_w) / received_w
        uncapped_w = y**2 * (1 + sinr) * own / np.einsum("dr,dtr->dt", y**2, matrix) ** 2
        powers_w = np.minimum(cap_w, uncapped_w)

    assert_allclose(fp(scenario, gains)[:, 0], powers_w, rtol=1e-8, atol=1e-12)
    assert not np.allclose(solve_wmmse(scenario, gains).powers_w[:, 0], powers_w)


@pytest.mark.slow
def test_fp_has_the_published_sum_rate():
    result = evaluate("fp", "adhoc", 600, objective="rate")
    assert result["sum_rate"].mean == pytest.approx(199.65, rel=0.01)
