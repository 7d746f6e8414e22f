"""To see what a change costs: this code and a release, by default 0.4, take turns in one run.

python against_release.py steps | scoring | default | report | commands [COMMIT of a release]
"""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from timing import N_TURNS, command_cost, describe_rate, describe_ratios, on_one_core, show_row
from workloads import SCORING, WORKLOADS

RELEASE = sys.argv[2] if sys.argv[2:] else "d6dc555"
ITS_NAME = {"ee65018": "0.2", "a640b71": "0.3", "d6dc555": "0.4"}.get(RELEASE, RELEASE)
ROOT = Path(__file__).parents[1]
# Each command scores the rows that the release lists unasked.
LIST_ROWS = "import sys, d2d_baselines; print(*d2d_baselines.policy_names(sys.argv[1]))"


def importing(root: Path) -> dict[str, str]:
    return {"PYTHONPATH": os.pathsep.join(str(root / part) for part in ("", "baselines", "train"))}


@contextlib.contextmanager
def released_code() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


@on_one_core()
def race_workloads(names: Iterable[str], released: Path) -> None:
    command, pipe = [sys.executable, str(ROOT / "benchmarks/workloads.py")], subprocess.PIPE

    def start(root: Path) -> subprocess.Popen[str]:
        variables = os.environ | importing(root)
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=variables)

    def rate(worker: subprocess.Popen[str], name: str) -> float:
        print(name, file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    show_row("Work", "Per second", f"Speed over {ITS_NAME}'s")
    with start(ROOT) as ours, start(released) as theirs:
        for name in names:
            turns = np.array([(rate(ours, name), rate(theirs, name)) for _ in range(1 + N_TURNS)])
            now, then = turns[1:].T  # The first turn warms up.
            show_row(name, describe_rate(now), describe_ratios(now / then, decimals=2))


def costs(released: Path, *words: str, **variables: str) -> list[tuple[float, float]]:
    """Ours, and then theirs. With no cache among the variables, each run is a first start."""
    with tempfile.TemporaryDirectory() as empty:
        cached = {"NUMBA_CACHE_DIR": empty} | variables
        return [command_cost(*words, **importing(root), **cached) for root in (ROOT, released)]


def race_default(released: Path) -> None:
    """Each side scores the rows that it prints unasked."""
    show_row("`d2d bench`", "Time", f"Time over {ITS_NAME}'s")
    with tempfile.TemporaryDirectory() as cache:
        costs(released, "bench", NUMBA_CACHE_DIR=cache)
        for label, variables in (("First start", {}), ("Later starts", {"NUMBA_CACHE_DIR": cache})):
            turns = np.array([costs(released, "bench", **variables) for _ in range(5)])
            now_s, then_s = turns[..., 0].T
            show_row(label, f"{np.median(now_s):.1f} s", describe_ratios(now_s / then_s, 2))


def race_report(released: Path) -> None:
    show_row("Command", "Time", f"Time over {ITS_NAME}'s")
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as out:
        turns = [costs(released, "bench", "--out", out, NUMBA_CACHE_DIR=cache) for _ in range(8)]
    now_s, then_s = np.array(turns)[1:, :, 0].T  # The first turn compiles.
    show_row("`d2d bench --out`", f"{np.median(now_s):.0f} s", describe_ratios(now_s / then_s, 2))


def race_commands(released: Path) -> None:
    show_row("`d2d bench`", "Time", f"Speed over {ITS_NAME}'s", f"Peak MB, ours / {ITS_NAME}'s")
    for preset, *options in (
        ("paper", "--policy", "dinkelbach", "--drops", "200000"),
        ("multi-cell", "--objective", "ee"),
        ("downlink", "--objective", "rate"),
    ):
        rows = subprocess.check_output(
            [sys.executable, "-P", "-c", LIST_ROWS, preset],
            env=os.environ | importing(released),
            text=True,
        )
        policies = [] if "--policy" in options else [f"--policy={name}" for name in rows.split()]
        words = ["bench", "--scenario", preset, *policies, *options]
        with tempfile.TemporaryDirectory() as cache:
            variables = {"NUMBA_CACHE_DIR": cache, "NUMBA_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
            costs(released, *words, "--drops", "2", **variables)  # Compiles what it needs.
            (now_s, now_mb), (then_s, then_mb) = costs(released, *words, **variables)
        label = f"`{' '.join(['--scenario', preset, *options])}`, one thread"
        show_row(label, f"{now_s:.0f} s", f"{then_s / now_s:.2f}", f"{now_mb:.0f} / {then_mb:.0f}")


if __name__ == "__main__":
    with released_code() as released:
        if sys.argv[1] == "default":
            race_default(released)
        elif sys.argv[1] == "report":
            race_report(released)
        elif sys.argv[1] == "commands":
            race_commands(released)
        else:
            race_workloads({"steps": WORKLOADS, "scoring": SCORING}[sys.argv[1]], released)
