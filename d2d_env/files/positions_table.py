"""The header and the rows of a table of positions."""

import difflib
from typing import NamedTuple

from d2d_env.errors import InputError, suggest
from d2d_env.inputs.table import MAX_TITLE_LINES, CellTable, Record, column_name

GROUND_COLUMNS = ("tx_x_m", "tx_y_m", "rx_x_m", "rx_y_m")
HEIGHT_COLUMNS = ("tx_z_m", "rx_z_m")
_USUAL_COLUMNS = ("role", *GROUND_COLUMNS)
_REQUIRED_COLUMNS = ("role", "tx_x_m", "tx_y_m")
_MAIN_COLUMNS = ("drop", *_USUAL_COLUMNS)  # The header is the line that names the most of these.
_ALL_COLUMNS = (*_MAIN_COLUMNS, *HEIGHT_COLUMNS)
_TYPO_SIMILARITY = 0.6


class PositionRow(NamedTuple):
    """The row of one UE or base station. If it lacks a known column, that cell is ""."""

    line: int
    cells: dict[str, str]  # Keyed by column name.


def header_score(records: list[Record]) -> int:
    """Return the maximum number of main columns in any record. The right delimiter scores best."""
    return max((_count_main_columns(record) for record in records), default=0)


def read_rows(table: CellTable) -> list[PositionRow]:
    """Return the rows below the header, without the comments."""
    header_line, names = _find_header(table.records)
    _check_header(header_line, names)
    empty_cells = dict.fromkeys(_ALL_COLUMNS, "")

    rows = []
    for line, cells in table.records:
        is_comment = cells[0].startswith("# ")
        if line <= header_line or is_comment:
            continue
        if table.delimiter and any(cells[len(names) :]):
            raise InputError(
                f"line {line} has {len(cells)} cells and the header {len(names)}. With decimal "
                "commas, separate the cells by semicolons."
            )
        cells_by_name = dict(zip(names, cells, strict=False))
        rows.append(PositionRow(line, empty_cells | cells_by_name))

    if not rows:
        raise InputError("there are no rows below the header. Add one for each UE.")
    return rows


def _find_header(records: list[Record]) -> tuple[int, list[str]]:
    """Return the header's line number and its column names. A title may appear above the header."""
    candidates = records[:MAX_TITLE_LINES]
    if header_score(candidates) == 0:
        raise InputError(
            f"there is no header. Add one with the columns {', '.join(_USUAL_COLUMNS)}."
        )
    line, cells = max(candidates, key=_count_main_columns)
    return line, _column_names(cells)


def _check_header(line: int, names: list[str]) -> None:
    """Raise if a column is repeated, seems to be misspelt, or is required but missing."""
    missing = [name for name in _MAIN_COLUMNS if name not in names]
    for name in names:
        if name in _ALL_COLUMNS:
            if names.count(name) > 1:
                raise InputError(f"line {line}: the column {name} appears twice. Keep one.")
        elif name and difflib.get_close_matches(name, missing, cutoff=_TYPO_SIMILARITY):
            raise InputError(f"line {line}: unknown column {name!r}. {suggest(name, missing)}")

    for name in _REQUIRED_COLUMNS:
        if name in missing:
            raise InputError(f"line {line}: the column {name} is missing. Add it.")


def _count_main_columns(record: Record) -> int:
    _, cells = record
    names = _column_names(cells)
    return sum(name in names for name in _MAIN_COLUMNS)


def _column_names(cells: list[str]) -> list[str]:
    """Return the cells as column names. A coordinate's name may leave out its `_m`."""
    names = []
    for cell in cells:
        name = column_name(cell)
        lacks_unit = f"{name}_m" in (*GROUND_COLUMNS, *HEIGHT_COLUMNS)
        names.append(f"{name}_m" if lacks_unit else name)
    return names
