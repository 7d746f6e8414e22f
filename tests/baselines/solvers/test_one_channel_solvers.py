"""Against every assignment of pairs to channels, in code that shares nothing with the package."""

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


def assignments(s):
    """Each as a mask of the links that may send, (assignments, K, links)."""
    channels = np.array(list(itertools.product(range(s.n_channels), repeat=s.n_pairs)))
    masks = np.ones((len(channels), *s.powers_shape), bool)
    masks[..., : s.n_pairs] = channels[:, None] == np.arange(s.n_channels)[:, None]
    return masks


def rates_and_ee(s, gains, powers_w):
    own, cross = reference.split_gains(gains)
    sinr = powers_w * own / reference.interference_w(s, cross, powers_w)
    return reference.rate_power_ee(s, sinr, powers_w)[::2]


def best_on_each_link(s, gains, powers_w):
    """The best power, and its EE, if that link were its UE's only one."""
    own, cross = reference.split_gains(gains)
    floors_w, best_w = reference.interference_w(s, cross, powers_w) / own, np.empty(powers_w.shape)
    circuit_w = s.circuit_power_w * np.where(np.arange(s.n_links) < s.n_pairs, 2, 1)
    for link, drawn_w in enumerate(circuit_w):
        min_rate = s.pair_min_rate if link < s.n_pairs else s.cellular_min_rate
        best_w[..., link] = reference.water_fill(
            floors_w[..., link, None], s.pa_efficiency * drawn_w, 0.2, min_rate
        )[..., 0]
    return best_w, np.log2(1 + best_w / floors_w) / (best_w / s.pa_efficiency + circuit_w)


def selfish_powers_on(masks, s, gains):
    """(drops, assignments, K, links), and which of them settled."""
    gains, powers_w = gains[:, None], np.zeros((len(gains), *masks.shape))
    for _ in range(150):
        moves_w = masks * best_on_each_link(s, gains, powers_w)[0] - powers_w
        powers_w += 0.6 * moves_w
    return powers_w, np.abs(moves_w).max(axis=(2, 3)) < 1e-9


def pair_regrets(s, gains, powers_w):
    best_ee = best_on_each_link(s, gains, powers_w)[1][..., : s.n_pairs].max(axis=-2)
    return 1 - rates_and_ee(s, gains, powers_w)[1][..., : s.n_pairs] / best_ee


@pytest.mark.parametrize("min_rate", [0.0, 5.0, 12.0])
def test_no_channel_and_power_on_a_grid_beats_the_best_response(min_rate):
    s, random = PRESET.replace(pair_min_rate=min_rate), np.random.default_rng(0)
    gains = draw_gains(s, 20, seed=0)
    powers_w = assignments(s)[random.integers(243, size=20)] * random.uniform(0, 0.02, (20, 3, 6))
    tried_w = np.tile(powers_w[:, None, None], (1, 3, 300, 1, 1))
    tried_w[..., 0] = np.eye(3)[:, None] * np.geomspace(1e-5, 0.2, 300)[:, None]
    rate, ee = (v[..., 0].reshape(20, -1) for v in rates_and_ee(s, gains[:, None, None], tried_w))

    answered_w = powers_w.copy()
    answered_w[..., 0] = best_response(s, gains, powers_w)[..., 0]
    its_rate, its_ee = (values[:, 0] for values in rates_and_ee(s, gains, answered_w))
    assert_array_equal((answered_w[..., 0] > 0).sum(axis=1), 1)
    can_meet = rate.max(axis=1) >= min_rate
    on_grid = np.where(rate >= min_rate, ee, 0).max(axis=1)[can_meet]
    assert (on_grid <= its_ee[can_meet] * (1 + 1e-9)).all()
    assert_allclose(its_ee[can_meet], on_grid, rtol=0.03)
    assert (its_rate[can_meet] >= min_rate - 1e-9).all()
    assert_allclose(its_rate[~can_meet], rate.max(axis=1)[~can_meet])
    forgone = 1 - rates_and_ee(s, gains, powers_w)[1][:, 0] / its_ee
    assert_allclose(regret(s, gains, powers_w)[:, 0], np.maximum(forgone, 0), atol=1e-9)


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
    found, is_known = solve_equilibrium(s, gains), has_settled.all(axis=1)
    assert is_known.mean() > 0.85
    assert 3 <= (least[is_known] > 1e-6).sum() < 40  # Both kinds of drop are tried.
    assert_array_equal(found.converged[is_known], least[is_known] < 1e-6)
    assert_allclose(
        pair_regrets(s, gains, found.powers_w).max(-1)[is_known], least[is_known], atol=1e-6
    )
    assert_allclose(regret(s, gains, found.powers_w).max(-1)[is_known], least[is_known], atol=1e-6)


def test_the_steps_reach_every_assignment_once():
    assignment, seen = np.array([2, 0, 1, 1]), {(2, 0, 1, 1)}
    for step in (steps := equilibrium._steps_through_all(4, 3)):
        assignment[step.pair] = (assignment[step.pair] + step.shift) % 3
        seen.add(tuple(assignment))
    assert len(seen) == len(steps) + 1 == 81


def best_ee_on(mask, s, gains, start_w, kept_rate):
    @functools.cache  # The objective and the constraint ask for the same points.
    def measured(*log_w):
        powers_w = np.zeros(mask.shape)
        powers_w[mask] = np.exp(log_w)
        return rates_and_ee(s, gains, powers_w)

    found = minimize(
        lambda log_w: -measured(*log_w)[1].sum() / 1000,
        np.log(start_w[mask]),
        method="SLSQP",
        bounds=[(-25, np.log(0.2))] * mask.sum(),
        constraints={"type": "ineq", "fun": lambda log_w: measured(*log_w)[0] - kept_rate},
    )
    return -1000 * found.fun * (measured(*found.x)[0] >= kept_rate - 1e-6).all()


@pytest.mark.slow
def test_the_optimum_reaches_a_general_solvers_best_over_every_assignment():
    s, masks = CROWDED, assignments(CROWDED)
    gains = draw_gains(s, 12, seed=1)
    selfish = measure(s, gains, solve_equilibrium(s, gains).powers_w)
    kept_rates = selfish.qos_met * np.repeat([0.5, 0.1], [4, 2])
    by_solver = [
        max(best_ee_on(m, s, drop, w, kept) for m, w in zip(masks, starts_w, strict=True))
        for drop, starts_w, kept in zip(
            gains, selfish_powers_on(masks, s, gains)[0], kept_rates, strict=True
        )
    ]
    found = solve_optimum(s, gains)
    rate, ee = rates_and_ee(s, gains, found.powers_w)
    assert_allclose(ee.sum(axis=1), found.network_ee)
    assert (rate >= kept_rates * (1 - 1e-4)).all()
    assert ((found.powers_w[..., :4] > 0).sum(axis=1) <= 1).all()
    assert found.powers_w.max() <= 0.2
    assert (found.network_ee >= 0.998 * np.array(by_solver)).all()
    # Moving pairs matters on these drops.
    assert d2d_baselines.solve_pricing(s, gains).network_ee.sum() < 0.99 * sum(by_solver)


@pytest.mark.slow
def test_with_a_channel_for_each_pair_matching_takes_the_best_weights(monkeypatch):
    monkeypatch.setattr(f"{matching.__module__}._MIN_SHARE_OF_BEST", -1e9)  # No pair waits.
    s = PRESET.replace(n_pairs=3, cell_radius_m=100)
    gains, masks = draw_gains(s, 30, seed=0), assignments(s)
    masks = masks[(masks[..., :3].sum(axis=-1) == 1).all(axis=-1)]
    cells_w = best_on_each_link(s, gains, np.zeros((30, 3, 4)))[0] * [0, 0, 0, 1]
    joined_w = (cells_w + best_on_each_link(s, gains, cells_w)[0] * [1, 1, 1, 0])[:, None] * masks
    best = rates_and_ee(s, gains[:, None], joined_w)[1].sum(axis=-1).argmax(axis=1)
    powers_w = matching(s, gains)
    assert_array_equal(powers_w > 0, masks[best])
    assert_allclose(powers_w, masks[best] * best_on_each_link(s, gains, powers_w)[0], atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [{"n_channels": 1}, {"n_pairs": 0}, {"n_cells": 0, "fading": "none"}, {"n_pairs": 11}, {}],
)
def test_odd_networks_and_dead_channels(changes):
    s = PRESET.replace(**changes)
    gains = draw_gains(s, 6, seed=0)
    gains[0], gains[1, 0], gains[2, :, 0, 0] = 0, 0, 0
    found = solve_equilibrium(s, gains)
    assert found.converged[0]
    assert regret(s, gains, found.powers_w)[found.converged].max() < 1e-6
    assert_array_equal(solve_equilibrium(s, gains[4]).powers_w, found.powers_w[4])
    best = solve_optimum(s, gains, n_starts=4)
    assert (best.network_ee >= measure(s, gains, found.powers_w).network_ee).all()
    for powers_w in (best.powers_w, matched_w := matching(s, gains)):
        assert np.isfinite(regret(s, gains, powers_w)).all()
    assert_array_equal(
        (matched_w[[3, 4, 1 if s.n_channels > 1 else 5], :, : s.n_pairs] > 0).sum(axis=1), 1
    )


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
