"""Networks with no cell, one cell or many, and the channel models that go with them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from scipy import special, stats

import d2d_env
import numpy_reference as reference
from d2d_env import PRESETS, InputError, Positions, Scenario, draw_gains

NEW_PRESETS = ["gaussian", "adhoc", "downlink", "multi-cell"]


def positions(scenario, n_drops=400):
    env = d2d_env.batch_env(n_drops, scenario)
    env.reset(seed=0)
    return env.simulator.positions


@pytest.mark.parametrize("preset", [*NEW_PRESETS, "delivery"])
def test_pettingzoos_tests(preset):
    scenario = PRESETS[preset].replace(n_pairs=3)
    parallel_api_test(d2d_env.parallel_env(scenario, neighbours=2), 45)
    parallel_seed_test(lambda: d2d_env.parallel_env(scenario), 5)
    api_test(d2d_env.env(scenario, pad=True), 45)


@pytest.mark.parametrize("scenario", [*NEW_PRESETS, Scenario(fading="jakes", speed_m_per_s=3)])
def test_a_drop_is_the_same_in_any_batch(scenario):
    in_a_batch = draw_gains(scenario, 9, seed=1)[7]
    alone = draw_gains(scenario, 1, seed=1, first_drop=7)[0]
    assert_array_equal(in_a_batch, alone)


def test_n_channels_and_n_cellular_are_one_number():
    assert (
        Scenario(n_channels=5)
        == Scenario(n_cellular=5)
        == Scenario(n_cellular=2).replace(n_channels=5)
    )
    assert Scenario(n_cells=7).n_ues == 26
    for fields, message in [
        ({"n_channels": 2, "n_cellular": 3}, "one number"),
        ({"n_cells": 0, "n_pairs": 0}, "no UE"),
        ({"n_channels": 0}, "n_channels"),
    ]:
        with pytest.raises(InputError, match=message):
            Scenario(**fields)


@pytest.mark.parametrize("n_cells", [0, 3, 7])
def test_gains_of_any_number_of_cells_follow_the_reference(n_cells):
    scenario = Scenario(n_pairs=2, n_channels=2, n_cells=n_cells, cell_radius_m=60)
    gains = draw_gains(scenario, 3000, seed=0)
    expected = reference.draw_gains(scenario, 3000, np.random.default_rng(0))
    for tx, rx in [(0, 0), (0, 1), (0, -1), (-1, -1), (-1, -2), (-1, 0)]:
        assert stats.ks_2samp(gains[:, 1, tx, rx], expected[:, 1, tx, rx]).pvalue > 1e-3


def test_the_adhoc_layout_and_loss():
    layouts = positions("adhoc")
    lengths_m = np.linalg.norm(layouts.transmitters_m - layouts.receivers_m, axis=-1)
    assert 2 <= lengths_m.min() < 2.1 < 64.9 < lengths_m.max() <= 65
    assert 499 < np.abs(layouts.receivers_m).max() <= 500

    bare = PRESETS["adhoc"].replace(fading="none", ue_shadowing_db=0)
    two_pairs = Positions(np.array([[0.0, 0], [200, 0]]), np.array([[36.0, 0], [144, 0]]))
    gains = draw_gains(bare, positions=two_pairs)
    # At 2.4 GHz the breakpoint is at 72.05 m, where the loss is 71.18 + 6 dB.
    assert_allclose(-10 * np.log10(gains[0, 0, 0]), [77.18 - 6.03 - 2.5, 77.18 + 12.03], atol=0.02)


def test_downlink_links_from_one_station_share_their_gains():
    env = d2d_env.parallel_env("downlink")
    env.reset(seed=0)
    for _ in range(3):
        env.step(dict.fromkeys(env.agents, np.zeros(1)))
    stations_m = env.positions.transmitters_m
    share_a_station = (stations_m[:, None] == stations_m).all(axis=-1)
    share_their_gains = (env.gains[0][:, None] == env.gains[0]).all(axis=-1)
    assert_array_equal(share_a_station, share_their_gains)

    layouts = positions("downlink")
    sites_m = np.unique(layouts.transmitters_m.reshape(-1, 2), axis=0)
    assert len(sites_m) == 20
    between_sites_m = np.linalg.norm(sites_m[:, None] - sites_m, axis=-1)
    assert_allclose(np.sort(between_sites_m)[:, 1], 800)

    nearest_m = np.linalg.norm(layouts.receivers_m[:, :, None] - sites_m, axis=-1).min(axis=-1)
    assert_allclose(
        np.linalg.norm(layouts.receivers_m - layouts.transmitters_m, axis=-1), nearest_m
    )
    assert nearest_m.min() >= 35


def test_a_users_own_placement():
    def in_a_row(scenario, random):
        x_m = 100.0 * np.arange(scenario.n_pairs) + 0 * random.uniform("x", (1,))
        y_m = 0 * x_m
        return Positions(np.stack([x_m, y_m], axis=-1), np.stack([x_m, y_m + 10], axis=-1))

    scenario = Scenario(n_pairs=2, n_cells=0, placement=in_a_row, fading="none")
    assert_allclose(draw_gains(scenario)[0, 0], [[1 / 100, 1 / 10_100], [1 / 10_100, 1 / 100]])
    with pytest.raises(InputError, match="placement model"):
        draw_gains(scenario.replace(n_cells=1))


@pytest.mark.parametrize("distance_m", [1, 5, 20])
def test_no_urban_loss_is_below_free_space(distance_m):
    scenario = PRESETS["urban"].replace(fading="none", bs_shadowing_db=0, ue_shadowing_db=0)
    layout = Positions(np.array([[300.0, 0], [distance_m, 0]]), np.array([[302.0, 0]]))
    loss_db = -10 * np.log10(draw_gains(scenario, positions=layout)[0, 0].diagonal())

    lengths_m = np.array([2, distance_m])
    free_space_db = 20 * np.log10(4 * np.pi * lengths_m * 2e9 / 299_792_458)
    assert_allclose(loss_db, free_space_db, atol=0.03)


def test_jakes_fading_has_the_true_correlation_at_every_lag():
    scenario = Scenario(
        n_pairs=9,
        n_cells=0,
        fading="jakes",
        speed_m_per_s=3 / 3.6,
        slot_s=0.01,
        movement="none",
        path_loss="none",
    )
    env = d2d_env.batch_env(200, scenario, max_cycles=30)
    env.reset(seed=0)
    powers = []
    for _ in range(25):
        powers.append(env.gains.ravel())
        env.step({"pair": np.zeros((200, 9, 3))})

    expected = special.j0(2 * np.pi * 5.559 * 0.01 * np.arange(25)) ** 2
    assert_allclose(np.corrcoef(powers)[0], expected, atol=0.02)
    assert stats.kstest(powers[-1], "expon").pvalue > 1e-3


@pytest.mark.parametrize("pilots", [False, True])
def test_pilots_measure_the_slot_that_the_next_action_meets(pilots):
    scenario = Scenario(speed_m_per_s=3, slot_s=0.01, pilots=pilots)
    env = d2d_env.batch_env(4, scenario)
    env.reset(seed=0)
    actions = {"pair": np.zeros((4, 5, 3)), "cellular": np.zeros((4, 3, 1))}
    observations = env.step(actions)[0]
    decoded = d2d_env.decode_observation(scenario, observations["pair"])
    last_gains = env.gains
    env.step(actions)

    links = d2d_env.measure(scenario, env.gains if pilots else last_gains, env.powers_w)
    assert_allclose(decoded.floor_w, links.floor_w[..., :5].mT, rtol=1e-5)


def test_each_link_of_a_station_has_its_antenna_gain_on_its_own_path_alone():
    scenario = Scenario(
        n_cells=0,
        n_channels=1,
        n_pairs=4,
        placement="stations",
        n_stations=1,
        path_loss="itu-1411",
        fading="none",
    )
    gains_db = 10 * np.log10(draw_gains(scenario, seed=0)[0, 0])
    assert_allclose(gains_db - gains_db.min(axis=0), 2.5 * np.eye(4), atol=1e-9)
