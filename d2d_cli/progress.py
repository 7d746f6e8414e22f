"""Progress on standard error: a bar on a terminal, and else a line now and then, for long work.

The time left follows the mean pace so far. `bench` knows it after its first chunk of drops, so a
run of one chunk shows only the time taken.
"""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TaskProgressColumn, TextColumn
from rich.table import Column
from rich.text import Text

from d2d_cli.console import note, printable

_FIRST_LINE_S, _LINE_INTERVAL_S = 30, 10


class Forecast:
    """The time left, at the mean pace between the first mark and the latest.

    Marks are the points between which equal shares of the work take about equally long.
    """

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None  # Its time and share.
        self._end_s = -math.inf

    def mark(self, now_s: float, share_done: float) -> None:
        first_s, first_share = self._first = self._first or (now_s, share_done)
        if share_done > first_share:
            self._end_s = now_s + (now_s - first_s) * (1 - share_done) / (share_done - first_share)

    def seconds_left(self, now_s: float) -> float | None:
        """None until there is a pace to go by, and once the work is overdue."""
        return self._end_s - now_s if self._end_s > now_s else None


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class _Times(ProgressColumn):
    def __init__(self, forecast: Forecast) -> None:
        super().__init__(Column(no_wrap=True))
        self._forecast = forecast

    def render(self, task: Task) -> Text:
        left_s = self._forecast.seconds_left(time.monotonic())
        left = f", about {_duration(max(left_s, 1))} left" if left_s else ""
        return Text(_duration(task.elapsed or 0) + left)


def notes_on_progress() -> Callable[[str], None]:
    """Gives a `note` that keeps quiet, away from a terminal, until the work has proved long."""
    quiet_until_s = time.monotonic() + _FIRST_LINE_S * (not Console(stderr=True).is_terminal)
    return lambda message: note(message) if time.monotonic() >= quiet_until_s else None


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[..., None]]:
    """Yields `update(share_done, status, is_mark=True)`. See `Forecast` for marks.

    The display moves by the clock, since a single drop of a large network can take minutes.
    """
    console, is_done, forecast = Console(stderr=True), threading.Event(), Forecast()
    times = _Times(forecast)
    columns = (
        TextColumn("{task.description}", markup=False, table_column=Column()),
        BarColumn(12),
        TaskProgressColumn(),
    )
    bar = Progress(*columns, times, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task(label, total=None)

    def update(share_done: float, status: str, is_mark: bool = True) -> None:
        if is_mark:
            forecast.mark(time.monotonic(), share_done)
        bar.update(
            task, total=1.0, completed=share_done, description=printable(f"{label} {status}")
        )

    def write_lines() -> None:
        wait_s, state = _FIRST_LINE_S, bar.tasks[0]
        while not is_done.wait(wait_s):
            share = f"{state.completed:.0%} after " if state.total else ""
            note(f"{state.description.strip()}: {share}{times.render(state)}")
            wait_s = _LINE_INTERVAL_S

    if not console.is_terminal:
        threading.Thread(target=write_lines, daemon=True).start()
    try:
        with bar if console.is_terminal else contextlib.nullcontext():
            yield update
    finally:
        is_done.set()
