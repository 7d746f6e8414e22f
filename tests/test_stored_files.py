"""Files as released versions wrote them still open, and their seeds still give the same results."""

import json
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import d2d_env


@pytest.fixture(autouse=True)
def stored(d2d, root):
    shutil.copytree(root / "tests/stored/v1", ".", dirs_exist_ok=True)


@pytest.mark.parametrize("name", [*d2d_env.PRESETS, "policy"])
def test_results_repeat(d2d, name):
    path = Path(f"results-{name}.json")
    again = json.loads(d2d("bench", "--repeat", path, "--json").out)["results"]
    for policy, row in json.loads(path.read_text())["results"].items():
        for metric, estimate in row["metrics"].items():
            assert again[policy]["metrics"][metric] == pytest.approx(estimate, rel=1e-5, abs=1e-6)


def test_scenarios_and_exports_open():
    assert d2d_env.load_scenario("scenario.toml") == d2d_env.PRESETS["urban-mobile"]
    for name in ("drops.npz", "drops.mat"):
        expected = d2d_env.draw_gains("paper", 2, seed=0, stream="evaluation")
        assert_allclose(d2d_env.load_gains(name), expected, rtol=1e-12)


def test_a_sweep_and_a_training_run_resume(d2d):
    table = Path("sweep/sweep.csv").read_text()
    sweep = [
        "sweep",
        "--vary",
        "n_pairs=1",
        "--policy",
        "dinkelbach",
        "--drops",
        2,
        "--out",
        "sweep",
    ]
    assert "0 of 1 points to do" in d2d(*sweep).err
    assert Path("sweep/sweep.csv").read_text() == table
    assert "1,280 steps" in d2d("train", "--out", "unfinished", "--resume").out
