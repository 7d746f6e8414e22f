"""Reads the cells of a CSV file or a workbook, in the many forms that spreadsheets save."""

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
    MAX_TEXT_BYTES,
    check_unpacked_size,
    check_workbook_archive,
)

Record = tuple[int, list[str]]  # A line's number and its cells.
# A function that scores how well records match the expected table. 0 means no match.
Fit = Callable[[list[Record]], float]

MAX_TITLE_LINES = 50  # A table's header must lie within this many lines of the top.
_DELIMITERS = (";", "\t", "|", ",", " ")  # In a tie, the earlier delimiter is used.
_BYTES_PER_CELL = 32  # A cell takes at least this much memory as it is read.
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class CellTable(NamedTuple):
    """The lines of a file that are not blank, each split into cells of text."""

    delimiter: str | None  # This is None for a workbook.
    records: list[Record]

    def check_decimal_marks(self, cells: Sequence[tuple[int, str]]) -> None:
        """Raise if "," or "." could be a thousands separator. Each cell is (line number, text)."""
        with_points = [(line, text) for line, text in cells if "." in text]
        with_commas = [(line, text) for line, text in cells if "," in text]
        if with_points and with_commas:
            minority = min(with_points, with_commas, key=len)
            line, text = minority[0]
            raise InputError(
                f"line {line}: {text!r} mixes points and commas with the other numbers. Use one "
                "decimal mark, and no thousands separators."
            )

        # Files with semicolons usually have decimal commas, and all others decimal points.
        with_unusual_mark = with_points if self.delimiter == ";" else with_commas
        if not with_unusual_mark:
            return
        if all(_MAYBE_THOUSANDS.fullmatch(text) for _, text in with_unusual_mark):
            line, text = with_unusual_mark[0]
            raise InputError(
                f"line {line}: {text!r} could be a decimal or a thousand. Remove thousands "
                "separators, or write a fourth decimal."
            )


def read_table(path: Path, fit: Fit) -> CellTable:
    """Read a CSV file or a workbook, with the delimiter or sheet that `fit` scores highest.

    `fit` sees only the first `MAX_TITLE_LINES` lines.
    """
    if path.suffix.lower() == ".xlsx":
        return _read_workbook(path, fit)
    return _read_csv(path, fit)


def as_number(cell: str) -> float | None:
    """Return the number in a cell, with a decimal point or comma, or None if it holds none."""
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def column_name(cell: str) -> str:
    """Convert a header's cell to a column name: "Tx X (m)" becomes "tx_x_m"."""
    return re.sub(r"[^a-z0-9]+", "_", cell.lower()).strip("_")


@contextlib.contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Put the file's name before the message of any InputError."""
    try:
        yield
    except InputError as error:
        separator = ", " if str(error).startswith("line") else ": "
        raise InputError(f"{path}{separator}{error}") from None


def _read_csv(path: Path, fit: Fit) -> CellTable:
    text = read_text(path, MAX_TEXT_BYTES)
    first_lines = text.split("\n", maxsplit=MAX_TITLE_LINES)[:MAX_TITLE_LINES]
    sample = "\n".join(first_lines)
    try:
        delimiter = max(_DELIMITERS, key=lambda candidate: fit(_csv_records(sample, candidate)))
        return CellTable(delimiter, _csv_records(text, delimiter))
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file ({error}). Save it again.") from None


def _csv_records(text: str, delimiter: str) -> list[Record]:
    if delimiter == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return _as_records((reader.line_num, row) for row in reader)


def _as_records(numbered_rows: Iterable[tuple[int, Iterable[Any]]]) -> list[Record]:
    """Return the rows that are not blank, with each cell as stripped text."""
    records = []
    for line, row in numbered_rows:
        cells = ["" if value is None else str(value).strip() for value in row]
        if any(cells):
            records.append((line, cells))
    return records


def _read_workbook(path: Path, fit: Fit) -> CellTable:
    """Return the sheet that fits best, or an empty table if none fits at all."""
    sheets = _read_sheets(path)
    fits = {title: fit(records[:MAX_TITLE_LINES]) for title, records in sheets.items()}
    best_fit = max(fits.values(), default=0)
    if not best_fit:
        return CellTable(delimiter=None, records=[])

    best_titles = [title for title in sheets if fits[title] == best_fit]
    if len(best_titles) > 1:
        listed = ", ".join(best_titles)
        raise InputError(f"{path} has a table on each of the sheets {listed}. Keep one.")
    return CellTable(delimiter=None, records=sheets[best_titles[0]])


def _read_sheets(path: Path) -> dict[str, list[Record]]:
    """Return the records of each sheet in a workbook, by the sheet's title."""
    import openpyxl

    check_file(path, MAX_TEXT_BYTES)
    sheets = {}
    budget = _CellBudget(path)
    try:
        with zipfile.ZipFile(path) as archive:
            check_workbook_archive(path, archive)
        workbook = openpyxl.load_workbook(path, read_only=True, data_only=True)
        with contextlib.closing(workbook):
            for sheet in workbook.worksheets:
                sheet.reset_dimensions()  # Wrong dimensions in the file would cut rows off.
                rows = budget.meter(sheet.values)
                sheets[sheet.title] = _as_records(enumerate(rows, start=1))
    except InputError:
        raise
    except Exception as error:  # openpyxl has many error types for a damaged file.
        raise InputError(
            f"{path} is cut short or is not an .xlsx file ({error}). Save it again."
        ) from error
    return sheets


class _CellBudget:
    """A limit on the memory that a workbook's cells take, over all its sheets.

    A small file can hold a huge table, since it leaves out empty cells and stores a repeated text
    only once. In memory, every cell counts.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._n_bytes = 0

    def meter(self, rows: Iterable[Sequence[Any]]) -> Iterator[Sequence[Any]]:
        """Yield the rows unchanged, and raise as soon as they take too much memory."""
        for row in rows:
            self._n_bytes += _BYTES_PER_CELL * (1 + len(row))
            self._n_bytes += sum(len(cell) for cell in row if isinstance(cell, str))
            if self._n_bytes > MAX_TEXT_BYTES:
                check_unpacked_size(self._path, self._n_bytes, MAX_TEXT_BYTES)
            yield row
