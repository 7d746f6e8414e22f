"""What the speed scripts share."""

import contextlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence

N_TURNS = 15


def show_row(*cells: str) -> None:
    """Of the table that a script prints, the header first. refill.py reads these lines."""
    print(f"| {' | '.join(cells)} |", flush=True)


def describe_ratios(ratios: Sequence[float], decimals: int) -> str:
    """The median, the lowest and the highest."""
    median, low, high = statistics.median(ratios), min(ratios), max(ratios)
    return f"{median:.{decimals}f} ({low:.{decimals}f} to {high:.{decimals}f})"


def describe_rate(per_second: Sequence[float]) -> str:
    """The median, to the two digits that a shared machine can give."""
    return f"{float(f'{statistics.median(per_second):.2g}'):,.0f}"


@contextlib.contextmanager
def on_one_core() -> Iterator[None]:
    """Two processes on two cores would also compare the cores, which differ on a shared host."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def command_cost(*arguments: str, **variables: str) -> tuple[float, float]:
    """The seconds and the peak MB of one `d2d` command. The peak is at least this process's."""
    started_s, quiet = time.perf_counter(), subprocess.DEVNULL
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "d2d_cli", *arguments],
        stdout=quiet,
        stderr=quiet,
        env=os.environ | variables,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"d2d {' '.join(arguments)} failed.")
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return time.perf_counter() - started_s, peak_mb
