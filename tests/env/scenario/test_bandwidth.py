"""A noise per hertz and a rate in bit/s hold as they were given, whatever the bandwidth."""

import json
import pickle
from pathlib import Path

import pytest

from d2d_env import Scenario, load_scenario

NARROW = Scenario(bandwidth_hz=1e5, noise_power_w="-170 dBm/Hz", pair_min_rate="50 kbit/s")


def test_they_follow_a_later_bandwidth():
    for narrow in (NARROW, NARROW.replace(n_pairs=2), pickle.loads(pickle.dumps(NARROW))):
        wide = narrow.replace(bandwidth_hz="1 MHz")
        assert wide.noise_power_w == pytest.approx(1e-14, rel=1e-9, abs=0)
        assert (wide.pair_min_rate, wide.cellular_min_rate) == (0.05, 0.1)


def test_watts_stay_watts():
    in_watts = NARROW.replace(noise_power_w=NARROW.noise_power_w)
    assert in_watts == NARROW and hash(in_watts) == hash(NARROW)
    assert in_watts.replace(bandwidth_hz=1e6).noise_power_w == NARROW.noise_power_w
    assert NARROW.replace(bandwidth_hz=None).noise_power_w == NARROW.noise_power_w


@pytest.mark.parametrize("file", ["mine.toml", "mine.json", "mine.yaml"])
def test_a_scenario_file_keeps_the_unit(d2d, file):
    changes = ("--set", "bandwidth_hz=1e5", "--set", "noise_power_w=-170 dBm/Hz")
    d2d("scenario", "paper", *changes, "--out", file)
    wide = load_scenario(file).replace(bandwidth_hz=1e6)
    assert wide.noise_power_w == pytest.approx(1e-14, rel=1e-9, abs=0)


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_each_point_of_a_sweep_scores_as_its_own_scenario(d2d):
    def network_ee(rows):
        return [row["mean"] for row in rows if row["metric"] == "network_ee"]

    common = ("--policy", "equilibrium", "--drops", 3, "--json")
    noise = ("--set", "noise_power_w=-110 dBm/Hz")
    sweep = ("sweep", "--vary", "bandwidth_hz=1e5,1e7", *noise, *common, "--out", "s")
    swept = network_ee(json.loads(d2d(*sweep).out)["rows"])

    for bandwidth_hz, mean in zip((1e5, 1e7), swept, strict=True):
        printed = d2d("bench", "--set", f"bandwidth_hz={bandwidth_hz}", *noise, *common).out
        alone = json.loads(printed)["results"]["equilibrium"]
        assert alone["metrics"]["network_ee"]["mean"] == mean

    # In format 4, a point's noise stayed in watts.
    point = json.loads(Path("s/points/1.json").read_text())
    del point["checksum"], point["scored_with"]
    Path("s/points/1.json").write_text(json.dumps(point | {"version": 4}))
    assert "Scoring 1 finished point again" in d2d(*sweep).err
