"""The cells of a CSV file or a workbook, as spreadsheets really save them."""

import contextlib
import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from d2d_env.errors import InputError
from d2d_env.inputs.text import check_file, read_text
from d2d_env.inputs.unpacking import (
    MOST_TEXT_BYTES,
    check_stated_sizes,
    check_unpacked_size,
    check_workbook,
)

Record = tuple[int, list[str]]  # A line's number and its cells.
_BYTES_PER_CELL = 32  # The least that one takes as it is read.
MAX_TITLE_LINES = 50
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Table(NamedTuple):
    delimiter: str | None  # None for a workbook, whose numbers need no reading.
    records: list[Record]

    def check_decimal_marks(self, cells: Sequence[tuple[int, str]]) -> None:
        """Refuse a file in which 1,234 or 1.234 could be a thousand."""
        marked = {mark: [cell for cell in cells if mark in cell[1]] for mark in ".,"}
        if marked["."] and marked[","]:
            line, value = min(marked.values(), key=len)[0]
            raise InputError(
                f"line {line}: {value!r} mixes points and commas with the other numbers. Use one "
                "decimal mark, and no thousands separators."
            )
        unusual = marked["." if self.delimiter == ";" else ","]
        if unusual and all(_MAYBE_THOUSANDS.fullmatch(value) for _, value in unusual):
            line, value = unusual[0]
            raise InputError(
                f"line {line}: {value!r} could be a decimal or a thousand. Remove thousands "
                "separators, or write a fourth decimal."
            )


def as_number(cell: str) -> float | None:
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def column_name(cell: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", cell.lower()).strip("_")


def _kept(lines: Iterable[tuple[int, Iterable[Any]]]) -> list[Record]:
    stripped = (
        (line, ["" if c is None else str(c).strip() for c in cells]) for line, cells in lines
    )
    return [(line, cells) for line, cells in stripped if any(cells)]


def _split(text: str, delimiter: str) -> list[Record]:
    text = text.replace("\t", " ") if delimiter == " " else text
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return _kept((reader.line_num, cells) for cells in reader)


class _CellBudget:
    """A workbook leaves empty cells out, and repeats a text by its number. Here, each counts."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._n_bytes = 0

    def spend_on(self, row: Sequence[Any]) -> Sequence[Any]:
        self._n_bytes += _BYTES_PER_CELL * (1 + len(row))
        self._n_bytes += sum(len(cell) for cell in row if isinstance(cell, str))
        if self._n_bytes > MOST_TEXT_BYTES:
            check_unpacked_size(self._path, self._n_bytes, MOST_TEXT_BYTES)
        return row


def _read_workbook(path: Path, fit: Callable[[list[Record]], float]) -> Table:
    import openpyxl

    check_file(path, MOST_TEXT_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            check_workbook(path, archive)
            check_stated_sizes(path, archive)
        with contextlib.closing(
            openpyxl.load_workbook(path, read_only=True, data_only=True)
        ) as book:
            sheets, budget = {}, _CellBudget(path)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Wrong ones would cut rows off.
                sheets[sheet.title] = _kept(enumerate(map(budget.spend_on, sheet.values), start=1))
    except InputError:
        raise
    except Exception as error:  # The library has many error types for a damaged file.
        raise InputError(
            f"{path} is cut short or is not an .xlsx file ({error}). Save it again."
        ) from error
    fits = {name: fit(records[:MAX_TITLE_LINES]) for name, records in sheets.items()}
    best = [name for name in sheets if fits[name] == max(fits.values()) and fits[name]]
    if len(best) > 1:
        raise InputError(f"{path} has a table on each of the sheets {', '.join(best)}. Keep one.")
    return Table(None, sheets[best[0]] if best else [])


def read_table(path: Path, fit: Callable[[list[Record]], float]) -> Table:
    """Of the delimiters or the sheets, take the one whose first lines `fit` likes best."""
    if path.suffix.lower() == ".xlsx":
        return _read_workbook(path, fit)
    text = read_text(path, MOST_TEXT_BYTES)
    top = "\n".join(text.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES])
    try:
        delimiter = max(";\t|, ", key=lambda delimiter: fit(_split(top, delimiter)))
        return Table(delimiter, _split(text, delimiter))
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file ({error}). Save it again.") from None


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{path}{', ' if str(error).startswith('line') else ': '}{error}"
        ) from None
