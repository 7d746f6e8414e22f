import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import d2d_env
from d2d_env import InputError, Positions, Scenario, draw_gains
from d2d_env.channels.randomness import DropStream
from d2d_env.channels.source import DropSource
from d2d_env.jit.threads import get_threads
from d2d_env.scenario.roles import batch_roles, role_shape

FLAT = Scenario(path_loss_exponent=0)
BARE_URBAN = Scenario(path_loss="urban", fading="none")


def slots(scenario, n_drops, n_slots):
    """Return the first slots of the training stream's first drops."""
    drops = DropStream("training").take(n_drops, 0)
    played = [DropSource(scenario).start(drops, False)]
    while len(played) < n_slots:
        played.append(played[-1].next_slot())
    return played


def zero_actions(batch):
    scenario = batch.scenario
    return {
        role: np.zeros((batch.n_envs, *role_shape(scenario, role)))
        for role in batch_roles(scenario)
    }


@pytest.mark.parametrize("preset", d2d_env.PRESETS)
def test_a_drop_does_not_depend_on_its_batch_or_the_threads(preset):
    def last_step(n_envs, n_threads):
        n_threads_before = get_threads()
        d2d_env.set_threads(n_threads)
        batch = d2d_env.batch_env(n_envs, preset, reward="difference")
        batch.reset(seed=3)
        for _ in range(3):
            observations, rewards, *_ = batch.step(zero_actions(batch))
        d2d_env.set_threads(n_threads_before)
        return observations["pair"], rewards["pair"], batch.gains

    n_many = 300_000 // np.prod(d2d_env.PRESETS[preset].gains_shape)
    many = last_step(n_many, 3)
    for n_envs in (n_many, 7):
        for got, expected in zip(last_step(n_envs, 1), many, strict=True):
            assert_array_equal(got, expected[:n_envs])
    assert_array_equal(draw_gains(preset, 2, 3, first_drop=5), draw_gains(preset, 7, 3)[5:])


def test_streams_and_seeds_share_no_drop():
    drawn = [
        draw_gains("paper", 500, seed, stream=stream)
        for seed in (0, 1)
        for stream in ("training", "validation", "evaluation")
    ]
    assert len(np.unique(drawn)) == np.size(drawn)


def test_placement_is_uniform_and_inside_the_cell():
    positions = slots(Scenario(), 4000, 1)[0].positions
    radii_m = np.linalg.norm(positions.transmitters_m, axis=-1)
    lengths_m = np.linalg.norm(positions.receivers_m - positions.transmitters_m[:, :5], axis=-1)
    is_far_from_the_edge = radii_m[:, :5] < 475

    assert stats.kstest((radii_m.ravel() / 500) ** 2, "uniform").pvalue > 1e-3
    assert stats.kstest((lengths_m[is_far_from_the_edge] / 25) ** 2, "uniform").pvalue > 1e-3
    assert np.linalg.norm(positions.receivers_m, axis=-1).max() <= 500


@pytest.mark.parametrize("speed", [0, 20])
@pytest.mark.parametrize(
    ("fading", "law"), [("rayleigh", stats.expon()), ("rician", stats.ncx2(2, 20, scale=1 / 22))]
)
def test_fading_power_has_its_law(fading, law, speed):
    scenario = FLAT.replace(fading=fading, rician_factor_db=10, speed_m_per_s=speed)
    power = slots(scenario, 1000, 6)[-1].gains
    assert law.mean() == pytest.approx(1)
    assert stats.kstest(power.ravel(), law.cdf).pvalue > 1e-3
    assert abs(np.corrcoef(power[:, 0].ravel(), power[:, 1].ravel())[0, 1]) < 0.02


@pytest.mark.parametrize(("argument", "j0"), [(0.5, 0.938470), (1.0, 0.765198), (2.404826, 0.0)])
def test_fading_correlation_follows_j0(argument, j0):
    speed = argument / (2 * np.pi * 1e-3) * 299_792_458 / 2e9
    before, after = slots(FLAT.replace(speed_m_per_s=speed), 2000, 4)[-2:]
    coefficient = np.mean(after.scattered * before.scattered.conj()).real
    power_correlation = np.corrcoef(before.gains.ravel(), after.gains.ravel())[0, 1]

    assert coefficient == pytest.approx(j0, abs=0.01)
    assert power_correlation == pytest.approx(j0**2, abs=0.01)


def test_shadowing_has_its_spread_in_db_and_is_shared_by_the_channels():
    scenario = FLAT.replace(fading="none", bs_shadowing_db=8, ue_shadowing_db=3)
    gains_db = 10 * np.log10(draw_gains(scenario, 5000, seed=0))
    assert gains_db[..., -1].std() == pytest.approx(8, rel=0.02)
    assert gains_db[..., :-1].std() == pytest.approx(3, rel=0.02)
    assert abs(gains_db.mean()) < 0.05
    assert_array_equal(gains_db[:, 0, :-1], gains_db[:, 1, :-1])


def losses_db(scenario, length_m):
    """Return the loss of a pair's link in each drop, and of a cellular link in the first drop.

    Both links are `length_m` long.
    """
    positions = Positions(np.array([[0, 9], [length_m, 0]]), np.array([[length_m, 9]]))
    gains = draw_gains(scenario, 20_000, seed=0, positions=positions)
    return -10 * np.log10(gains[:, 0, 0, 0]), -10 * np.log10(gains[0, 0, 1, 1])


@pytest.mark.parametrize(
    ("length_m", "clear_db", "blocked_db", "clear_share", "base_station_db"),
    [
        (2, 44.46, 44.46, 1, 44.46),  # Free space: 6.02 + 46.4 - 7.96.
        (10, 58.44, 58.44, 1, 58.44),  # Free space is above 22.7 + 27 + 6.02.
        (50, 79.68, 95.66, 0.5196, 79.18),  # 67.96 + 7.56 + 3.35 + 0.81; 74.32 + 21.33.
        (100, 91.73, 108.83, 0.2310, 90.50),
    ],
)
def test_urban_loss_by_hand(length_m, clear_db, blocked_db, clear_share, base_station_db):
    pair_db, cellular_db = losses_db(BARE_URBAN, length_m)
    assert_allclose(
        [pair_db.min(), pair_db.max(), cellular_db],
        [clear_db, blocked_db, base_station_db],
        atol=0.01,
    )
    assert np.mean(pair_db < clear_db + 1) == pytest.approx(clear_share, abs=0.012)


@pytest.mark.parametrize(
    ("exponent", "length_m", "loss_db"), [(2, 100, 40), (3.5, 10, 35), (4, 0.2, 0)]
)
def test_power_law_by_hand(exponent, length_m, loss_db):
    pair_db, cellular_db = losses_db(Scenario(path_loss_exponent=exponent, fading="none"), length_m)
    assert_allclose([pair_db[0], cellular_db], loss_db, atol=1e-9)


def test_users_move_at_their_speed_inside_the_cell_and_pairs_stay_together():
    played = slots(Scenario(speed_m_per_s=30, slot_s=1, cell_radius_m=100), 200, 40)
    senders_m = np.array([slot.positions.transmitters_m for slot in played])
    receivers_m = np.array([slot.positions.receivers_m for slot in played])
    radii_m = [np.linalg.norm(points_m, axis=-1) for points_m in (senders_m, receivers_m)]

    assert max(each.max() for each in radii_m) <= 100 + 1e-9
    assert np.ptp(receivers_m - senders_m[:, :, :5], axis=0).max() < 1e-9
    strides_m = np.linalg.norm(np.diff(senders_m, axis=0), axis=-1)
    assert_allclose([np.median(strides_m), strides_m.max()], 30)


def test_measurements_are_late_and_noisy_but_the_physics_is_not():
    def play(**changes):
        batch = d2d_env.batch_env(500, Scenario(speed_m_per_s=30, **changes))
        batch.reset(seed=0)
        steps = [batch.step(zero_actions(batch)) for _ in range(5)]
        cellular_observations = np.array([step[0]["cellular"] for step in steps])
        pair_rewards = [step[1]["pair"] for step in steps]
        return cellular_observations, pair_rewards

    true, rewards = play()
    late, late_rewards = play(measurement_delay_steps=2)
    noisy, noisy_rewards = play(measurement_noise_db=2)

    assert_array_equal(late[2:, ..., :2], true[:-2, ..., :2])
    assert_array_equal(late[..., 2:], true[..., 2:])
    assert_allclose(50 * (noisy - true).std(axis=(0, 1, 2)), [2, 2, 0, 0, 0], rtol=0.03)
    assert_array_equal([late_rewards, noisy_rewards], [rewards, rewards])


def inverse_cube(scenario, positions, distance_m, random):
    return distance_m**-3.0


def drift_east(scenario, start, last, slot, random):
    return Positions(last.transmitters_m + np.array([1, 0]), last.receivers_m + np.array([1, 0]))


def test_own_models_plug_in():
    expected = draw_gains(Scenario(path_loss_exponent=3), 3, seed=0)
    for model in (inverse_cube, f"{__name__}:inverse_cube"):
        assert_allclose(draw_gains(Scenario(path_loss=model), 3, seed=0), expected)

    first, _, third = slots(Scenario(movement=drift_east), 2, 3)
    assert_allclose(third.positions.receivers_m, first.positions.receivers_m + np.array([2, 0]))

    def slot_number(scenario, slot, random):
        return np.full((1, *scenario.gains_shape), slot)

    own_fading = FLAT.replace(fading=slot_number)
    assert [slot.gains.max() for slot in slots(own_fading, 1, 3)] == [0, 1, 2]

    with pytest.raises(InputError, match="path_loss model returned shape"):
        draw_gains(Scenario(path_loss=lambda *_: np.ones(3)))


def test_a_trace_plays_slot_by_slot():
    trace = draw_gains(Scenario(n_pairs=2), 3, seed=0)
    batch = d2d_env.batch_env(gains=trace[None])
    batch.reset()
    for slot in trace[1:]:
        batch.step(zero_actions(batch))
        assert_array_equal(batch.gains[0], slot)
    with pytest.raises(InputError, match="max_cycles to at most 2"):
        batch.step(zero_actions(batch))
