"""An interval holds as often as it says, or is not given."""

import itertools
import math

import numpy as np
import pytest
import scipy.stats

from d2d_baselines import compare, evaluate, pool
from d2d_baselines.scoring.estimates import estimate_of, outage_of, upper_end_of_share
from d2d_env import Positions, draw_gains, export_drops, load_gains, parallel_env
from support import OURS


def coverage(estimates, truth):
    return np.mean([each.low <= truth <= each.high for each in estimates])


@pytest.mark.slow
@pytest.mark.parametrize("n_layouts", [3, 10, 64])
def test_drops_that_repeat_some_layouts(n_layouts):
    random = np.random.default_rng(0)

    def drops():
        return (np.resize(random.normal(size=n_layouts), 200) + random.normal(size=200))[None]

    assert 0.935 < coverage([estimate_of(drops(), n_layouts) for _ in range(1500)], 0) < 0.99
    assert coverage([estimate_of(drops(), 200) for _ in range(300)], 0) < 0.9


@pytest.mark.slow
def test_the_scores_on_ten_layouts_cover_the_scenarios_mean():
    truth = evaluate("equilibrium", "paper", 20_000)["network_ee"].mean
    env = parallel_env()
    env.reset(seed=0)

    def next_positions(n_layouts):
        layouts = []
        for _ in range(n_layouts):
            env.reset()
            layouts.append(env.positions.arrays)
        return Positions(*map(np.stack, zip(*layouts, strict=True)))

    estimates = []
    for _ in range(200):
        positions = next_positions(10)
        result = evaluate("equilibrium", n_drops=40, positions=positions)
        estimates.append(result["network_ee"])

    assert coverage(estimates, truth) >= 0.92
    assert "over the 10 layouts" in str(result)


def test_one_trace_has_no_interval(tmp_path):
    path = tmp_path / "trace.npy"
    np.save(path, draw_gains("paper", 63, seed=0))
    episodes = load_gains(path, **OURS, trace=True)
    first, second = compare(["full-power", "equilibrium"], gains=2 * episodes[:2]).values()
    for estimate in (first["network_ee"], first["qualified_ratio"], first.minus(second)):
        assert math.isfinite(estimate.mean) and math.isnan(estimate.low + estimate.high)
    assert math.isnan(first["cellular_outage"].high) and "no intervals" in str(first)


@pytest.mark.parametrize("n_seen", [0, 1, 7, 99])
def test_for_whole_outages_the_upper_end_is_clopper_and_pearsons(n_seen):
    exact = scipy.stats.binomtest(n_seen, 100).proportion_ci(method="exact")
    assert upper_end_of_share(1.0 * (np.arange(100) < n_seen)) == pytest.approx(exact.high)


@pytest.mark.parametrize(("n_drops", "n_ues"), [(2, 3), (10, 20), (50, 20), (200, 3)])
def test_the_upper_end_never_falls_as_outages_are_added(n_drops, n_ues):
    for seed in range(5):
        is_out = np.zeros(n_drops * n_ues)
        highs = []
        order = np.random.default_rng(seed).permutation(len(is_out)) if seed else range(len(is_out))
        for ue in order:
            outage_per_drop = is_out.reshape(1, n_drops, n_ues).mean(axis=-1)
            highs.append(outage_of(outage_per_drop, n_drops).high)
            is_out[ue] = 1
        assert np.diff(highs).min() >= 0


@pytest.mark.slow
@pytest.mark.parametrize(("chance", "n_together"), [(0.002, 1), (0.002, 5), (0.015, 1), (0.3, 1)])
def test_an_outages_interval_holds_however_rare_it_is(chance, n_together):
    random = np.random.default_rng(0)
    n_apart = 5 // n_together
    shares = random.binomial(n_apart, chance, (1500, 1, 200)) / n_apart
    assert coverage([outage_of(each, 200) for each in shares], chance) >= 0.945


@pytest.mark.slow
def test_pooling_keeps_a_failed_run_in_any_order():
    names = ["constant", "dinkelbach", "fixed-price", "full-power"]
    runs = list(compare(names, "paper", 100).values())
    pooled = pool("mine", runs)
    clean = pool("mine", runs[:3])
    outages = [run["cellular_outage"].mean for run in runs]

    assert pooled["cellular_outage"].mean == pytest.approx(np.mean(outages))
    assert pooled["cellular_outage"].high > clean["cellular_outage"].high
    assert (pooled.marked, clean.marked) == (["cellular"], [])
    difference = pooled.minus(runs[0], "cellular_outage").mean
    assert difference == pytest.approx(np.mean(outages) - outages[0])

    for order in itertools.permutations(runs):
        for name, estimate in pool("mine", order).metrics.items():
            assert estimate == pytest.approx(pooled[name], rel=1e-12)


def test_several_traces_count_as_so_many_also_in_an_export(tmp_path):
    traces = draw_gains("paper", 2 * 63, seed=0).reshape(2, 63, 3, 6, 6)
    path = tmp_path / "traces.npy"
    np.save(path, traces)
    episodes = load_gains(path, axes="drop,slot,channel,tx,rx", unit="linear", trace=True)
    assert np.array_equal(episodes[1::2].reshape(traces[1].shape), traces[1])

    export_drops(tmp_path / "cut.npz", "paper", episodes)
    for gains in (episodes, load_gains(tmp_path / "cut.npz")):
        result = evaluate("full-power", gains=gains)
        assert (result.n_drops, result.n_independent) == (6, 2)


def test_outages_that_never_differed_may_still_differ():
    first, second = compare(["dinkelbach", "equilibrium"], "paper", 30).values()
    bound = 1 - 0.025 ** (1 / 30)
    assert first.minus(second, "pair_outage") == pytest.approx((0, -bound, bound))
