"""One writer at a time, files that change together, and nothing of the user's destroyed."""

import errno
import itertools
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import d2d_env
from d2d_env import InputError
from d2d_env.files.output import claim_file, claim_folder

INCOMPLETE_FILE = "INCOMPLETE-report.txt"
OLD = {"a.csv": "old", "b.pdf": "old", "c.pdf": "old"}
NEW = {"a.csv": "new", "b.pdf": "new"}
KILLED_AT_A_MOVE = """
import os, pathlib, sys
from d2d_env.files.output import claim_folder
for n_moves in range(12):
    if os.fork() == 0:
        moves = iter(range(99))
        move = pathlib.Path.replace
        def move_or_die(source, target):
            if next(moves) == n_moves:
                os._exit(9)
            return move(source, target)
        pathlib.Path.replace = move_or_die
        with claim_folder(pathlib.Path(sys.argv[1], str(n_moves)), "report") as out:
            out.write({"a.csv": "new", "b.pdf": "new"}, withdrawn=["c.pdf"])
        os._exit(0)
    os.wait()
"""


def write(folder, files, owner="report"):
    with claim_folder(folder, owner) as out:
        out.write(files, withdrawn=["c.pdf"])


def visible(folder):
    """Return the text of each file that is not hidden, by name."""
    return {path.name: path.read_text() for path in folder.glob("[!.]*")}


def test_a_withdrawn_name_is_free_for_a_users_file(tmp_path):
    write(tmp_path, OLD)
    write(tmp_path, NEW)
    (tmp_path / "c.pdf").write_text("mine")
    write(tmp_path, NEW)
    assert visible(tmp_path) == NEW | {"c.pdf": "mine"}


def test_a_second_writer_is_refused_until_the_first_ends(tmp_path):
    with claim_folder(tmp_path, "sweep"), pytest.raises(InputError, match="Another run is writing"):
        write(tmp_path, NEW)
    write(tmp_path, NEW)
    assert {path.name for path in tmp_path.iterdir()} == {*NEW, ".d2d-written.json"}


def test_other_files_of_a_folder_may_be_written_meanwhile(tmp_path):
    gains = d2d_env.draw_gains("paper", 1, seed=0)
    with claim_file(tmp_path / "a.npz", "export"):
        d2d_env.export_drops(tmp_path / "b.npz", "paper", gains)
        with pytest.raises(InputError, match=r"Another run is writing .*a\.npz"):
            d2d_env.export_drops(tmp_path / "a.npz", "paper", gains)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
@pytest.mark.filterwarnings("error")
def test_a_kill_at_any_moment_mixes_nothing_and_blocks_no_one(tmp_path):
    folders = [tmp_path / str(n) for n in range(12)]
    for folder in folders:
        write(folder, OLD)
        write(folder, {"x.csv": "of an earlier run"}, "curves")
    subprocess.run([sys.executable, "-c", KILLED_AT_A_MOVE, tmp_path], check=True)

    states = []
    for folder in folders:
        write(folder, {"x.csv": "", "y.csv": ""}, "curves")  # It must leave the mark alone.
        files = {name: text for name, text in visible(folder).items() if text}
        is_marked = bool(files.pop(INCOMPLETE_FILE, ""))
        assert len(set(files.values())) <= 1
        assert is_marked or files in (OLD, NEW)
        states.append("marked" if is_marked else files["a.csv"])

        write(folder, NEW)
        names = {path.name for path in folder.iterdir()}
        assert names == {*NEW, "x.csv", "y.csv", ".d2d-written.json"}

    assert [state for state, _ in itertools.groupby(states)] == ["old", "marked", "new"]


@pytest.mark.parametrize("n_moves", range(2))
def test_a_single_file_stays_ours_wherever_its_writer_is_stopped(tmp_path, monkeypatch, n_moves):
    write(tmp_path, {"a.csv": "old"})
    moves = itertools.count()
    move = Path.replace

    def move_or_exit(source, target):
        if next(moves) == n_moves:
            sys.exit()
        return move(source, target)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Path, "replace", move_or_exit)
        write(tmp_path, {"a.csv": "lost"})
    write(tmp_path, {"a.csv": "new"})
    assert visible(tmp_path) == {"a.csv": "new"}


@pytest.mark.parametrize("n_moves", range(1, 7))  # The list goes first.
@pytest.mark.parametrize("error", [KeyboardInterrupt(), PermissionError(errno.EACCES, "In use")])
def test_an_interrupted_write_leaves_the_old_files(tmp_path, monkeypatch, n_moves, error):
    write(tmp_path, OLD)
    moves = itertools.count()
    move = Path.replace

    def failing_once(source, target):
        if next(moves) == n_moves:
            raise error
        return move(source, target)

    monkeypatch.setattr(Path, "replace", failing_once)
    with pytest.raises((KeyboardInterrupt, InputError)):
        write(tmp_path, NEW)
    assert visible(tmp_path) == OLD
    write(tmp_path, NEW)
    assert visible(tmp_path) == NEW


@pytest.mark.filterwarnings("error")
def test_ctrl_c_waits_until_a_file_and_its_entry_are_both_in_place(tmp_path, monkeypatch, request):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    move = Path.replace

    def move_and_press_ctrl_c(source, target):
        move(source, target)
        signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", move_and_press_ctrl_c)
        write(tmp_path, {"a.csv": "old"})
    write(tmp_path, {"a.csv": "new"})
    assert visible(tmp_path) == {"a.csv": "new"}


def test_edited_files_and_those_of_another_command_stay_where_they_are(tmp_path):
    write(tmp_path, {"a.csv": "the paper's"}, owner="paper")
    write(tmp_path, {"b.pdf": "old", "c.pdf": "old"})
    (tmp_path / "c.pdf").write_text("edited")
    with pytest.raises(InputError, match=r"Cannot write over \S*a\.csv, \S*c\.pdf:"):
        write(tmp_path, NEW)
    assert visible(tmp_path) == {"a.csv": "the paper's", "b.pdf": "old", "c.pdf": "edited"}


def test_an_export_replaces_only_an_export(tmp_path):
    path = tmp_path / "drops.npz"
    np.savez(path, measured=np.ones(3))
    gains = d2d_env.draw_gains("paper", 2, seed=0)
    with pytest.raises(InputError, match=r"Cannot write over \S*drops\.npz"):
        d2d_env.export_drops(path, "paper", gains)
    assert list(np.load(path)) == ["measured"]

    for n_drops in (1, 2):
        d2d_env.export_drops(tmp_path / "ours.npz", "paper", gains[:n_drops])
    assert len(np.load(tmp_path / "ours.npz")["gains"]) == 2


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_disk_without_locks_is_written_with_a_warning(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    (tmp_path / ".d2d.lock").write_text("123\nanother-node\n")  # As a killed job left it.
    with pytest.warns(UserWarning, match="Cannot lock"):
        write(tmp_path, NEW)
    assert visible(tmp_path) == NEW
