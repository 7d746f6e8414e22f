"""Files as released versions wrote them still open, and their seeds still give the same results."""

import csv
import json
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

import d2d_env
from d2d_baselines import LearningCurve, evaluate
from d2d_baselines.curves.curve import Curve
from d2d_baselines.scoring.settling import Drift
from d2d_baselines.solvers.certificate import CERTIFIED_RESIDUAL
from d2d_cli.upgrades import upgraded_point
from d2d_env.channels.recorded import mean_gains_of


@pytest.fixture(autouse=True)
def stored(d2d, root):
    shutil.copytree(root / "tests/stored/v1", ".", dirs_exist_ok=True)


def read_table(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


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
        if policy == "dinkelbach":
            assert "dinkelbach takes damped steps" in said
            assert now["network_ee"]["mean"] == pytest.approx(
                row["metrics"]["network_ee"]["mean"], rel=0.01
            )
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
    table = read_table("sweep/sweep.csv")
    point = Path("sweep/points/0.json").read_bytes()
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
    said = d2d(*sweep).err
    assert "Scoring 1 finished point again" in said and "dinkelbach takes damped steps" in said
    assert [file.read_bytes() for file in Path("sweep/points/earlier").glob("*.json")] == [point]
    assert read_table("sweep/points/earlier/sweep.csv") == table
    assert "0 of 1 points to do" in d2d(*sweep).err
    means = {(row["policy"], row["metric"]): row["mean"] for row in read_table("sweep/sweep.csv")}
    for old in table:
        if old["policy"] == "equilibrium":
            new = float(means["equilibrium", old["metric"]])
            assert new == pytest.approx(float(old["mean"]), rel=CERTIFIED_RESIDUAL, abs=1e-9)
    assert float(means["dinkelbach", "equilibrium_ratio"]) == pytest.approx(1, abs=1e-3)
    assert "1,280 steps" in d2d("train", "--out", "unfinished", "--resume").out


@pytest.mark.slow
def test_files_of_version_2(d2d, root, monkeypatch):
    monkeypatch.chdir(shutil.copytree(root / "tests/stored/v2", "v2"))
    assert "Every stored value repeats" in repeated(d2d, "adhoc")[2]
    for name, preset in {"delivery": "delivery", "multi-cell": "urban"}.items():
        assert f"agents have been replaced: ppo-team@{preset}." in repeated(d2d, name)[2]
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
    assert "Scoring 1 finished point again" in d2d(*sweep).err
    assert "1,280 steps" in d2d("train", "--out", "unfinished", "--resume").out


@pytest.mark.slow
def test_files_of_version_3(d2d, root, monkeypatch):
    monkeypatch.chdir(shutil.copytree(root / "tests/stored/v3", "v3"))
    assert "Every stored mean repeats. Intervals moved. Since" in repeated(d2d, "delivery")[2]
    said = repeated(d2d, "urban")[2]
    assert "Values of dinkelbach moved. Since that file was written, dinkelbach takes" in said
    sweep = ["--vary", "max_cycles=5", "--policy", "dinkelbach", "--drops", 2, "--out", "sweep"]
    assert "Scoring 1 finished point again" in d2d("sweep", *sweep).err
    assert "1,280 steps" in d2d("train", "--out", "unfinished", "--resume").out
    sweep = ["--vary", "n_pairs=2,3", "--policy", "equilibrium", "--policy", "dinkelbach"]
    sweep += ["--train", "ppo-team", "--train-seeds", 1, "--drops", 4, "--out", "trained-sweep"]
    said = d2d("sweep", *sweep, "--train-steps", 1).err
    assert "Scoring 2 finished points again" in said and "FAILED" not in said
    assert "'train' differs" in d2d("sweep", *sweep, "--train-steps", 2, code=2).err
    scenario = d2d_env.exported_scenario("drops.npz")
    assert scenario.task == "delivery"
    with np.load("drops.npz") as export:
        gains = d2d_env.load_gains("drops.npz", scenario=scenario)
        assert_allclose(gains, export["gains"])
        assert_allclose(mean_gains_of(gains), export["mean_gains"])


@pytest.mark.parametrize(
    ("folder", "case", "scenario"),
    [
        ("v1/policy", "agent, paper", "paper"),
        ("v3/policy", "delivery agent, delivery", "delivery"),
        ("scores/guarded", "guarded mlp, paper", "paper"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_stored_policy_plays_as_it_did(root, folder, case, scenario):
    stored = json.loads((root / "tests/stored/scores/scores.json").read_text())[case]
    result = evaluate(root / "tests/stored" / folder, scenario, 6)
    assert_allclose(result.per_drop["network_ee"][0], stored["values"]["network_ee"], rtol=1e-4)


@pytest.fixture
def of_version_4(root, monkeypatch):
    monkeypatch.chdir(shutil.copytree(root / "tests/stored/v4/scored", "v4"))


@pytest.mark.usefixtures("of_version_4")
def test_results_of_version_4(d2d):
    stored, again, said = repeated(d2d, "seeds")
    assert "Every stored mean repeats" in said
    assert again["seed0 and other seeds"]["runs"] == stored["seed0 and other seeds"]["runs"] == 2
    assert "played only the pairs, and least-power the rest" in said
    assert "Values of dinkelbach, water-level moved. Since" in (said := repeated(d2d, "retuned")[2])
    assert "water-level, tuned-dinkelbach and patient search for their constants" in said
    shutil.copytree("seed0", "constant")  # It was the user's folder that played.
    assert "Every stored mean repeats" in repeated(d2d, "named")[2]
    for name, step in {"zip": "as_policy(PPO.load(path), env)", "bare": "policy.make_env"}.items():
        said = d2d("bench", "--repeat", f"results-{name}.json", code=2).err
        assert "cannot be repeated" in said and step in said


@pytest.mark.slow
@pytest.mark.usefixtures("of_version_4", "blank_figures")
def test_a_sweep_of_a_zip_a_bare_function_and_unlabelled_seeds_opens(d2d):
    policies = [f"--policy={name}" for name in ("model.zip", "bare.py:act", "seed?")]
    sweep = ["sweep", "--vary", "n_pairs=1,2", *policies, "--drops", 2, "--out", "sweep"]
    points = [json.loads(Path(f"sweep/points/{n}.json").read_text())["rows"] for n in (0, 1)]
    assert json.loads(d2d(*sweep, "--json").out)["rows"] == [
        row | {"own_marked": row["marked"], "used_model_gradients": False}
        for row in points[0] + points[1]
    ]
    assert "seed0 and other seeds" in d2d(*sweep).out
    Path("sweep/points/1.json").unlink()
    said = d2d(*sweep, code=2).err
    assert "sweep cannot go on" in said and "as_policy(PPO.load(path), env)" in said


def test_a_stored_curve_that_was_not_checked_is_not_called_own_link(root):
    stored = json.loads((root / "tests/stored/curve-v1/curve.json").read_text())
    stored.pop("checksum", None)
    Path("curve.json").write_text(json.dumps(stored | {"knows_check": "unchecked"}))
    assert (stored["knows"], Curve.load(Path("curve.json")).knows) == ("own link", "unchecked")


@pytest.fixture
def with_bare_watts(root, monkeypatch):
    monkeypatch.chdir(shutil.copytree(root / "tests/stored/v4/watts", "watts"))


@pytest.mark.slow
@pytest.mark.usefixtures("with_bare_watts", "blank_figures", "few_validation_drops")
def test_a_power_with_no_unit_stays_in_watts_where_it_was_stored(d2d):
    sweep = ["sweep", "--vary", "pair_max_power_w=10,20", "--policy", "dinkelbach", "--drops", 2]
    done = d2d(*sweep, "--out", "sweep", "--json")
    assert "Scoring 2 finished points again" in done.err
    assert {row["pair_max_power_w"] for row in json.loads(done.out)["rows"]} == {10, 20}
    assert "could be dBm or watts" in d2d(*sweep, "--out", "new", code=2).err
    assert not evaluate("policy", d2d_env.Scenario(pair_max_power_w="20 W"), 2).caution
    assert "steps in" in d2d("train", "--out", "unfinished", "--resume").out


@pytest.mark.usefixtures("with_bare_watts")
def test_a_curve_does_not_go_on_beside_a_corrected_rule():
    assert Curve.load(Path("curve/curve.json")).points
    curve = LearningCurve("curve", gymnasium.make("D2D/Pair-v1"), 2)
    with pytest.raises(d2d_env.InputError, match=r"dinkelbach here but dinkelbach of release 0\.4"):
        curve.add(100, lambda observation: np.zeros(3, np.float32))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["layouts", "losses", "stacked", "heights", "trace", "powers"])
def test_a_run_keeps_the_reading_of_a_file_that_it_did_not_declare(d2d, root, monkeypatch, name):
    monkeypatch.chdir(shutil.copytree(root / "tests/stored/v4/guessed", "guessed"))
    stored, again, said = repeated(d2d, name)
    assert "Every stored" in said
    for policy, row in stored.items():
        assert again[policy]["metrics"]["network_ee"]["mean"] == pytest.approx(
            row["metrics"]["network_ee"]["mean"], rel=1e-9
        )
    Path("again.json").write_text(d2d("bench", "--repeat", f"results-{name}.json", "--json").out)
    assert "Every stored value repeats" in d2d("bench", "--repeat", "again.json").err


@pytest.mark.slow
def test_and_so_does_a_training_run(d2d, root, monkeypatch):
    monkeypatch.chdir(shutil.copytree(root / "tests/stored/v4/guessed", "guessed"))
    said = d2d("train", "--out", "unfinished", "--resume", "--gains", "losses.npz").out
    assert "On its training data" in said


@pytest.mark.parametrize(
    ("finding", "metric", "change"),
    [
        ("pair outage falls by 20.2 points", "pair_outage", -0.202),
        ("network EE rises by 1.5% of the equilibrium's", "network_ee", 0.015),
    ],
)
@pytest.mark.parametrize("version", [4, 5])
def test_a_stored_row_gets_its_drift_from_its_note(version, finding, metric, change):
    note = (
        f"has not settled: its {finding} while it is scored. Give it more steps: "
        "--set max_cycles=150, or max_cycles=150 in Python."
    )
    row = {"policy": "mine", "centralised": False, "metric": "network_ee", "settling_note": note}
    (upgraded,) = upgraded_point({"version": version, "rows": [row]}, methods={})["rows"]
    drift = Drift(**upgraded["drift"])
    assert drift == (metric, pytest.approx(change), 150)
    assert f"{drift.finding} {drift.advice(also_for_python=True)}" == note
