"""Input that is accepted says so when it cannot mean what it seems to."""

import warnings

import numpy as np
import pytest

import d2d_env
from d2d_env import PRESETS, InputError, Positions, Scenario

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
OTHER_VALUES = {
    "cell_radius_m": 321,
    "max_pair_distance_m": 41,
    "min_distance_m": 150,
    "path_loss_exponent": 3,
    "bs_shadowing_db": 3,
    "ue_shadowing_db": 3,
    "rician_factor_db": 1,
    "carrier_hz": 2.1e9,
    "slot_s": 0.07,
    "min_pair_distance_m": 20,
    "n_stations": 3,
    "speed_m_per_s": 2,
}


def later_gains(scenario):
    """Return the gains of eight drops after two steps."""
    env = d2d_env.batch_env(8, scenario)
    actions = {}
    for role, observations in env.reset(seed=0).items():
        n_envs, n_ues, _ = observations.shape
        actions[role] = np.zeros((n_envs, n_ues, env.action_space(role).shape[0]))
    env.step(actions)
    env.step(actions)
    return env.gains


@pytest.mark.parametrize("preset", PRESETS)
def test_a_field_warns_exactly_when_it_changes_nothing(preset):
    before = later_gains(preset)
    for name, value in OTHER_VALUES.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            after = later_gains(PRESETS[preset].replace(**{name: value}))
        was_warned = any(f"{name} has no effect" in str(warning.message) for warning in caught)
        assert np.array_equal(before, after) == was_warned, name


def test_watts_that_look_like_dbm():
    for typed in (23, "23", [23] * 5):
        with pytest.raises(InputError, match='"23 dBm" or "23 W"'):
            Scenario(pair_max_power_w=typed)
    with pytest.warns(UserWarning, match='"23 dBm"'):  # As a stored file holds it.
        assert Scenario(pair_max_power_w=23.0).pair_max_power_w == 23
    assert Scenario(pair_max_power_w="23 W").replace(n_pairs=2).pair_max_power_w == 23


def test_units_that_need_a_bandwidth():
    scenario = Scenario(
        bandwidth_hz="180 kHz", noise_power_w="-174 dBm/Hz", pair_min_rate="90 kbit/s"
    )
    assert scenario.noise_power_w == pytest.approx(7.166e-16, rel=1e-3, abs=0)
    assert scenario.pair_min_rate == 0.5
    assert scenario.replace(cellular_min_rate="18000 bit/s").cellular_min_rate == 0.1
    with pytest.raises(InputError, match="needs bandwidth_hz"):
        Scenario(noise_power_w="-174 dBm/Hz")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "rate"}, "objective has no effect"),
        ({"scenario": "gaussian", "qos_penalty": 1}, "qos_penalty has no effect"),
        (
            {"scenario": Scenario(noise_power_w=1e-7), "gains": np.full((2, 3, 6, 6), 1e-12)},
            "SNR of -57 dB",
        ),
        (
            {"positions": Positions(np.array([[0.1, 0.2], [0.3, 0.1]]), np.array([[0.11, 0.2]]))},
            "in metres",
        ),
    ],
)
def test_doubtful_options(options, message):
    with pytest.warns(UserWarning, match=message):
        d2d_env.parallel_env(**options)


@pytest.mark.parametrize(
    ("play", "message"),
    [
        (lambda: d2d_env.parallel_env(cellular_weight=2), "acts only on the rewards"),
        (lambda: d2d_env.d2d_v1.parallel_env(pad=False), "Leave pad=False out"),
        (lambda: d2d_env.parallel_env().reset(options={"gain": 1}), "no option 'gain'"),
        (lambda: setattr(d2d_env.parallel_env(), "guard", True), "guard is fixed"),
    ],
)
def test_an_option_with_no_effect_is_refused(play, message):
    with pytest.raises(InputError, match=message):
        play()


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_an_unused_field_is_refused_where_it_is_typed_but_stops_no_file_or_sweep(d2d, tmp_path):
    warnings.simplefilter("always")
    quick = ("--policy", "equilibrium", "--drops", 1)
    assert "Leave it out" in d2d("bench", "--set", "rician_factor_db=3", *quick, code=2).err
    (tmp_path / "mine.toml").write_text("rician_factor_db = 3")
    assert "has no effect" in d2d("bench", "--scenario", "mine.toml", *quick).err
    assert "has no effect" in d2d("sweep", "--vary", "rician_factor_db=3,4", *quick).err


@pytest.mark.parametrize("values", ["10,20 dBm", "0:30:10"])
def test_a_sweep_of_caps_that_may_be_dbm_is_refused_before_any_point(d2d, values):
    message = d2d("sweep", "--vary", f"pair_max_power_w={values}", code=2).err
    assert "dBm" in message and "points to do" not in message
