"""The speed scripts' shared tools: taking turns, timing a command, and printing a table."""

import contextlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

N_TURNS = 15


class CommandCost(NamedTuple):
    """The wall time and the peak memory of one command."""

    seconds: float
    peak_mb: float


def show_row(*cells: str) -> None:
    """Print one row of a Markdown table, for refill.py to read. The first row is the header."""
    row = " | ".join(cells)
    print(f"| {row} |", flush=True)


def describe_ratios(ratios: Sequence[float], decimals: int) -> str:
    """Return the ratios as text, in the form "median (lowest to highest)"."""
    median = statistics.median(ratios)
    return f"{median:.{decimals}f} ({min(ratios):.{decimals}f} to {max(ratios):.{decimals}f})"


def describe_rate(per_second: Sequence[float]) -> str:
    """Return the median rate as text, to 2 significant digits since shared machines are noisy."""
    median = statistics.median(per_second)
    rounded = float(f"{median:.2g}")
    return f"{rounded:,.0f}"


def take_turns(
    first: Callable[[], float], second: Callable[[], float]
) -> tuple[np.ndarray, np.ndarray]:
    """Call two measurements alternately, and return the results of each, (turns,).

    An extra turn comes first, to warm up both sides, and is not counted.
    """
    first()
    second()

    first_results = []
    second_results = []
    for _ in range(N_TURNS):
        first_results.append(first())
        second_results.append(second())
    return np.array(first_results), np.array(second_results)


@contextlib.contextmanager
def on_one_core() -> Iterator[None]:
    """Pin this process, and any that it starts, to one core, where the system allows that.

    Otherwise the two sides of a race could run on different cores, whose speeds differ on a shared
    host.
    """
    if not hasattr(os, "sched_setaffinity"):
        yield
        return

    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def command_cost(*arguments: str, **variables: str) -> CommandCost:
    """Run `d2d` with these arguments and environment variables, and return what it cost.

    The peak memory that the system reports is never less than the memory of the calling process.
    """
    started_s = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "d2d_cli", *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | variables,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        command = " ".join(arguments)
        sys.exit(f"d2d {command} failed.")

    bytes_per_unit = 1 if sys.platform == "darwin" else 1024  # macOS counts bytes, and Linux KiB.
    peak_mb = usage.ru_maxrss * bytes_per_unit / 1e6
    return CommandCost(seconds=time.perf_counter() - started_s, peak_mb=peak_mb)
