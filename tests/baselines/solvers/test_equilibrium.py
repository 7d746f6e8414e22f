import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import d2d_baselines
import numpy_reference as reference
from d2d_baselines import evaluate, play_game, solve_equilibrium
from d2d_baselines.solvers import equilibrium, root_finder
from d2d_env import PRESETS, Scenario, draw_gains, measure

# From an independent NumPy prototype: pair EE and cellular EE with their standard errors, and the
# share of cellular UEs that meet their rate. 100,000 drops of paper and 5,000 of dense.
PROTOTYPE = {
    ("paper", "equilibrium"): (374.4, 0.3, 20.15, 0.06, 0.987),
    ("paper", "random"): (54.24, 0.04, 2.605, 0.009, 0.710),
    ("paper", "spectral-efficient"): (27.60, 0.01, 1.224, 0.003, 0.773),
    ("dense", "equilibrium"): (197.8, 0.5, 9.71, 0.15, 0.958),
    ("dense", "random"): (24.78, 0.06, 0.891, 0.016, 0.439),
    ("dense", "spectral-efficient"): (14.60, 0.03, 0.471, 0.007, 0.493),
}


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "policy"), PROTOTYPE)
def test_means_agree_with_the_prototype(scenario, policy):
    pair, pair_error, cellular, cellular_error, qos_share = PROTOTYPE[scenario, policy]
    n_steps = 10 if policy == "random" else None  # It need not settle before the ten that count.
    n_drops = 20_000 if scenario == "paper" else 3000
    result = evaluate(policy, scenario, n_drops, max_cycles=n_steps)

    qos_error = 0.001 if scenario == "paper" else 0.004
    for metric, value, error in [
        ("pair_ee", pair, pair_error),
        ("cellular_ee", cellular, cellular_error),
        ("cellular_outage", 1 - qos_share, qos_error),
    ]:
        mean, low, high = result[metric]
        standard_error = (high - low) / 3.92
        assert abs(mean - value) < 3 * np.hypot(error, standard_error), metric


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "n_drops", "share"),
    [("paper", 100_000, 1), ("dense", 5000, 0.999), ("urban", 10_000, 0.999)],
)
def test_equilibria_are_certified_by_an_independent_best_response(preset, n_drops, share):
    gains = draw_gains(preset, n_drops, seed=0, stream="evaluation")
    found = solve_equilibrium(preset, gains)
    assert found.converged.mean() >= share

    again_w = reference.best_response(
        PRESETS[preset], *reference.split_gains(gains), found.powers_w
    )
    residual_w = np.abs(again_w - found.powers_w).max(axis=(1, 2))
    # The reference subtracts a floor from a level, so its own error grows with the floors.
    rounding_w = 1e-10 + 1e-14 * measure(preset, gains, found.powers_w).floor_w.max(axis=(1, 2))
    assert (np.abs(found.residual_w - residual_w) <= rounding_w).all()

    hardest = found.rounds.argmax()
    assert_array_equal(solve_equilibrium(preset, gains[hardest]).powers_w, found.powers_w[hardest])


@pytest.mark.parametrize("preset", ["paper", "dense", "urban"])
def test_a_drop_settles_alike_alone_and_in_any_lane(preset):
    gains = draw_gains(preset, 150, seed=3)
    together = solve_equilibrium(preset, gains)
    for drop, drop_gains in enumerate(gains):
        alone = solve_equilibrium(preset, drop_gains)
        assert_array_equal(alone.powers_w, together.powers_w[drop])
        assert alone.rounds == together.rounds[drop]


def residuals(scenario, gains, powers_w):
    """Return each drop's largest relative distance of a UE from the reference's best response."""
    best_w = reference.best_response(scenario, *reference.split_gains(gains), powers_w)
    distance_w = np.abs(best_w - powers_w)
    n_pairs = scenario.n_pairs
    of_pairs = distance_w[..., :n_pairs].sum(axis=1) / best_w[..., :n_pairs].sum(axis=1)
    of_cellular = distance_w[..., n_pairs:] / best_w[..., n_pairs:]
    return np.maximum(of_pairs.max(axis=1), of_cellular.max(axis=(1, 2)))


@pytest.mark.slow
@pytest.mark.parametrize("task", ["game", "one-channel"])
@pytest.mark.parametrize("scale", [1e-12, 1e-6, 1e3])
def test_a_certified_drop_has_no_regret_at_any_scale_of_power(task, scale):
    usual = Scenario(task=task)
    fields = ("circuit_power_w", "noise_power_w", "pair_max_power_w", "cellular_max_power_w")
    scaled = usual.replace(**{name: f"{scale * getattr(usual, name)} W" for name in fields})
    gains = draw_gains(usual, 100, seed=0)
    found = solve_equilibrium(scaled, gains)
    expected = solve_equilibrium(usual, gains)
    assert_array_equal(found.converged, expected.converged)
    certified_w = found.powers_w[found.converged]
    assert_allclose(certified_w / scale, expected.powers_w[found.converged], rtol=1e-5, atol=1e-9)

    # Tiny powers under the usual cap.
    frugal = usual.replace(circuit_power_w=1e-9, noise_power_w="-114 dBm")
    found = solve_equilibrium(frugal, gains)
    assert found.converged.mean() > 0.5
    assert d2d_baselines.regret(frugal, gains, found.powers_w)[found.converged].max() < 2e-7


@pytest.mark.slow
def test_the_root_finder_certifies_large_drops_that_cycle(monkeypatch):
    scenario = PRESETS["urban"].replace(n_pairs=210)
    gains = draw_gains(scenario, 4, seed=0)
    found = solve_equilibrium(scenario, gains)
    assert (residuals(scenario, gains, found.powers_w)[found.converged] < 1e-6).all()
    monkeypatch.setattr(root_finder, "_MAX_STEPS", 0)
    assert found.converged.sum() > solve_equilibrium(scenario, gains).converged.sum()


def test_unsettled_drops_are_flagged_and_counted(monkeypatch):
    monkeypatch.setattr(equilibrium, "_DAMPED_STAGES", ())
    monkeypatch.setattr(root_finder, "_MAX_STEPS", 0)
    gains = draw_gains("dense", 100, seed=0, stream="evaluation")
    found = solve_equilibrium("dense", gains)
    assert_array_equal(found.converged, residuals(PRESETS["dense"], gains, found.powers_w) <= 1e-7)
    result = evaluate("full-power", "dense", 100)
    assert result.n_unsettled == (~found.converged).sum() > 0
    assert f"not certified on {result.n_unsettled}" in str(result)


def test_the_papers_game_round_by_round():
    gains = draw_gains("paper", 10_000, seed=0)
    game = play_game("paper", gains, rounds=3)
    assert_allclose(game.pair_ee.mean(axis=(1, 2)), [386, 374, 373], rtol=0.01)
    assert_allclose(game.cellular_ee.mean(axis=(1, 2)), [30.3, 20.6, 20.3], rtol=0.04)
    final_w = play_game("paper", gains[:300], rounds=20).powers_w[-1]
    assert d2d_baselines.regret("paper", gains[:300], final_w).mean() < 1e-3


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(n_pairs=1, n_cellular=1),
        Scenario(n_pairs=0),
        Scenario(pair_min_rate=0, cellular_min_rate=0),
        Scenario(),
    ],
)
@pytest.mark.usefixtures("few_tuning_drops")
def test_edge_cases_work_with_every_method(scenario):
    gains = draw_gains(scenario, 4, seed=0)
    gains[0] *= np.eye(scenario.n_pairs + 1)  # No cross gains.
    gains[1, 0, 0, 0] = 0  # One dead channel.
    gains[2] = 0  # All dead.

    found = solve_equilibrium(scenario, gains)
    assert found.converged.all()
    assert found.powers_w[1, 0, 0] == found.powers_w[2].max() == 0
    assert d2d_baselines.regret(scenario, gains, found.powers_w).max() < 1e-9

    results = d2d_baselines.compare(d2d_baselines.policy_names(scenario), scenario, gains=gains)
    assert all(np.isfinite(list(result.metrics.values())).all() for result in results.values())

    expected = measure(scenario, gains, found.powers_w).network_ee
    settled = d2d_baselines.evaluate("dinkelbach", scenario, gains=gains, max_cycles=30)
    assert_allclose(settled.per_drop["network_ee"][0], expected, rtol=1e-5)
    assert np.isfinite(play_game(scenario, gains, rounds=2, inner="multipliers").powers_w).all()
