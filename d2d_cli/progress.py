"""Showing progress on standard error.

A terminal shows a bar. A file or a pipe gets a line at intervals, once the work has run for
`_FIRST_LINE_S` seconds.
"""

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


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float, str], None]]:
    """Show the progress of a `with` block. Yield `update(share_done, status)` for it to call.

    The display also refreshes on a timer, since a single drop of a large network can take minutes.
    """
    console = Console(stderr=True)
    bar = _new_bar(console)
    task = bar.add_task(label, total=None)

    def update(share_done: float, status: str) -> None:
        description = printable(f"{label} {status}")
        bar.update(task, total=1.0, completed=share_done, description=description)

    with bar if console.is_terminal else _writing_lines(bar):
        yield update


def _new_bar(console: Console) -> Progress:
    return Progress(
        TextColumn("{task.description}", markup=False, table_column=Column()),
        BarColumn(bar_width=12),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
        console=console,
        # Updates can be minutes apart, so estimate the time left from all of them.
        speed_estimate_period=math.inf,
        transient=True,
        redirect_stdout=False,
    )


@contextlib.contextmanager
def _writing_lines(bar: Progress) -> Iterator[None]:
    """While the block runs, print the bar's state at intervals from a background thread."""
    block_has_ended = threading.Event()

    def write_lines() -> None:
        wait_s = _FIRST_LINE_S
        while not block_has_ended.wait(wait_s):
            note(progress_line(bar.tasks[0]))
            wait_s = _LINE_INTERVAL_S

    threading.Thread(target=write_lines, daemon=True).start()
    try:
        yield
    finally:
        block_has_ended.set()


def progress_line(task: Task) -> str:
    """Return the bar's state as one line of text, such as "Scoring: 38% after 0:15:00"."""
    line = f"{task.description.strip()}: "
    if task.total:
        line += f"{task.completed:.0%} after "
    line += str(TimeElapsedColumn().render(task))
    if task.time_remaining:
        line += f", about {TimeRemainingColumn().render(task)} left"
    return line


def make_progress_note() -> Callable[[str], None]:
    """Return a function that prints progress notes.

    Unless standard error is a terminal, the function discards notes for the first `_FIRST_LINE_S`
    seconds after this call.
    """
    quiet_s = 0 if Console(stderr=True).is_terminal else _FIRST_LINE_S
    quiet_until_s = time.monotonic() + quiet_s

    def note_unless_quiet(message: str) -> None:
        if time.monotonic() >= quiet_until_s:
            note(message)

    return note_unless_quiet
