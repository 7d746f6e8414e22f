"""Reports hold what the neighbours measured, and an observation nothing that a UE was not told."""

import itertools

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import d2d_env
from d2d_env import Scenario, draw_gains

CROWD = Scenario(n_pairs=12, n_cells=0, n_channels=2, cell_radius_m=150)
ACTIONS = {"pair": np.random.default_rng(0).uniform(-1.3, 0.4, (1, 12, 2))}


def first_steps(scenario, n_steps=1, neighbours=3, **options):
    """Return an environment after its first steps, and the pairs' observations at each step."""
    env = d2d_env.batch_env(1, scenario, neighbours=neighbours, **options)
    env.reset(seed=0)
    return env, [env.step(ACTIONS)[0]["pair"][0] for _ in range(n_steps)]


def test_reports_are_those_of_the_right_neighbours():
    env, (rows,) = first_steps(CROWD)
    decoded = d2d_env.decode_observation(CROWD, rows)
    links = d2d_env.measure(CROWD, env.gains[0], env.powers_w[0])
    at_cap = 0.2 / links.floor_w

    for ue, k in itertools.product(range(12), range(2)):
        cross = links.gains[k] * (1 - np.eye(12))
        shares = links.sinr[k] / (1 + links.sinr[k]) + at_cap[k] / (1 + at_cap[k]) / 4
        victims = np.argsort(-cross[ue] * shares / links.interference_w[k])[:3]
        interferers = np.argsort(-cross[:, ue] * links.powers_w[k])[:3]

        reports = decoded.victims
        consumption_w = links.power_w[victims] / 0.35 + 0.02
        assert_allclose(reports.cross_gain[ue, k], cross[ue, victims], rtol=1e-5)
        assert_allclose(reports.interference_w[ue, k], links.interference_w[k, victims], rtol=1e-5)
        assert_allclose(reports.consumption_w[ue, k], consumption_w, rtol=1e-5)
        assert_allclose(reports.rate_over_minimum[ue, k], links.rate[victims] / 0.5, rtol=1e-4)

        reports = decoded.interferers
        assert_allclose(reports.cross_gain[ue, k], cross[interferers, ue], rtol=1e-5)
        assert_allclose(reports.power_w[ue, k], links.powers_w[k, interferers], rtol=1e-5)

    _, (without_reports,) = first_steps(CROWD, neighbours=0)
    assert_array_equal(rows[:, :8], without_reports)


def test_an_observation_depends_on_nothing_that_the_ue_could_not_be_told():
    env, (before,) = first_steps(CROWD)
    gains = env.gains[0]
    powers_w = env.powers_w[0]

    # Between two other links, move interference from one sender to another, and keep its sum.
    changed = gains.copy()
    for k, rx in itertools.product(range(2), range(1, 12)):
        weakened, strengthened = [tx for tx in range(1, 12) if tx != rx and powers_w[k, tx] > 0][:2]
        moved_w = gains[k, weakened, rx] * powers_w[k, weakened] / 2
        changed[k, weakened, rx] -= moved_w / powers_w[k, weakened]
        changed[k, strengthened, rx] += moved_w / powers_w[k, strengthened]

    future = draw_gains(CROWD, 2, seed=9)
    _, (same,) = first_steps(CROWD, gains=np.stack([gains, gains, future[0]])[None])
    _, (other,) = first_steps(CROWD, gains=np.stack([changed, changed, future[1]])[None])
    assert_array_equal(same, before)
    assert_allclose(other[0], before[0], atol=1e-6)
    assert not np.allclose(other[1:], before[1:], atol=1e-3)


def test_reports_repeat_the_neighbours_noisy_measurement_and_are_as_late():
    scenario = CROWD.replace(measurement_noise_db=3, speed_m_per_s=3, slot_s=0.01)
    env, prompt = first_steps(scenario, n_steps=3)
    decoded = d2d_env.decode_observation(scenario, prompt[-1])

    def is_among(values, candidates):
        return np.isclose(values[..., None], candidates, rtol=1e-6, atol=0).any(axis=-1)

    for k in range(2):
        assert is_among(decoded.victims.gain[:, k], decoded.gain[:, k]).all()
    assert is_among(decoded.victims.cross_gain, env.gains.ravel()).mean() < 0.05

    _, late = first_steps(scenario.replace(measurement_delay_steps=2), n_steps=3)
    assert_array_equal(late[2][:, 8:], prompt[0][:, 8:])


def test_the_size_does_not_depend_on_the_pairs_and_missing_neighbours_read_zero():
    small = d2d_env.parallel_env(Scenario(n_pairs=2), neighbours=5, pad=True)
    large = d2d_env.parallel_env(Scenario(n_pairs=40), neighbours=5, pad=True)
    assert small.observation_space("pair_0") == large.observation_space("cellular_0")

    observation = small.reset(seed=0)[0]["pair_0"]
    assert observation in small.observation_space("pair_0")
    victims = d2d_env.decode_observation("paper", observation).victims
    n_victims = (victims.cross_gain > 0).sum(axis=-1)
    assert (n_victims == 2).all()


def test_the_reported_harm_is_the_ee_that_a_watt_takes_from_the_victims():
    env, (_, rows) = first_steps(CROWD, n_steps=2)  # The harm is that of the step before.
    decoded = d2d_env.decode_observation(CROWD, rows)
    gains = env.gains[0]
    powers_w = env.powers_w[0]
    now = d2d_env.measure(CROWD, gains, powers_w)

    def links_with(own_gains, k):
        """Return the link that has each of these own gains on channel k."""
        return [np.abs(np.log(gain / gains[k].diagonal())).argmin() for gain in own_gains]

    harm_per_w = np.zeros((2, 12))
    for k, ue in itertools.product(range(2), range(12)):
        louder_w = powers_w.copy()
        louder_w[k, ue] += 1e-9
        lost_ee = now.ee - d2d_env.measure(CROWD, gains, louder_w).ee
        victims = links_with(decoded.victims.gain[ue, k], k)
        harm_per_w[k, ue] = lost_ee[victims].sum() / 1e-9

    for k, ue in itertools.product(range(2), range(12)):
        expected = harm_per_w[k, links_with(decoded.victims.gain[ue, k], k)]
        assert_allclose(decoded.victims.harm_per_w[ue, k], expected, rtol=1e-3, atol=1e-3)
