"""Results go to standard output, and notes to standard error. Text is never read as markup."""

import json
import math
import shutil
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

_WIDEST_LABEL = 32


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def note(message: str) -> None:
    print(printable(message), file=sys.stderr)


def width() -> int:
    """The terminal's, or 80 for a file or a pipe."""
    return max(40, shutil.get_terminal_size((80, 24)).columns)


def say(message: str) -> None:
    Console(width=width(), highlight=False).print(Text(printable(message)))


def show_table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    n_text_columns: int = 1,
    dispensable: Sequence[int] = (),
) -> None:
    """The columns in `dispensable` are left out, from the first on, until the table fits."""
    cells = [list(header), *([*map(printable, row)] for row in rows)]
    widths = {
        i: max(cell_len(line) for row in cells for line in row[i].split("\n"))
        for i in range(len(header))
    }
    widths[0] = min(widths[0], _WIDEST_LABEL)
    for index in dispensable:
        if sum(widths.values()) + len(widths) - 1 > width():
            del widths[index]
    table = Table(box=box.SIMPLE_HEAD, padding=0, show_edge=False)
    for index in widths:
        if index < n_text_columns:
            table.add_column(
                Text(header[index]), overflow="fold", no_wrap=index > 0 and bool(dispensable)
            )
        else:
            table.add_column(Text(header[index]), justify="right", no_wrap=True)
    for row in cells[1:]:
        table.add_row(*(Text(row[index]) for index in widths))
    Console(width=width(), highlight=False).print(table)
    if len(widths) < len(header):
        say("A wider terminal shows more columns. --json and --out have them all.")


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
