"""Results go to standard output, and notes to standard error. Text is never read as markup."""

import json
import math
import shutil
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def note(message: str) -> None:
    print(printable(message), file=sys.stderr)


def width() -> int:
    """The terminal's, or 80 for a file or a pipe."""
    return max(40, shutil.get_terminal_size((80, 24)).columns)


def say(message: str, style: str = "") -> None:
    text = Text(printable(message), style)
    console = Console(width=width(), highlight=False)
    for line in text.wrap(console, width()):
        line.rstrip()
        console.print(line)


def show_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], n_text_columns: int = 1
) -> None:
    table = Table(box=box.SIMPLE_HEAD, padding=0, show_edge=False)
    for title in header[:n_text_columns]:
        table.add_column(Text(title), overflow="fold")
    for title in header[n_text_columns:]:
        table.add_column(Text(title), justify="right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=width(), highlight=False).print(table)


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
