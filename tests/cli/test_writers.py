"""Each writer has its output to itself, and checks the files that it goes on from."""

import gc
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import d2d_baselines
import d2d_train
from d2d_baselines.policies.trained.folder import read_progress
from d2d_env import InputError
from d2d_env.files.output import claim_file, claim_folder

SWEEP = ("sweep", "--policy", "random", "--drops", 2, "--out", "s", "--vary")


@pytest.mark.parametrize(
    "command",
    ["bench", "paper", "train", "sweep --vary n_pairs=2,3", "curves --run ppo-selfish"],
)
def test_a_command_is_refused_where_another_writes(d2d, command):
    with claim_folder(Path("out"), "sweep"):
        assert "Another run is writing out" in d2d(*command.split(), "--out", "out", code=2).err


@pytest.mark.parametrize("command", ["export a.npz", "run a.png", "scenario a.toml"])
def test_a_single_file_has_one_writer_too(d2d, command):
    word, name = command.split()
    with claim_file(Path(name), "other"):
        assert "Another run is writing" in d2d(word, "--out", name, code=2).err


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_a_changed_or_foreign_point_is_named(d2d):
    d2d(*SWEEP, "n_pairs=2,3")
    shutil.copy("s/points/0.json", "s/points/1.json")
    assert "1.json is of another sweep" in d2d(*SWEEP, "n_pairs=2,3", code=2).err
    Path("s/points/1.json").unlink()
    point = json.loads(Path("s/points/0.json").read_text())
    point["rows"][0]["mean"] += 1
    Path("s/points/0.json").write_text(json.dumps(point))
    assert "0.json was damaged or edited" in d2d(*SWEEP, "n_pairs=2,3", code=2).err
    Path("s/points/0.json").unlink()
    d2d(*SWEEP, "n_pairs=2,3")


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize("values", ["2,-1", "-2,-1"])
def test_a_sweep_that_lacks_points_says_so_in_its_folder(d2d, values):
    d2d(*SWEEP, f"n_pairs={values}", code=1)
    assert "n_pairs=-1" in Path("s/FAILED.txt").read_text()


@pytest.mark.slow
def test_a_curve_has_one_process_and_a_checksum(tmp_path):
    arguments = f"{str(tmp_path)!r}, 'paper', 2, actions_per_step=1"
    other = f"import d2d_baselines; d2d_baselines.LearningCurve({arguments}).add(9, 'random')"
    curves = [d2d_baselines.LearningCurve(tmp_path, "paper", 2, actions_per_step=1) for _ in "ab"]
    for steps in range(2):
        curves[steps].add(steps, "random")
    with pytest.raises(InputError, match="A newer LearningCurve"):
        curves[0].add(5, "random")
    done = subprocess.run(
        [sys.executable, "-c", other], capture_output=True, text=True, check=False
    )
    assert "Another run is writing" in done.stderr
    curves.clear()
    gc.collect()
    assert [path.name for path in tmp_path.iterdir()] == ["curve.json"]
    file = tmp_path / "curve.json"
    file.write_text(file.read_text().replace('"steps": 1,', '"steps": 7,'))
    with pytest.raises(InputError, match="checksum differs"):
        d2d_baselines.LearningCurve(tmp_path, "paper", 2, actions_per_step=1).add(9, "random")


def stop(*_):
    raise KeyboardInterrupt


@pytest.mark.slow
def test_a_damaged_checkpoint_is_refused(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        d2d_train.train(tmp_path, steps=1, on_progress=stop)
    content = (file := tmp_path / "checkpoint.safetensors").read_bytes()
    for damaged in (
        content[:-5000] + bytes(4096) + content[-904:],
        content.replace(b'n_rounds_done\\": 1', b'n_rounds_done\\": 0'),
    ):
        file.write_bytes(damaged)
        with pytest.raises(InputError, match="checksum differs"):
            d2d_train.train(tmp_path, resume=True)


@pytest.mark.slow
def test_training_goes_on_while_a_spreadsheet_holds_its_log(tmp_path, monkeypatch):
    move, log = Path.replace, tmp_path / "progress.csv"

    def as_on_windows(source, target):
        if log in (source, target) and log.exists():
            raise PermissionError(13, "In use", str(source), None, str(target))
        return move(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.warns(UserWarning, match="the log goes on in progress-latest.csv"):
        d2d_train.train(tmp_path, steps=1)
    assert (tmp_path / "policy.json").exists()
    assert read_progress(tmp_path)[-1]["steps"] > 0
    with (tmp_path / "progress-latest.csv").open("a") as file:
        file.write("\n")
    with pytest.warns(UserWarning, match="has changed since training"):
        read_progress(tmp_path)
