"""Progress on standard error: a bar on a terminal, and else an occasional line."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, Task, TaskProgressColumn, TextColumn
from rich.text import Text

from d2d_cli.console import note, printable

_FIRST_LINE_S, _LINE_INTERVAL_S = 2, 10


class Forecast:
    """The time left, from marks between which equal shares of the work take about equally long."""

    def __init__(self) -> None:
        self._marks: list[tuple[float, float]] = []  # The time and share: first, second and last.

    def mark(self, now_s: float, share_done: float) -> None:
        if not self._marks or share_done > self._marks[-1][1]:
            self._marks = [*self._marks[:2], (now_s, share_done)]

    def seconds_left(self, now_s: float) -> float | None:
        """None until there is a pace to go by, and once the work is overdue."""
        if len(marks := self._marks) < 2:
            return None
        # The first stretch also compiles and tunes, so it counts only while there is no other.
        (first_s, first_share), (last_s, last_share) = marks[-2:]
        end_s = last_s + (last_s - first_s) * (1 - last_share) / (last_share - first_share)
        return end_s - now_s if end_s > now_s else None


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class _Times(ProgressColumn):
    def __init__(self, forecast: Forecast) -> None:
        super().__init__()
        self._forecast = forecast

    def render(self, task: Task) -> Text:
        left_s = self._forecast.seconds_left(time.monotonic())
        left = f", about {_duration(max(left_s, 1))} left" if left_s else ""
        return Text(_duration(task.elapsed or 0) + left)


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[..., None]]:
    """Yields `update(share_done, status, is_mark=True)`. See `Forecast` for marks.

    The display moves by the clock, since a single drop of a large network can take minutes.
    """
    console, is_done, forecast = Console(stderr=True), threading.Event(), Forecast()
    times = _Times(forecast)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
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
