"""Each example runs in the virtual environment of its library, under `make test-integrations`."""

import json
import re
import subprocess
import sys

import pytest

from support import run_example

# Ray probes outside addresses as it starts, so it gets a network with loopback alone. Linux only.
OFFLINE = ["unshare", "--net", "--map-root-user", "sh", "-c", 'ip link set lo up && exec "$@"', "-"]
LIBRARIES = ("supersuit", "torchrl", "rllib", "agilerl", "skrl", "tianshou")


@pytest.mark.parametrize(
    ("script", "python"),
    [
        ("by_hand", sys.executable),
        *((f"with_{name}", f".venv-{name}/bin/python") for name in LIBRARIES),
    ],
)
def test_examples_end_with_less_regret(root, tmp_path, monkeypatch, script, python):
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    command = [*OFFLINE, root / python, root / f"train/examples/{script}.py"]
    regrets = run_example(command, tmp_path)

    results_folder = root / "runs/libraries"  # For the table that `make libraries` refills.
    results_folder.mkdir(parents=True, exist_ok=True)
    (results_folder / f"{script}.json").write_text(json.dumps(regrets))


def python_of(root, library, *arguments):
    """Run the Python of that library's virtual environment, and assert that it succeeds."""
    command = [root / f".venv-{library}/bin/python", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
    return done


def test_benchmarl_raises_its_return(root):
    log = python_of(root, "benchmarl", root / "train/examples/with_benchmarl.py").stderr
    returns = [float(value) for value in re.findall(r"mean return = ([\d.]+)", log)]
    assert returns[-1] > 1.1 * returns[0]


@pytest.mark.parametrize("library", ["torchrl", "benchmarl"])
def test_the_batched_torchrl_view(root, library):
    python_of(root, library, root / "tests/integrations/check_torchrl_view.py")


def test_supersuits_frame_skip_and_forked_copies(root):
    python_of(root, "supersuit", root / "tests/integrations/check_supersuit.py")


def test_an_install_from_a_git_url_runs_without_torch(root, tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True)
        return done.stdout

    run(sys.executable, "-m", "venv", "new")
    run("new/bin/pip", "install", f"git+{root.as_uri()}")
    assert "torch" not in run("new/bin/pip", "freeze")
    assert "ppo-team" in run("new/bin/d2d", "bench", "--out", "report")
    assert (tmp_path / "report/report.html").exists()
