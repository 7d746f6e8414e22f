"""Progress on standard error: a bar on a terminal, and else a line now and then, for long work."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    Task,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from rich.table import Column

from d2d_cli.console import note, printable

_FIRST_LINE_S = 30
_LINE_INTERVAL_S = 10


def notes_on_progress() -> Callable[[str], None]:
    """Return a `note` that keeps quiet, away from a terminal, until the work has proved long."""
    quiet_until_s = time.monotonic() + _FIRST_LINE_S * (not Console(stderr=True).is_terminal)
    return lambda message: note(message) if time.monotonic() >= quiet_until_s else None


def describe(task: Task) -> str:
    """Return the line that stands in for the bar."""
    share = f"{task.completed:.0%} after " if task.total else ""
    left = f", about {TimeRemainingColumn().render(task)} left" if task.time_remaining else ""
    return f"{task.description.strip()}: {share}{TimeElapsedColumn().render(task)}{left}"


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float, str], None]]:
    """Show the work of a block, which calls the yielded `update(share_done, status)`.

    The display moves by the clock, since a single drop of a large network can take minutes.
    """
    console = Console(stderr=True)
    bar = Progress(
        TextColumn("{task.description}", markup=False, table_column=Column()),
        BarColumn(12),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
        console=console,
        speed_estimate_period=math.inf,  # Parts of the work can be minutes apart.
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task(label, total=None)
    is_done = threading.Event()

    def update(share_done: float, status: str) -> None:
        description = printable(f"{label} {status}")
        bar.update(task, total=1.0, completed=share_done, description=description)

    def write_lines() -> None:
        wait_s = _FIRST_LINE_S
        while not is_done.wait(wait_s):
            note(describe(bar.tasks[0]))
            wait_s = _LINE_INTERVAL_S

    if not console.is_terminal:
        threading.Thread(target=write_lines, daemon=True).start()
    try:
        with bar if console.is_terminal else contextlib.nullcontext():
            yield update
    finally:
        is_done.set()
