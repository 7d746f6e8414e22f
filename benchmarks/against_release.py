"""Time the current code against a release, to show what a change costs. The two run alternately.

    python against_release.py steps | scoring | default | report | commands [COMMIT of a release]

The default release is 0.4.
"""

import contextlib
import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from timing import (
    CommandCost,
    command_cost,
    describe_rate,
    describe_ratios,
    on_one_core,
    show_row,
    take_turns,
)
from workloads import SCORING, WORKLOADS

ROOT = Path(__file__).parents[1]
RELEASES_BY_COMMIT = {"ee65018": "0.2", "a640b71": "0.3", "d6dc555": "0.4"}
RELEASE_COMMIT = sys.argv[2] if len(sys.argv) > 2 else "d6dc555"
RELEASE_NAME = RELEASES_BY_COMMIT.get(RELEASE_COMMIT, RELEASE_COMMIT)

# Each command is a preset, and further options for `d2d bench`.
COMMANDS = (
    ("paper", ["--policy", "dinkelbach", "--drops", "200000"]),
    ("multi-cell", ["--objective", "ee"]),
    ("downlink", ["--objective", "rate"]),
)


@contextlib.contextmanager
def unpacked_release() -> Iterator[Path]:
    """Yield a temporary folder that holds the release's source."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE_COMMIT], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def import_variables(root: Path) -> dict[str, str]:
    """Return the environment variables that make Python import the packages under `root`."""
    folders = (root, root / "baselines", root / "train")
    return {"PYTHONPATH": os.pathsep.join(map(str, folders))}


def start_worker(root: Path) -> subprocess.Popen[str]:
    """Start a process that runs the current workloads.py on the packages under `root`."""
    return subprocess.Popen(
        [sys.executable, str(ROOT / "benchmarks/workloads.py")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | import_variables(root),
    )


def measure_rate(worker: subprocess.Popen[str], workload: str) -> float:
    """Have the worker run a workload once, and return its rate per second."""
    print(workload, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


@on_one_core()
def race_workloads(workloads: Iterable[str], release_root: Path) -> None:
    """Print the rate of each named workload, and that rate divided by the release's rate."""
    show_row("Work", "Per second", f"Speed over {RELEASE_NAME}'s")
    with start_worker(ROOT) as current_worker, start_worker(release_root) as release_worker:
        for workload in workloads:
            current_rates, release_rates = take_turns(
                functools.partial(measure_rate, current_worker, workload),
                functools.partial(measure_rate, release_worker, workload),
            )
            ratios = describe_ratios(current_rates / release_rates, decimals=2)
            show_row(workload, describe_rate(current_rates), ratios)


def run_both(
    release_root: Path, *arguments: str, **variables: str
) -> tuple[CommandCost, CommandCost]:
    """Run a `d2d` command with the current code and then the release, and return both costs.

    Unless `variables` sets `NUMBA_CACHE_DIR`, each run starts with no compiled kernels.
    """
    with tempfile.TemporaryDirectory() as empty_cache:
        variables = {"NUMBA_CACHE_DIR": empty_cache} | variables
        current = command_cost(*arguments, **import_variables(ROOT), **variables)
        release = command_cost(*arguments, **import_variables(release_root), **variables)
    return current, release


def time_both(
    release_root: Path, arguments: Sequence[str], variables: dict[str, str], n_turns: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return a command's time in seconds on each turn, for the current code and the release."""
    turns = [run_both(release_root, *arguments, **variables) for _ in range(n_turns)]
    current_s = np.array([current.seconds for current, _ in turns])
    release_s = np.array([release.seconds for _, release in turns])
    return current_s, release_s


def race_default(release_root: Path) -> None:
    """Print the time of a bare `d2d bench`, in which each side scores its own default policies."""
    show_row("`d2d bench`", "Time", f"Time over {RELEASE_NAME}'s")
    with tempfile.TemporaryDirectory() as cache:
        cached = {"NUMBA_CACHE_DIR": cache}
        run_both(release_root, "bench", **cached)  # This run fills the cache.

        for label, variables in (("First start", {}), ("Later starts", cached)):
            current_s, release_s = time_both(release_root, ["bench"], variables, n_turns=5)
            ratios = describe_ratios(current_s / release_s, decimals=2)
            show_row(label, f"{np.median(current_s):.1f} s", ratios)


def race_report(release_root: Path) -> None:
    """Print the time of a `d2d bench` that writes its report."""
    show_row("Command", "Time", f"Time over {RELEASE_NAME}'s")
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as report_folder:
        arguments = ["bench", "--out", report_folder]
        cached = {"NUMBA_CACHE_DIR": cache}
        run_both(release_root, *arguments, **cached)  # This run fills the cache.
        current_s, release_s = time_both(release_root, arguments, cached, n_turns=7)

    ratios = describe_ratios(current_s / release_s, decimals=2)
    show_row("`d2d bench --out`", f"{np.median(current_s):.0f} s", ratios)


def default_policies(root: Path, preset: str) -> list[str]:
    """Return the policies that the code under `root` scores on a preset if none is named."""
    program = "import sys, d2d_baselines; print(*d2d_baselines.policy_names(sys.argv[1]))"
    printed = subprocess.check_output(
        [sys.executable, "-P", "-c", program, preset],
        env=os.environ | import_variables(root),
        text=True,
    )
    return printed.split()


def race_commands(release_root: Path) -> None:
    """Print the time and the peak memory of each of the `COMMANDS`, on one thread."""
    show_row(
        "`d2d bench`", "Time", f"Speed over {RELEASE_NAME}'s", f"Peak MB, ours / {RELEASE_NAME}'s"
    )
    for preset, options in COMMANDS:
        arguments = ["bench", "--scenario", preset]
        if "--policy" not in options:
            # Both sides score the release's default policies, so that they do the same work.
            arguments += [f"--policy={name}" for name in default_policies(release_root, preset)]
        arguments += options

        with tempfile.TemporaryDirectory() as cache:
            variables = {"NUMBA_CACHE_DIR": cache, "NUMBA_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
            run_both(release_root, *arguments, "--drops", "2", **variables)  # This fills the cache.
            current, release = run_both(release_root, *arguments, **variables)

        command = " ".join(["--scenario", preset, *options])
        show_row(
            f"`{command}`, one thread",
            f"{current.seconds:.0f} s",
            f"{release.seconds / current.seconds:.2f}",
            f"{current.peak_mb:.0f} / {release.peak_mb:.0f}",
        )


def main() -> None:
    races = {
        "steps": functools.partial(race_workloads, WORKLOADS),
        "scoring": functools.partial(race_workloads, SCORING),
        "default": race_default,
        "report": race_report,
        "commands": race_commands,
    }
    with unpacked_release() as release_root:
        race = races[sys.argv[1]]
        race(release_root)


if __name__ == "__main__":
    main()
