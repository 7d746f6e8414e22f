import itertools
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import numpy_reference as reference
from d2d_baselines import solve_equilibrium, solve_optimum, solve_pricing, solve_wmmse
from d2d_baselines.scoring.published import VALUES, last_step_rates
from d2d_env import PRESETS, Scenario, draw_gains, load_scenario, measure

TIGHT = Scenario(
    pair_max_power_w=[1e-3, 2e-3, 3e-3, 0.1, 0.2], pair_min_rate=8, cellular_min_rate=1
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "n_drops"), [("paper", 1000), ("dense", 150), ("urban", 300), (TIGHT, 300)]
)
def test_the_optimum_is_feasible_and_above_the_equilibrium(scenario, n_drops):
    gains = draw_gains(scenario, n_drops, seed=0, stream="evaluation")
    selfish, priced, best = (
        measure(scenario, gains, solve(scenario, gains).powers_w)
        for solve in (solve_equilibrium, solve_pricing, solve_optimum)
    )
    loaded = load_scenario(scenario)
    pair_caps_w = np.broadcast_to(loaded.pair_max_power_w, loaded.n_pairs)
    caps_w = np.append(pair_caps_w, [0.2] * loaded.n_cellular)

    for links in (priced, best):
        assert (links.power_w <= caps_w * (1 + 1e-12)).all()
        assert links.qos_met[selfish.qos_met].all()
    assert (best.network_ee >= priced.network_ee).all()
    assert (priced.network_ee >= selfish.network_ee).all()
    assert best.network_ee.mean() > selfish.network_ee.mean()
    assert_array_equal(solve_optimum(scenario, gains[9]).powers_w, best.powers_w[9])


@pytest.mark.slow
@pytest.mark.parametrize("radius_m", [500, 100])
def test_the_optimum_matches_an_exhaustive_grid(radius_m):
    scenario = Scenario(n_pairs=2, n_cellular=1, cell_radius_m=radius_m)
    gains = draw_gains(scenario, 300, seed=0, stream="evaluation")
    must_meet = measure(scenario, gains, solve_equilibrium(scenario, gains).powers_w).qos_met

    levels_w = np.append(0, np.geomspace(1e-6, 0.2, 59))
    grid_w = np.stack(np.meshgrid(levels_w, levels_w, levels_w), axis=0).reshape(3, -1)
    drawn_w = grid_w / 0.35 + [[0.02], [0.02], [0.01]]
    on_grid = []
    for own, cross, is_required in zip(*reference.split_gains(gains[:, 0]), must_meet, strict=True):
        rate = np.log2(1 + own[:, None] * grid_w / (1e-7 + cross.T @ grid_w))
        is_feasible = (rate >= (is_required * [0.5, 0.5, 0.1])[:, None]).all(axis=0)
        on_grid.append((rate / drawn_w).sum(axis=0).max(initial=0, where=is_feasible))

    found = solve_optimum(scenario, gains).network_ee
    assert np.mean(found >= 0.995 * np.array(on_grid)) >= 0.99
    assert np.median(on_grid / found) == pytest.approx(1, abs=0.005)  # The grid is fine enough.


def test_the_optimum_is_as_good_as_a_published_one(root):
    case = json.loads((root / "tests/data/sum_ee_four_links.json").read_text())
    scenario = Scenario(
        n_pairs=4,
        n_cellular=1,
        noise_power_w=1,
        pa_efficiency=0.25,
        circuit_power_w=0.5,
        pair_max_power_w=100,
        pair_min_rate=0,
    )
    gains = np.pad(case["gains_tx_rx"], (0, 1))[None]
    published = measure(scenario, gains, [[*case["powers"], 0]]).network_ee * np.log(2)
    assert published == pytest.approx(case["sum_ee_nats"])
    assert solve_optimum(scenario, gains).network_ee * np.log(2) >= case["sum_ee_nats"]


@pytest.mark.parametrize("scenario", ["paper", "dense", "urban", TIGHT])
def test_wmmse_never_loses_sum_rate(scenario):
    gains = draw_gains(scenario, 200, seed=0)
    result = solve_wmmse(scenario, gains)
    links = measure(scenario, gains, result.powers_w)

    assert (np.diff(result.sum_rates) >= -1e-12 * result.sum_rates[:, 1:]).all()
    assert result.sum_rates[:, -1].mean() > 1.05 * result.sum_rates[:, 0].mean()
    assert_allclose(result.sum_rates[:, -1], links.rate.sum(axis=1))
    assert links.power_w.max() <= 0.2 * (1 + 1e-12)


def test_wmmse_water_fills_when_alone():
    gains = np.zeros((3, 2, 2))
    gains[:, 0, 0] = 1e-7 / np.array([0.05, 0.15, 0.4])
    powers_w = solve_wmmse(Scenario(n_pairs=1), gains).powers_w
    assert_allclose(powers_w[:, 0], [0.15, 0.05, 0], atol=1e-9)


def test_the_best_sum_rate_matches_an_exhaustive_search():
    scenario = PRESETS["gaussian"].replace(n_pairs=12, noise_power_w=0.01)
    gains = draw_gains(scenario, 300, seed=0, stream="evaluation")
    on_or_off = np.array(list(itertools.product([0.0, 1.0], repeat=12)))
    best = [
        np.log2(1 + on_or_off * own / (0.01 + on_or_off @ cross)).sum(axis=1).max()
        for own, cross in zip(*reference.split_gains(gains[:, 0]), strict=True)
    ]
    found = solve_optimum(scenario, gains, objective="rate")

    assert np.mean(found.sum_rate >= np.array(best) - 1e-6) >= 0.99
    assert found.powers_w.max() <= 1 + 1e-12
    assert_allclose(found.sum_rate, measure(scenario, gains, found.powers_w).rate.sum(axis=1))


@pytest.mark.parametrize("objective", ["ee", "rate"])
def test_weighted_optima_on_two_channels_match_a_grid(objective):
    scenario = Scenario(
        n_pairs=1, n_channels=2, cell_radius_m=60, pair_min_rate=0, cellular_min_rate=0
    )
    gains = draw_gains(scenario, 40, seed=0)

    def weighted_score(gains, powers_w):
        return getattr(measure(scenario, gains, powers_w), objective) @ [1, 4, 4]

    levels_w = np.append(0, np.geomspace(1e-4, 0.2, 17))
    grid_w = np.reshape(list(itertools.product(levels_w, repeat=4)), (-1, 2, 2))
    is_within_pair_cap = grid_w[:, :, 0].sum(axis=1) <= 0.2
    grid_w = grid_w[is_within_pair_cap]
    on_grid = np.array([weighted_score(drop, grid_w).max() for drop in gains])

    found = solve_optimum(scenario, gains, objective=objective, cellular_weight=4)
    assert (weighted_score(gains, found.powers_w) >= 0.999 * on_grid).all()


@pytest.mark.parametrize("preset", ["gaussian", "adhoc", "downlink", "multi-cell"])
def test_equilibria_of_the_other_networks_are_certified_by_the_reference(preset):
    scenario = PRESETS[preset]
    gains = draw_gains(scenario, 1000, seed=0, stream="evaluation")
    found = solve_equilibrium(scenario, gains)
    assert found.converged.mean() >= 0.999
    responses_w = reference.best_response(scenario, *reference.split_gains(gains), found.powers_w)
    assert_allclose(
        responses_w[found.converged], found.powers_w[found.converged], rtol=1e-4, atol=2e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "n_links", "n_drops"),
    [("gaussian", 10, 3000), ("adhoc", 50, 200), ("downlink", 40, 500)],
)
def test_published_sum_rates(preset, n_links, n_drops):
    values = {name: value for name, value in VALUES[preset, n_links].items() if "ppo" not in name}
    for name, rates in last_step_rates(preset, n_links, values, n_drops, seed=0).items():
        assert rates.mean() == pytest.approx(values[name], rel=0.03)
