"""Printing: results go to standard output, and notes to standard error.

Text is never read as Rich's markup, since a user's label or path may contain brackets.
"""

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

INTERRUPTED_EXIT_CODE = 130  # A shell reports this for a program that Ctrl-C stopped.
_MIN_WIDTH = 40


def printable(text: str) -> str:
    """Return the text with each unprintable character, except a newline, replaced by "?"."""
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in text)


def note(message: str) -> None:
    """Print a message on standard error."""
    print(printable(message), file=sys.stderr)


def width() -> int:
    """Return the terminal's width in characters, or 80 for a file or a pipe."""
    size = shutil.get_terminal_size(fallback=(80, 24))
    return max(_MIN_WIDTH, size.columns)


def say(message: str, style: str = "") -> None:
    """Print a message on standard output, wrapped to the terminal's width."""
    text = Text(printable(message), style)
    console = Console(width=width(), highlight=False)
    for line in text.wrap(console, width()):
        line.rstrip()  # Rich strips a line in place.
        console.print(line)


def show_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], n_text_columns: int = 1
) -> None:
    """Print a table. The first `n_text_columns` columns hold text, and the rest hold numbers."""
    table = Table(box=box.SIMPLE_HEAD, padding=0, show_edge=False)
    for title in header[:n_text_columns]:
        table.add_column(Text(title), overflow="fold")
    for title in header[n_text_columns:]:
        table.add_column(Text(title), justify="right", no_wrap=True)

    for row in rows:
        cells = [Text(printable(cell)) for cell in row]
        table.add_row(*cells)
    Console(width=width(), highlight=False).print(table)


def show_json(content: Any) -> None:
    sys.stdout.write(json_text(content))


def json_text(content: Any) -> str:
    """Return the content as indented JSON that ends in a newline."""
    return json.dumps(_to_json_types(content), indent=1, default=str) + "\n"


def _to_json_types(value: Any) -> Any:
    """Convert arrays to lists, and convert NaN and infinity, which JSON lacks, to None."""
    if hasattr(value, "tolist"):
        value = value.tolist()

    if isinstance(value, dict):
        return {key: _to_json_types(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_to_json_types(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
