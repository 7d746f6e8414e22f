"""Gains in a CSV file: one row for each gain, or bare matrices."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from d2d_env.errors import InputError, warn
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

_GAIN_NAMES = ("gain", "gains", "g", "value", "gain_db", "loss_db")
_NO_NUMBERS = ("inf", "+inf", "-inf", "nan")


def _value(cell: str) -> float | None:
    return float(cell) if cell.lower() in _NO_NUMBERS else as_number(cell)


def _numbers(table: Table, records: Sequence[Record], columns: Sequence[int]) -> Array:
    cells = [(line, row[c] if c < len(row) else "") for line, row in records for c in columns]
    values = [_value(cell) for _, cell in cells]
    for line, cell in (cell for cell, value in zip(cells, values, strict=True) if value is None):
        raise InputError(
            f"line {line}: {cell!r} is no number. Give every row {len(columns)} numbers."
        )
    table.check_decimal_marks(cells)
    return np.reshape(np.array(values, float), (len(records), len(columns)))


def _from_rows(
    table: Table, header: Record, records: Sequence[Record], axes: Sequence[str]
) -> tuple[Array, str]:
    names = [*map(column_name, header[1])]
    named, gain_columns = [a for a in axes if a in names], [n for n in names if n in _GAIN_NAMES]
    if len(gain_columns) != 1:
        raise InputError(
            f"line {header[0]}: give one column named gain, beside {', '.join(named)}."
        )
    for line, _ in (record for record in records if any(record[1][len(names) :])):
        raise InputError(
            f"line {line} has more cells than the header. With decimal commas, separate the cells "
            "by semicolons."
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
    gains = np.empty(shape)
    gains[places] = numbers[:, -1]
    return gains, ",".join(named)


def _from_matrices(table: Table, records: Sequence[Record]) -> Array:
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
    values = _numbers(table, records[start:], range(has_labels, width))
    n_rows, n_columns = values.shape
    side = math.isqrt(n_columns)
    is_stacked, is_flattened = n_rows % n_columns == 0, side * side == n_columns > 1
    if n_rows == n_columns:
        if (
            is_flattened
            and side > 2
            and np.median(values.diagonal()) < np.median(values[:, :: side + 1])
        ):
            warn(
                f"The CSV file is read as one matrix of {n_rows} links, though each row could be "
                f"one of {side}."
            )
        return values
    if is_stacked == is_flattened:
        raise InputError(
            f"{n_rows} rows of {n_columns} numbers could be {'both' if is_stacked else 'neither'} "
            f"square matrices below each other {'and' if is_stacked else 'nor'} one matrix in "
            "each row. Give the columns drop, channel, tx, rx and gain."
        )
    return values.reshape(-1, *[n_columns if is_stacked else side] * 2)


def _is_data(cells: list[str], has_labels: bool) -> bool:
    """A row with a bad cell is data too, to be refused: skipping it could leave a square matrix."""
    values = [_value(cell) for cell in cells[has_labels:] if cell]
    counts = [list(range(first, first + len(values))) for first in (0, 1)]
    is_header = values in counts and (len(values) > 2 or not cells[0])
    return 2 * values.count(None) < len(values) and not is_header


def read_gains_table(path: Path, axes: Sequence[str]) -> tuple[Array, str | None]:
    """The array, and its axes if the header names them."""
    table = read_table(
        path,
        lambda top: (
            sum(_value(c) is not None for _, cells in top for c in cells)
            / (1 + sum(len(cells) for _, cells in top))
        ),
    )
    records = [record for record in table.records if not record[1][0].startswith("#")]
    with naming(path):
        for place, header in enumerate(records[:MAX_TITLE_LINES]):
            if {"tx", "rx"} <= {*map(column_name, header[1])}:
                return _from_rows(table, header, records[place + 1 :], axes)
        return _from_matrices(table, records), None
