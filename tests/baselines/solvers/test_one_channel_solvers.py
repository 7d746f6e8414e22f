"""The one-channel solvers, against an independent search of every assignment to channels."""

import functools
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import d2d_baselines
import numpy_reference as reference
from d2d_baselines import best_response, regret, solve_equilibrium, solve_optimum
from d2d_baselines.tasks.one_channel import equilibrium
from d2d_baselines.tasks.one_channel.matching import matching
from d2d_env import PRESETS, InputError, draw_gains, measure

PRESET = PRESETS["one-channel"]
CROWDED = PRESET.replace(n_pairs=4, n_channels=2, cell_radius_m=120)


def assignments(scenario):
    """Return each assignment as a mask of the links that may send, (assignments, K, links)."""
    choices = itertools.product(range(scenario.n_channels), repeat=scenario.n_pairs)
    channels = np.array(list(choices))
    masks = np.ones((len(channels), *scenario.powers_shape), bool)
    masks[..., : scenario.n_pairs] = channels[:, None] == np.arange(scenario.n_channels)[:, None]
    return masks


def rates_and_ee(scenario, gains, powers_w):
    own, cross = reference.split_gains(gains)
    sinr = powers_w * own / reference.interference_w(scenario, cross, powers_w)
    rate, _, ee = reference.rate_power_ee(scenario, sinr, powers_w)
    return rate, ee


def best_on_each_link(scenario, gains, powers_w):
    """Return the best power on each link, and its EE, if that link were its UE's only one."""
    own, cross = reference.split_gains(gains)
    floors_w = reference.interference_w(scenario, cross, powers_w) / own
    best_w = np.empty(powers_w.shape)
    is_pair = np.arange(scenario.n_links) < scenario.n_pairs
    circuit_w = scenario.circuit_power_w * np.where(is_pair, 2, 1)
    for link, drawn_w in enumerate(circuit_w):
        min_rate = scenario.pair_min_rate if is_pair[link] else scenario.cellular_min_rate
        best_w[..., link] = reference.water_fill(
            floors_w[..., link, None], scenario.pa_efficiency * drawn_w, 0.2, min_rate
        )[..., 0]
    return best_w, np.log2(1 + best_w / floors_w) / (best_w / scenario.pa_efficiency + circuit_w)


def selfish_powers_on(masks, scenario, gains):
    """Return the selfish powers, (drops, assignments, K, links), and which of them settled."""
    powers_w = np.zeros((len(gains), *masks.shape))
    for _ in range(150):
        best_w, _ = best_on_each_link(scenario, gains[:, None], powers_w)
        moves_w = masks * best_w - powers_w
        powers_w += 0.6 * moves_w
    return powers_w, np.abs(moves_w).max(axis=(2, 3)) < 1e-9


def pair_regrets(scenario, gains, powers_w):
    _, ee_on_each_link = best_on_each_link(scenario, gains, powers_w)
    best_ee = ee_on_each_link[..., : scenario.n_pairs].max(axis=-2)
    _, ee = rates_and_ee(scenario, gains, powers_w)
    return 1 - ee[..., : scenario.n_pairs] / best_ee


@pytest.mark.parametrize("min_rate", [0.0, 5.0, 12.0])
def test_no_channel_and_power_on_a_grid_beats_the_best_response(min_rate):
    scenario = PRESET.replace(pair_min_rate=min_rate)
    random = np.random.default_rng(0)
    gains = draw_gains(scenario, 20, seed=0)
    masks = assignments(scenario)[random.integers(243, size=20)]
    powers_w = masks * random.uniform(0, 0.02, (20, 3, 6))

    # Pair 0 tries 300 powers on each of the three channels.
    tried_w = np.tile(powers_w[:, None, None], (1, 3, 300, 1, 1))
    tried_w[..., 0] = np.eye(3)[:, None] * np.geomspace(1e-5, 0.2, 300)[:, None]
    tried_rate, tried_ee = rates_and_ee(scenario, gains[:, None, None], tried_w)
    rate = tried_rate[..., 0].reshape(20, -1)
    ee = tried_ee[..., 0].reshape(20, -1)

    response_w = powers_w.copy()
    response_w[..., 0] = best_response(scenario, gains, powers_w)[..., 0]
    rate_by_ue, ee_by_ue = rates_and_ee(scenario, gains, response_w)
    response_rate = rate_by_ue[:, 0]
    response_ee = ee_by_ue[:, 0]
    assert_array_equal((response_w[..., 0] > 0).sum(axis=1), 1)

    can_meet = rate.max(axis=1) >= min_rate
    on_grid = np.where(rate >= min_rate, ee, 0).max(axis=1)[can_meet]
    assert (on_grid <= response_ee[can_meet] * (1 + 1e-9)).all()
    assert_allclose(response_ee[can_meet], on_grid, rtol=0.03)
    assert (response_rate[can_meet] >= min_rate - 1e-9).all()
    assert_allclose(response_rate[~can_meet], rate.max(axis=1)[~can_meet])

    forgone = 1 - rates_and_ee(scenario, gains, powers_w)[1][:, 0] / response_ee
    assert_allclose(regret(scenario, gains, powers_w)[:, 0], np.maximum(forgone, 0), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("s", "walks"),
    [
        (CROWDED, False),
        (CROWDED, True),
        (CROWDED.replace(n_pairs=3, n_channels=3, n_cells=2), False),
    ],
)
def test_the_equilibrium_is_the_assignment_of_least_worst_regret(s, walks, monkeypatch):
    if walks:
        monkeypatch.setattr(equilibrium, "_MAX_ASSIGNMENTS", 1)
    gains = draw_gains(s, 80, seed=0)
    powers_w, has_settled = selfish_powers_on(assignments(s), s, gains)
    least = pair_regrets(s, gains[:, None], powers_w).max(axis=-1).min(axis=1)
    is_known = has_settled.all(axis=1)
    found = solve_equilibrium(s, gains)

    assert is_known.mean() > 0.85
    assert 3 <= (least[is_known] > 1e-6).sum() < 40  # Both kinds of drop are tried.
    assert_array_equal(found.converged[is_known], least[is_known] < 1e-6)
    worst_by_reference = pair_regrets(s, gains, found.powers_w).max(axis=-1)
    assert_allclose(worst_by_reference[is_known], least[is_known], atol=1e-6)
    worst_by_package = regret(s, gains, found.powers_w).max(axis=-1)
    assert_allclose(worst_by_package[is_known], least[is_known], atol=1e-6)


def test_the_steps_reach_every_assignment_once():
    assignment = np.array([2, 0, 1, 1])
    visited = {(2, 0, 1, 1)}
    steps = equilibrium._steps_through_all(4, 3)
    for step in steps:
        assignment[step.pair] = (assignment[step.pair] + step.shift) % 3
        visited.add(tuple(assignment))
    assert len(visited) == len(steps) + 1 == 81


def best_ee_on(mask, scenario, gains, start_w, required_rate):
    """Return a general solver's best network EE on one assignment, or 0 if it misses a rate."""

    @functools.cache  # The objective and the constraint ask for the same points.
    def measured(*log_w):
        powers_w = np.zeros(mask.shape)
        powers_w[mask] = np.exp(log_w)
        return rates_and_ee(scenario, gains, powers_w)

    found = minimize(
        lambda log_w: -measured(*log_w)[1].sum() / 1000,
        np.log(start_w[mask]),
        method="SLSQP",
        bounds=[(-25, np.log(0.2))] * mask.sum(),
        constraints={"type": "ineq", "fun": lambda log_w: measured(*log_w)[0] - required_rate},
    )
    rate, _ = measured(*found.x)
    is_feasible = (rate >= required_rate - 1e-6).all()
    return -1000 * found.fun if is_feasible else 0.0


@pytest.mark.slow
def test_the_optimum_reaches_a_general_solvers_best_over_every_assignment():
    scenario = CROWDED
    masks = assignments(scenario)
    gains = draw_gains(scenario, 12, seed=1)
    selfish = measure(scenario, gains, solve_equilibrium(scenario, gains).powers_w)
    required_rates = selfish.qos_met * np.repeat([0.5, 0.1], [4, 2])

    selfish_w, _ = selfish_powers_on(masks, scenario, gains)
    by_solver = []
    for drop, starts_w, required_rate in zip(gains, selfish_w, required_rates, strict=True):
        by_assignment = [
            best_ee_on(mask, scenario, drop, start_w, required_rate)
            for mask, start_w in zip(masks, starts_w, strict=True)
        ]
        by_solver.append(max(by_assignment))

    found = solve_optimum(scenario, gains)
    rate, ee = rates_and_ee(scenario, gains, found.powers_w)
    assert_allclose(ee.sum(axis=1), found.network_ee)
    assert (rate >= required_rates * (1 - 1e-4)).all()
    assert ((found.powers_w[..., :4] > 0).sum(axis=1) <= 1).all()
    assert found.powers_w.max() <= 0.2
    assert (found.network_ee >= 0.998 * np.array(by_solver)).all()
    # Moving pairs matters on these drops.
    assert d2d_baselines.solve_pricing(scenario, gains).network_ee.sum() < 0.99 * sum(by_solver)


@pytest.mark.slow
def test_with_a_channel_for_each_pair_matching_takes_the_best_weights(monkeypatch):
    monkeypatch.setattr(f"{matching.__module__}._MIN_SHARE_OF_BEST", -1e9)  # No pair waits.
    scenario = PRESET.replace(n_pairs=3, cell_radius_m=100)
    gains = draw_gains(scenario, 30, seed=0)
    masks = assignments(scenario)
    has_one_pair_per_channel = (masks[..., :3].sum(axis=-1) == 1).all(axis=-1)
    masks = masks[has_one_pair_per_channel]

    cells_w = best_on_each_link(scenario, gains, np.zeros((30, 3, 4)))[0] * [0, 0, 0, 1]
    pairs_w = best_on_each_link(scenario, gains, cells_w)[0] * [1, 1, 1, 0]
    joined_w = (cells_w + pairs_w)[:, None] * masks
    _, ee = rates_and_ee(scenario, gains[:, None], joined_w)
    best = ee.sum(axis=-1).argmax(axis=1)

    powers_w = matching(scenario, gains)
    assert_array_equal(powers_w > 0, masks[best])
    responses_w, _ = best_on_each_link(scenario, gains, powers_w)
    assert_allclose(powers_w, masks[best] * responses_w, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [{"n_channels": 1}, {"n_pairs": 0}, {"n_cells": 0, "fading": "none"}, {"n_pairs": 11}, {}],
)
def test_odd_networks_and_dead_channels(changes):
    scenario = PRESET.replace(**changes)
    gains = draw_gains(scenario, 6, seed=0)
    gains[0] = 0  # Every channel is dead.
    gains[1, 0] = 0  # One channel is dead.
    gains[2, :, 0, 0] = 0  # One link is dead.

    found = solve_equilibrium(scenario, gains)
    assert found.converged[0]
    assert regret(scenario, gains, found.powers_w)[found.converged].max() < 1e-6
    assert_array_equal(solve_equilibrium(scenario, gains[4]).powers_w, found.powers_w[4])

    best = solve_optimum(scenario, gains, n_starts=4)
    assert (best.network_ee >= measure(scenario, gains, found.powers_w).network_ee).all()

    matched_w = matching(scenario, gains)
    for powers_w in (best.powers_w, matched_w):
        assert np.isfinite(regret(scenario, gains, powers_w)).all()
    live_drops = [3, 4, 1 if scenario.n_channels > 1 else 5]
    n_channels_used = (matched_w[live_drops, :, : scenario.n_pairs] > 0).sum(axis=1)
    assert_array_equal(n_channels_used, 1)


def test_what_spreads_a_pairs_power_is_refused():
    gains = draw_gains(PRESET, 1, seed=0)
    for call in (d2d_baselines.solve_wmmse, d2d_baselines.play_game):
        with pytest.raises(InputError, match="one channel alone"):
            call(PRESET, gains)
    with pytest.raises(InputError, match="one channel alone"):
        regret(PRESET, gains, np.full((3, 6), 1e-3))
    with pytest.raises(InputError, match="equilibrium breaks that rule"):
        solve_optimum(PRESET, gains, equilibrium=solve_equilibrium("paper", gains))
    with pytest.raises(InputError, match="no objective 'rate'"):
        solve_optimum(PRESET, gains, objective="rate")
