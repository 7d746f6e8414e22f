"""Results go to standard output, and progress to standard error. Text is never read as markup."""

import contextlib
import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

WIDTH = 100
_LOG_INTERVAL_S = 10


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def note(message: str) -> None:
    print(printable(message), file=sys.stderr)


def say(message: str) -> None:
    Console(width=WIDTH, highlight=False).print(Text(printable(message)))


def show_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], n_text_columns: int = 1
) -> None:
    table = Table(box=box.SIMPLE_HEAD, padding=0, show_edge=False)
    for index, title in enumerate(header):
        if index < n_text_columns:
            table.add_column(Text(title), overflow="fold")
        else:
            table.add_column(Text(title), justify="right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=WIDTH, highlight=False).print(table)


def _plain(value: Any) -> Any:
    """JSON has no NaN, so a missing number is null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(content: Any) -> str:
    return json.dumps(_plain(content), indent=1, default=str) + "\n"


def show_json(content: Any) -> None:
    sys.stdout.write(json_text(content))


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float, str], None]]:
    """Yields `update(share_done, status)`: a bar on a terminal, and else an occasional line."""
    console, last_line_s = Console(stderr=True), time.monotonic()
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
    bar = Progress(*columns, TimeRemainingColumn(), console=console, transient=True)
    task = bar.add_task(label, total=1.0)

    def update(share_done: float, status: str) -> None:
        nonlocal last_line_s
        bar.update(task, completed=share_done, description=f"{label} {status}")
        if not console.is_terminal and time.monotonic() - last_line_s > _LOG_INTERVAL_S:
            last_line_s = time.monotonic()
            note(f"{label} {share_done:.0%} {status}".strip())

    with bar if console.is_terminal else contextlib.nullcontext():
        yield update
