"""Gains in a CSV file: one row for each gain, or bare matrices."""

import itertools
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
    Record,
    Table,
    as_number,
    column_name,
    naming,
    read_table,
)

# The names of a column of gains, each with the unit that it declares.
_UNIT_BY_NAME = {
    **dict.fromkeys(("gain", "gains"), "linear"),
    **dict.fromkeys(("gain_db", "gains_db"), "db"),
    **dict.fromkeys(("loss_db", "path_loss_db", "pathloss_db"), "loss-db"),
    "amplitude": "amplitude",
    **dict.fromkeys(("g", "h", "value")),
}
_COMMENT = re.compile(r"#(?!(N/A|DIV/0!|[A-Z]+[!?])$)")  # A spreadsheet's error is none.
_REAL = r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_SUM = rf"[-+]?{_REAL} ?(\+-?|-) ?{_REAL}[ij]"
_COMPLEX = re.compile(rf"{_SUM}|\({_SUM}\)")  # As MATLAB and NumPy write one.
_NO_NUMBERS = ("inf", "+inf", "-inf", "nan")


class GainsTable(NamedTuple):
    values: Array
    axes: str | None = None  # As a header declares them.
    unit: str | None = None  # Likewise.


def _value(cell: str) -> complex | None:
    if _COMPLEX.fullmatch(cell):
        return complex(cell.replace("i", "j").replace("+-", "-").replace(" ", ""))
    return float(cell) if cell.lower() in _NO_NUMBERS else as_number(cell)


def _numbers(table: Table, records: Sequence[Record], columns: Sequence[int]) -> Array:
    cells, values = [], []
    for (line, row), column in itertools.product(records, columns):
        cell = row[column] if column < len(row) else ""
        if (value := _value(cell)) is None:  # At once: short rows are not worth filling up.
            raise InputError(
                f"line {line}: {cell!r} is no number. Give every row {len(columns)} numbers."
            )
        cells.append((line, cell))
        values.append(value)
    table.check_decimal_marks(cells)
    return np.reshape(np.array(values), (len(records), len(columns)))


def _from_rows(
    table: Table, header: Record, records: Sequence[Record], axes: Sequence[str]
) -> GainsTable:
    names = [*map(column_name, header[1])]
    named, gain_columns = [a for a in axes if a in names], [n for n in names if n in _UNIT_BY_NAME]
    if len(gain_columns) != 1:
        raise InputError(
            f"line {header[0]}: give one column named gain, beside {', '.join(named)}."
        )
    for line, cells in records:
        if any(cells[len(names) :]):
            raise InputError(
                f"line {line} has more cells than the header. With decimal commas, separate the "
                "cells by semicolons."
            )
    numbers = _numbers(table, records, [names.index(name) for name in (*named, *gain_columns)])
    labels, places = zip(
        *(np.unique(column, return_inverse=True) for column in numbers.T[:-1]), strict=True
    )
    shape = tuple(map(len, labels))
    if math.prod(shape) != len(numbers) or len({*zip(*places, strict=True)}) < len(numbers):
        raise InputError(
            f"there are {len(numbers):,} rows, but {', '.join(named)} take {shape} values. Give "
            "each combination one row, also where the gain is 0."
        )
    gains = np.empty(shape, numbers.dtype)
    gains[places] = numbers[:, -1]
    return GainsTable(gains, ",".join(named), _UNIT_BY_NAME[gain_columns[0]])


def _bare_numbers(table: Table, records: Sequence[Record]) -> Array:
    """Return the rows and columns as they stand, without any title, header or labels."""
    has_labels = all(_value(cells[0]) is None for _, cells in records[-2:])
    start = next(
        (i for i, (_, cells) in enumerate(records) if _is_data(cells, has_labels)), len(records)
    )
    if start == len(records):
        raise InputError(
            "there are no rows of numbers. Give a matrix, or the columns tx, rx and gain."
        )
    has_labels |= start > 0 and not records[start - 1][1][0]  # As pandas writes its index.
    width = max(i + 1 for _, cells in records[start:] for i, cell in enumerate(cells) if cell)
    return _numbers(table, records[start:], range(has_labels, width))


def _is_data(cells: list[str], has_labels: bool) -> bool:
    """A row with a bad cell is data too, to be refused: skipping it could leave a square matrix."""
    values = [_value(cell) for cell in cells[has_labels:] if cell]
    counts = [list(range(first, first + len(values))) for first in (0, 1)]
    is_header = values in counts and (len(values) > 2 or not cells[0])
    return 2 * values.count(None) < len(values) and not is_header


def read_gains_table(path: Path, axes: Sequence[str]) -> GainsTable:
    table = read_table(
        path,
        lambda top: (
            sum(_value(c) is not None for _, cells in top for c in cells)
            / (1 + sum(len(cells) for _, cells in top))
        ),
    )
    records = [record for record in table.records if not _COMMENT.match(record[1][0])]
    with naming(path):
        for place, header in enumerate(records[:MAX_TITLE_LINES]):
            if {"tx", "rx"} <= {*map(column_name, header[1])}:
                return _from_rows(table, header, records[place + 1 :], axes)
        return GainsTable(_bare_numbers(table, records))
