"""The reader of gains in a CSV file, which comes in one of two forms.

- A header names the columns tx, rx and gain, and perhaps more axes. Each row then holds one gain.
- Otherwise the file is a bare matrix of numbers, whose axes and unit the user must declare.
"""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from d2d_env.errors import InputError
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.table import (
    MAX_TITLE_LINES,
    CellTable,
    Record,
    as_number,
    column_name,
    errors_naming,
    read_table,
)

# The names that a column of gains may have, each with the unit that it declares, if any.
_UNIT_BY_COLUMN = {
    "gain": "linear",
    "gains": "linear",
    "gain_db": "db",
    "gains_db": "db",
    "loss_db": "loss-db",
    "path_loss_db": "loss-db",
    "pathloss_db": "loss-db",
    "amplitude": "amplitude",
    "g": None,
    "h": None,
    "value": None,
}

# A comment starts with #. A spreadsheet's error values, such as #N/A or #REF!, are not comments.
_COMMENT = re.compile(r"#(?!(N/A|DIV/0!|[A-Z]+[!?])$)")

# MATLAB writes a complex number as 1+2i, and NumPy as (1+2j).
_UNSIGNED_REAL = r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_BARE_COMPLEX = rf"[-+]?{_UNSIGNED_REAL} ?(\+-?|-) ?{_UNSIGNED_REAL}[ij]"
_COMPLEX = re.compile(rf"{_BARE_COMPLEX}|\({_BARE_COMPLEX}\)")
_NON_FINITE = ("inf", "+inf", "-inf", "nan")


class GainsTable(NamedTuple):
    """The numbers in a CSV file, with the axes and the unit if its header declares them."""

    values: Array
    axes: str | None = None
    unit: str | None = None


def read_gains_table(path: Path, axes: Sequence[str]) -> GainsTable:
    """Read a CSV file of gains. `axes` lists the allowed axis names, in the result's order."""
    table = read_table(path, _share_of_numbers)
    records = [record for record in table.records if not _is_comment(record)]

    with errors_naming(path):
        for index, record in enumerate(records[:MAX_TITLE_LINES]):
            if _is_header(record):
                return _read_one_gain_per_row(table, record, records[index + 1 :], axes)
        return GainsTable(_read_bare_matrix(table, records))


def _share_of_numbers(records: list[Record]) -> float:
    """Return roughly the share of cells that are numbers. The right delimiter maximises it."""
    values = [_parse_cell(cell) for _, cells in records for cell in cells]
    n_numbers = len(values) - values.count(None)
    return n_numbers / (1 + len(values))


def _is_comment(record: Record) -> bool:
    _, cells = record
    return bool(_COMMENT.match(cells[0]))


def _is_header(record: Record) -> bool:
    _, cells = record
    names = [column_name(cell) for cell in cells]
    return "tx" in names and "rx" in names


def _read_one_gain_per_row(
    table: CellTable, header: Record, records: Sequence[Record], axes: Sequence[str]
) -> GainsTable:
    """Return the gains from a table in which each row has one gain and a label for each axis."""
    header_line, header_cells = header
    names = [column_name(cell) for cell in header_cells]
    axis_names = [axis for axis in axes if axis in names]
    gain_names = [name for name in names if name in _UNIT_BY_COLUMN]
    if len(gain_names) != 1:
        raise InputError(
            f"line {header_line}: give one column named gain, beside {', '.join(axis_names)}."
        )
    (gain_name,) = gain_names

    for line, cells in records:
        if any(cells[len(names) :]):
            raise InputError(
                f"line {line} has more cells than the header. With decimal commas, separate the "
                "cells by semicolons."
            )

    columns = [names.index(name) for name in (*axis_names, gain_name)]
    numbers = _parse_columns(table, records, columns)
    gains = _arrange_by_labels(numbers[:, -1], labels=numbers[:, :-1], axis_names=axis_names)
    return GainsTable(gains, axes=",".join(axis_names), unit=_UNIT_BY_COLUMN[gain_name])


def _arrange_by_labels(gains: Array, labels: Array, axis_names: list[str]) -> Array:
    """Arrange `gains`, (rows,), into an array with an axis per column of `labels`, (rows, axes)."""
    lengths = []
    indices_by_axis = []
    for axis_labels in labels.T:
        distinct_labels, indices = np.unique(axis_labels, return_inverse=True)
        lengths.append(len(distinct_labels))
        indices_by_axis.append(indices)
    shape = tuple(lengths)

    n_rows = len(gains)
    n_distinct_rows = len(set(zip(*indices_by_axis, strict=True)))
    if n_rows != math.prod(shape) or n_distinct_rows < n_rows:
        raise InputError(
            f"there are {n_rows:,} rows, but {', '.join(axis_names)} take {shape} values. Give "
            "each combination one row, also where the gain is 0."
        )

    arranged = np.empty(shape, gains.dtype)
    arranged[tuple(indices_by_axis)] = gains
    return arranged


def _read_bare_matrix(table: CellTable, records: Sequence[Record]) -> Array:
    """Return the matrix of numbers, without any title, header or row labels."""
    rows = [cells for _, cells in records]
    has_row_labels = all(_parse_cell(cells[0]) is None for cells in rows[-2:])
    first_row = _find_first_data_row(rows, has_row_labels)

    # pandas writes its index as a first column of numbers, below an empty cell of the header.
    has_index = first_row > 0 and not rows[first_row - 1][0]
    first_column = 1 if has_row_labels or has_index else 0
    n_columns = max(_filled_width(cells) for cells in rows[first_row:])
    return _parse_columns(table, records[first_row:], range(first_column, n_columns))


def _find_first_data_row(rows: list[list[str]], has_row_labels: bool) -> int:
    for index, cells in enumerate(rows):
        if _is_data_row(cells, has_row_labels):
            return index
    raise InputError("there are no rows of numbers. Give a matrix, or the columns tx, rx and gain.")


def _is_data_row(cells: list[str], has_row_labels: bool) -> bool:
    """Return whether the row is mostly numbers, and is not a header of column numbers.

    A row with one bad cell therefore counts as data, and raises an error later. Skipping the row
    could leave a matrix that is square but wrong.
    """
    value_cells = cells[1:] if has_row_labels else cells
    values = [_parse_cell(cell) for cell in value_cells if cell]
    is_mostly_numbers = 2 * values.count(None) < len(values)

    counts_from_0 = values == list(range(len(values)))
    counts_from_1 = values == list(range(1, len(values) + 1))
    # A short row such as 0, 1 could be gains, so it is a header only if its first cell is empty.
    could_be_header = len(values) > 2 or not cells[0]
    is_header = (counts_from_0 or counts_from_1) and could_be_header
    return is_mostly_numbers and not is_header


def _filled_width(cells: list[str]) -> int:
    """Return the number of cells, up to the last one that is not empty."""
    return max(number for number, cell in enumerate(cells, start=1) if cell)


def _parse_columns(table: CellTable, records: Sequence[Record], columns: Sequence[int]) -> Array:
    """Return the numbers in these columns, (records, columns), or raise at the first bad cell."""
    cells_with_lines = []
    values = []
    for line, cells in records:
        for column in columns:
            cell = cells[column] if column < len(cells) else ""
            value = _parse_cell(cell)
            if value is None:
                raise InputError(
                    f"line {line}: {cell!r} is no number. Give every row {len(columns)} numbers."
                )
            cells_with_lines.append((line, cell))
            values.append(value)

    table.check_decimal_marks(cells_with_lines)
    return np.array(values).reshape(len(records), len(columns))


def _parse_cell(cell: str) -> complex | None:
    """Return the cell's real or complex number, or None if it holds none."""
    if _COMPLEX.fullmatch(cell):
        python_literal = cell.replace("i", "j").replace("+-", "-").replace(" ", "")
        return complex(python_literal)
    if cell.lower() in _NON_FINITE:
        return float(cell)
    return as_number(cell)
