import pickle

import numpy as np
import pytest

import d2d_env
from d2d_env import InputError, Scenario, load_scenario


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"n_pair": 3}, "Unknown scenario field 'n_pair'. Did you mean 'n_pairs'"),
        ({"n_pairs": -1}, "n_pairs = -1.*greater than or equal to 0"),
        ({"n_pairs": 2.5}, "n_pairs = 2.5"),
        ({"n_pairs": True}, "n_pairs = True"),
        ({"n_cellular": 0}, "n_cellular"),
        ({"pa_efficiency": 35}, "pa_efficiency.*less than or equal to 1"),
        ({"noise_power_w": -114}, "noise_power_w.*dBm"),
        ({"noise_power_w": float("nan")}, "noise_power_w"),
        ({"cell_radius_m": float("inf")}, "cell_radius_m"),
        ({"pair_max_power_w": "23 dB"}, "pair_max_power_w.*unit"),
        ({"pair_min_rate": [1, 2]}, "2 values but n_pairs is 5"),
        ({"fading": "raleigh"}, "Did you mean 'rayleigh'"),
        ({"max_pair_distance_m": 5000}, "diameter"),
        ({"path_loss": "urban", "carrier_hz": 28e9}, "holds for carrier_hz"),
        ({"n_pairs": 10**9}, "n_pairs"),
        ({"n_pairs": 5000, "n_cellular": 50}, "The limit is"),
    ],
)
def test_a_bad_field_is_named_with_the_fix(fields, message):
    with pytest.raises(InputError, match=message):
        Scenario(**fields)


@pytest.mark.parametrize(
    ("text", "power_w"), [("23 dBm", 0.19952623), ("200 mW", 0.2), ("-10dbw", 0.1), ("5 µW", 5e-6)]
)
def test_powers_take_units(text, power_w):
    assert Scenario(circuit_power_w=text).circuit_power_w == pytest.approx(power_w)


def test_a_scenario_is_a_frozen_value():
    scenario = Scenario(n_pairs=np.int64(2), pair_min_rate=np.array([1, 2]))
    with pytest.raises(ValueError, match="frozen"):
        scenario.n_pairs = 3

    unpickled = pickle.loads(pickle.dumps(scenario))
    rebuilt = Scenario(**scenario.model_dump(mode="json"))
    assert {scenario} == {unpickled, rebuilt}


def test_a_misspelt_preset_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'dense'"):
        load_scenario("dens")


def test_the_limits_admit_a_thousand_pairs_but_no_batch_beyond_memory():
    large = Scenario(n_pairs=1000, n_cellular=50)
    with pytest.raises(InputError, match="n_envs = 4,096 needs more"):
        d2d_env.batch_env(4096, large)
    with pytest.raises(InputError, match="n_drops"):
        d2d_env.draw_gains("paper", 10**10)
