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
RecordScorer = Callable[[list[Record]], float]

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
        point_cells = [(line, text) for line, text in cells if "." in text]
        comma_cells = [(line, text) for line, text in cells if "," in text]
        if point_cells and comma_cells:
            minority_cells = min(point_cells, comma_cells, key=len)
            line, text = minority_cells[0]
            raise InputError(
                f"line {line}: {text!r} mixes points and commas with the other numbers. Use one "
                "decimal mark, and no thousands separators."
            )

        # Files with semicolons usually have decimal commas, and other files decimal points.
        unusual_cells = point_cells if self.delimiter == ";" else comma_cells
        if not unusual_cells:
            return
        if all(_MAYBE_THOUSANDS.fullmatch(text) for _, text in unusual_cells):
            line, text = unusual_cells[0]
            raise InputError(
                f"line {line}: {text!r} could be a decimal or a thousand. Remove thousands "
                "separators, or write a fourth decimal."
            )


def read_table(path: Path, score_records: RecordScorer) -> CellTable:
    """Read a CSV file or a workbook, with the delimiter or sheet that `score_records` rates best.

    `score_records` sees only the first `MAX_TITLE_LINES` lines.
    """
    if path.suffix.lower() == ".xlsx":
        return _read_workbook(path, score_records)
    return _read_csv(path, score_records)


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


def _read_csv(path: Path, score_records: RecordScorer) -> CellTable:
    text = read_text(path, MAX_TEXT_BYTES)
    first_lines = text.split("\n", maxsplit=MAX_TITLE_LINES)[:MAX_TITLE_LINES]
    sample = "\n".join(first_lines)
    try:
        delimiter = max(
            _DELIMITERS, key=lambda candidate: score_records(_csv_records(sample, candidate))
        )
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


def _read_workbook(path: Path, score_records: RecordScorer) -> CellTable:
    """Return the sheet with the highest score, or an empty table if every sheet scores 0."""
    sheets = _read_sheets(path)
    score_by_title = {
        title: score_records(records[:MAX_TITLE_LINES]) for title, records in sheets.items()
    }
    best_score = max(score_by_title.values(), default=0)
    if not best_score:
        return CellTable(delimiter=None, records=[])

    best_titles = [title for title in sheets if score_by_title[title] == best_score]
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

    A small file can hold a huge table, since the file leaves out empty cells and stores a repeated
    text only once. Once the table is read, every cell takes memory.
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
