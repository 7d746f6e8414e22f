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
from d2d_baselines.policies.trained.progress import read_progress
from d2d_cli.report.bench_report import REPORT_FILES
from d2d_cli.report.paper_report import STUDY_FILES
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


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("bench --positions drop.csv --out .", "drop.csv"),
        ("paper --out .", "fig2.png"),
        ("curves --run missing --out .", "curves.csv"),
        ("export --out a.npz", "a.npz"),
        ("run --out a.png", "a.png"),
    ],
)
def test_a_users_file_in_the_way_is_refused_before_any_work(d2d, monkeypatch, command, name):
    monkeypatch.delattr("d2d_env.channels.source.DropSource.start")
    Path(name).write_text("mine")
    assert f"Cannot write over {name}:" in d2d(*command.split(), code=2).err
    assert {path.name: path.read_text() for path in Path().iterdir()} == {name: "mine"}


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_the_names_that_are_checked_cover_those_that_are_written(d2d):
    for command, checked in (("bench", REPORT_FILES), ("paper", ("paper.json", *STUDY_FILES))):
        d2d(command, "--drops", 2, "--out", command)
        assert {path.name for path in Path(command).glob("[!.]*")} == set(checked)


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_a_sweep_with_an_edited_table_scores_nothing(d2d):
    d2d(*SWEEP, "n_pairs=2,3")
    Path("s/points/1.json").unlink()
    Path("s/sweep.csv").write_text("mine")
    assert "Cannot write over s/sweep.csv" in d2d(*SWEEP, "n_pairs=2,3", code=2).err
    assert not Path("s/points/1.json").exists()


@pytest.mark.parametrize("name", ["sweep.json", "notes.txt"])
def test_a_new_sweep_names_the_file_in_its_folder(d2d, name):
    Path("s").mkdir()
    Path("s", name).write_text("{}")
    said = d2d(*SWEEP, "n_pairs=2,3", code=2).err
    assert name in said and "hoose another" in said


def test_a_sweep_with_no_valid_point_claims_no_folder(d2d):
    assert "max_cycles" in d2d(*SWEEP, "max_cycles=5000,6000", code=2).err
    assert not Path("s").exists()


def test_another_librarys_log_is_not_taken_for_ours(d2d):
    Path("progress.csv").write_text("time/fps,time/total_timesteps\n900,2048\n")
    said = d2d("curves", "--run", "mine=.", code=2).err
    assert "has no learning curve" in said and "CurveCallback" in said


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no full device")
@pytest.mark.parametrize("words", ["scenario paper", "scenario", "bench --policy random --json"])
def test_a_full_disk_beneath_standard_output_is_one_line(words):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "d2d_cli", *words.split()]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert (done.returncode, done.stderr) == (2, "Error: No space left on device.\n")


@pytest.mark.slow
@pytest.mark.usefixtures("few_validation_drops")
def test_a_failed_write_for_tensorboard_is_one_line(d2d, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("tensorboard.summary.writer.record_writer.RecordWriter.write", fail)
    said = d2d("train", "--steps", 1, "--out", "run", code=2).err
    assert "Cannot write run/tensorboard/events" in said and "No space left" in said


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
def test_a_sweep_that_lacks_points_says_so_in_its_folder(d2d):
    d2d(*SWEEP, "n_pairs=2,-1", code=1)
    assert "n_pairs=-1" in Path("s/FAILED.txt").read_text()


@pytest.mark.slow
def test_a_curve_has_one_process_and_a_checksum(tmp_path):
    arguments = f"{str(tmp_path)!r}, 'paper', 2, actions_per_step=1"
    other = f"import d2d_baselines; d2d_baselines.LearningCurve({arguments}).add(9, 'random')"
    curves = [
        d2d_baselines.LearningCurve(tmp_path, "paper", 2, actions_per_step=1) for _ in range(2)
    ]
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

    file = tmp_path / "checkpoint.safetensors"
    content = file.read_bytes()
    for damaged in (
        content[:-5000] + bytes(4096) + content[-904:],
        content.replace(b'n_rounds_done\\": 1', b'n_rounds_done\\": 0'),
    ):
        file.write_bytes(damaged)
        with pytest.raises(InputError, match="checksum differs"):
            d2d_train.train(tmp_path, resume=True)


@pytest.mark.slow
def test_training_goes_on_while_a_spreadsheet_holds_its_log(tmp_path, monkeypatch):
    move = Path.replace
    log = tmp_path / "progress.csv"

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
