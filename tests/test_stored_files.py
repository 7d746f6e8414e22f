"""Files as released versions wrote them still open, and their seeds still give the same results."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import d2d_env
from d2d_env.channels.own_data import means_of


@pytest.fixture(autouse=True)
def stored(d2d, root):
    shutil.copytree(root / "tests/stored/v1", ".", dirs_exist_ok=True)


def repeated(d2d, name):
    path = Path(f"results-{name}.json")
    captured = d2d("bench", "--repeat", path, "--json")
    return (
        json.loads(path.read_text())["results"],
        json.loads(captured.out)["results"],
        captured.err,
    )


@pytest.mark.parametrize("name", ["paper", "dense", "policy"])
def test_results_repeat_apart_from_the_corrections(d2d, name):
    stored, again, said = repeated(d2d, name)
    assert "Since that file was written" in said
    for policy, row in stored.items():
        now = again[policy]["metrics"]
        if policy == "optimum":
            assert now["network_ee"]["mean"] >= row["metrics"]["network_ee"]["mean"] * (1 - 1e-5)
            continue
        for metric in row["metrics"].keys() - {"gap_closed"}:
            assert now[metric]["mean"] == pytest.approx(
                row["metrics"][metric]["mean"], rel=1e-5, abs=1e-6
            ), (policy, metric)


@pytest.mark.parametrize("name", ["urban", "urban-mobile"])
def test_urban_results_open_and_say_why_they_moved(d2d, name):
    stored, again, said = repeated(d2d, name)
    assert "46.4 dB, not 46.6" in said
    for policy, row in stored.items():
        assert again[policy]["metrics"]["network_ee"]["mean"] == pytest.approx(
            row["metrics"]["network_ee"]["mean"], rel=0.02
        )


def test_scenarios_and_exports_open():
    assert d2d_env.load_scenario("scenario.toml") == d2d_env.PRESETS["urban-mobile"]
    for name in ("drops.npz", "drops.mat"):
        expected = d2d_env.draw_gains("paper", 2, seed=0, stream="evaluation")
        assert_allclose(d2d_env.load_gains(name), expected, rtol=1e-12)


@pytest.mark.slow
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


@pytest.mark.slow
def test_files_of_version_2(d2d, root, monkeypatch):
    monkeypatch.chdir(shutil.copytree(root / "tests/stored/v2", "v2"))
    assert "Every stored value repeats" in repeated(d2d, "adhoc")[2]
    for name, preset in {"delivery": "delivery", "multi-cell": "urban"}.items():
        assert (
            f"Values of ppo-team moved. These shipped agents have been replaced: ppo-team@{preset}."
            in repeated(d2d, name)[2]
        )
    assert d2d_env.load_scenario("scenario.toml") == d2d_env.PRESETS["downlink"]
    sweep = [
        "sweep",
        "--vary",
        "n_cells=0",
        "--policy",
        "dinkelbach",
        "--drops",
        2,
        "--out",
        "sweep",
    ]
    assert "0 of 1 points to do" in d2d(*sweep).err
    assert "1,280 steps" in d2d("train", "--out", "unfinished", "--resume").out


@pytest.mark.slow
def test_files_of_version_3(d2d, root, monkeypatch):
    monkeypatch.chdir(shutil.copytree(root / "tests/stored/v3", "v3"))
    for name in ("delivery", "urban"):
        assert "Every stored value repeats" in repeated(d2d, name)[2]
    sweep = ["--vary", "max_cycles=5", "--policy", "dinkelbach", "--drops", 2, "--out", "sweep"]
    assert "0 of 1 points to do" in d2d("sweep", *sweep).err
    assert "1,280 steps" in d2d("train", "--out", "unfinished", "--resume").out
    sweep = ["--vary", "n_pairs=2,3", "--policy", "equilibrium", "--policy", "dinkelbach"]
    sweep += ["--train", "ppo-team", "--train-seeds", 1, "--drops", 4, "--out", "trained-sweep"]
    assert "0 of 2 points to do" in d2d("sweep", *sweep, "--train-steps", 1).err
    assert "'train' differs" in d2d("sweep", *sweep, "--train-steps", 2, code=2).err
    scenario = d2d_env.exported_scenario("drops.npz")
    assert scenario.task == "delivery"
    with np.load("drops.npz") as export:
        gains = d2d_env.load_gains("drops.npz", scenario=scenario)
        assert_allclose(gains, export["gains"])
        assert_allclose(means_of(gains), export["mean_gains"])
