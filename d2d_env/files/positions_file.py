"""The reader of a user's own layouts, from a CSV file or a workbook with one row for each UE.

positions_table.py finds the table's rows, and positions_layouts.py turns them into `Positions`.
"""

import os
import re
from pathlib import Path

import numpy as np

from d2d_env.channels.positions import Positions, longest_link_m
from d2d_env.errors import InputError, warn
from d2d_env.files.positions_layouts import positions_from_rows
from d2d_env.files.positions_table import (
    GROUND_COLUMNS,
    HEIGHT_COLUMNS,
    PositionRow,
    header_score,
    read_rows,
)
from d2d_env.inputs.table import CellTable, as_number, errors_naming, read_table
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario

# Extra columns, such as ids and notes, are silently ignored. But a user would expect a column whose
# name matches one of these patterns to have an effect. So a height in the wrong column raises an
# error, and a physical quantity gives a warning.
_HEIGHT_LIKE_NAME = re.compile(
    r"(^|_)([tr]x?z|z|h(bs|ue|ut|tx?|rx?)?|alt)(_|$)|height|altitude|elevation"
)
_PHYSICAL_NAME = re.compile(r"channel|power|gain|loss|shadow|speed|veloc|noise|rate|(^|_)cell(_|$)")


def load_positions(path: str | os.PathLike[str], scenario: ScenarioLike = "paper") -> Positions:
    """Read layouts from a table.

    The base station is at (0, 0), unless rows with the role `bs` place stations. The first of those
    stations then becomes the origin.

    Args:
        path: A .csv or .xlsx file with one row for each UE. Its columns are role, tx_x_m, tx_y_m,
            rx_x_m and rx_y_m, with `drop` if there are several layouts, and tx_z_m and rx_z_m for
            heights.
        scenario: The scenario, whose `min_distance_m` is used to check the unit.

    Returns:
        The `Positions` in metres, for `positions=`.

    Notes:
        - `d2d` and `due` also mean a pair, and `cue` a cellular UE. A file with only pairs gives
          `n_cells = 0`.
        - Cellular UEs take the channels in the order of their rows. Each sends to the nearest
          station, or to the station in its `rx` columns.
        - Any common encoding, line end and separator works, as do decimal commas, any letter
          case, empty rows, extra columns and a title above the header.
        - An ambiguous number such as 1,200 is refused, as are coordinates that seem to be in km or
          degrees.
        - A base station's height comes from its own row, or from its UEs' rx_z_m, or else is 0.
        - A column of powers, channels or speeds is ignored, with a warning.
    """
    return read_positions(Path(path), load_scenario(scenario), reads_heights=True)


def read_positions(path: Path, scenario: Scenario, reads_heights: bool) -> Positions:
    """Read layouts from a table. Without `reads_heights`, any heights in it are ignored."""
    table = read_table(path, header_score)
    with errors_naming(path):
        rows = read_rows(table)
        filled_columns = _filled_columns(rows)
        has_heights = reads_heights and _has_heights(filled_columns)
        _check_decimal_marks(table, rows, has_heights)

        positions = positions_from_rows(rows, axes="xyz" if has_heights else "xy")
        _warn_of_unread_columns(path, filled_columns)
        _check_in_metres(positions, scenario.min_distance_m)
        return positions


def _filled_columns(rows: list[PositionRow]) -> list[str]:
    """Return the names of the columns that hold a non-zero number."""
    names: set[str] = set()
    for row in rows:
        names.update(name for name, cell in row.cells.items() if as_number(cell))
    return sorted(names)


def _has_heights(filled_columns: list[str]) -> bool:
    """Return whether there are heights. Raise if they are in any column except tx_z_m or rx_z_m."""
    height_columns = [name for name in filled_columns if _HEIGHT_LIKE_NAME.search(name)]
    for name in height_columns:
        if name not in HEIGHT_COLUMNS:
            raise InputError(
                f"the column {name} seems to hold heights, but does not say of which end. Give "
                "them as tx_z_m and rx_z_m, in metres, or remove it."
            )
    return bool(height_columns)


def _check_decimal_marks(table: CellTable, rows: list[PositionRow], has_heights: bool) -> None:
    """Raise if the points and commas in the coordinates could be read in two ways."""
    columns = (*GROUND_COLUMNS, *HEIGHT_COLUMNS) if has_heights else GROUND_COLUMNS
    cells_with_lines = [(row.line, row.cells[name]) for row in rows for name in columns]
    table.check_decimal_marks(cells_with_lines)


def _warn_of_unread_columns(path: Path, filled_columns: list[str]) -> None:
    unread = [name for name in filled_columns if _PHYSICAL_NAME.search(name)]
    if unread:
        warn(
            f"{path}: {', '.join(unread)} has no effect, since only positions are read. The "
            "scenario sets the rest, and a cell's UEs take the channels in the order of their rows."
        )


def _check_in_metres(positions: Positions, min_distance_m: float) -> None:
    """Raise if the network is so small that its coordinates seem to be in km or degrees."""
    transmitters_xy_m = positions.transmitters_m[..., :2]
    span_m = np.ptp(transmitters_xy_m, axis=1).max()
    if longest_link_m(positions) < min_distance_m or 0 < span_m < min_distance_m:
        raise InputError(
            f"every link is shorter than {min_distance_m:g} m, so the coordinates seem to be in "
            "km or degrees. Convert them to metres, or for a tiny network lower min_distance_m."
        )
