"""`load_positions`: a CSV file or a workbook with one row for each UE."""

import difflib
import math
import os
import re
from pathlib import Path
from typing import cast

import numpy as np

from d2d_env.channels.positions import Positions, longest_link_m
from d2d_env.errors import InputError, suggest, warn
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
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario

COORDINATES = ("tx_x_m", "tx_y_m", "rx_x_m", "rx_y_m")
HEIGHTS = ("tx_z_m", "rx_z_m")
COLUMNS = ("drop", "role", *COORDINATES)
_ROLE_NAMES = {
    "pair": ("pair", "d2d", "due", "d2d_pair"),
    "cellular": ("cellular", "cue"),
    "station": ("station", "bs", "base_station", "enb", "gnb"),
}
_ROLES = {name: role for role, names in _ROLE_NAMES.items() for name in names}
_EMPTY = ("", "-", "nan", "na", "n/a")
# Other columns, such as ids and notes, are passed over. These would be expected to act.
_HEIGHT = re.compile(r"(^|_)([tr]x?z|z|h(bs|ue|ut|tx?|rx?)?|alt)(_|$)|height|altitude|elevation")
_PHYSICAL = re.compile(r"channel|power|gain|loss|shadow|speed|veloc|noise|rate|(^|_)cell(_|$)")

Row = tuple[int, dict[str, str]]


def load_positions(path: str | os.PathLike[str], scenario: ScenarioLike = "paper") -> Positions:
    """Read layouts from a table.

    The base station is at (0, 0), unless rows with the role `bs` place some; the first of those
    then becomes the origin.

    Args:
        path: A .csv or .xlsx file with one row for each UE. Its columns are role, tx_x_m, tx_y_m,
            rx_x_m and rx_y_m, with `drop` if there are several layouts, and tx_z_m and rx_z_m for
            heights.
        scenario: It says how short a link can be.

    Returns:
        The `Positions` in metres, for `positions=`.

    Notes:
        - `d2d` and `due` also mean a pair, and `cue` a cellular UE. A file with pairs alone has no
          cell.
        - Cellular UEs take the channels in the order of their rows. Each sends to the nearest
          station, or to the one in its `rx` columns.
        - Any common encoding, line end and separator works, as do decimal commas, other letter
          case, empty rows, extra columns and a title above the header.
        - A number such as 1,200 that could be a thousand is refused, as are coordinates that seem
          to be in km or degrees.
        - A base station's height is that in its own row, or in its UEs' rx_z_m, or else 0.
        - A column of powers, channels or speeds is passed over, with a warning.
    """
    return read_positions(Path(path), load_scenario(scenario), reads_heights=True)


def read_positions(path: Path, scenario: Scenario, reads_heights: bool) -> Positions:
    """Read layouts. A run that was stored before heights counted goes on without them."""
    table = read_table(path, lambda records: max(map(_n_known, records), default=0))
    with naming(path):
        rows = _read_rows(table)
        filled_columns = _filled_columns(rows)
        has_heights = reads_heights and _has_heights(filled_columns)
        read = (*COORDINATES, *HEIGHTS) if has_heights else COORDINATES
        table.check_decimal_marks([(line, row[name]) for line, row in rows for name in read])
        positions = _gather(rows, "xyz" if has_heights else "xy")
        _warn_of_unread_columns(path, filled_columns)
        _check_in_metres(positions, scenario.min_distance_m)
        return positions


def _names(record: Record) -> list[str]:
    return [
        f"{name}_m" if f"{name}_m" in (*COORDINATES, *HEIGHTS) else name
        for name in map(column_name, record[1])
    ]


def _n_known(record: Record) -> int:
    return len({*_names(record)} & {*COLUMNS})


def _find_header(records: list[Record]) -> tuple[int, list[str]]:
    header = max(records[:MAX_TITLE_LINES], key=_n_known, default=(0, []))
    line, names = header[0], _names(header)
    if not _n_known(header):
        raise InputError(f"there is no header. Add one with the columns {', '.join(COLUMNS[1:])}.")
    missing = [name for name in COLUMNS if name not in names]
    for name in filter(None, names):
        if name in (*COLUMNS, *HEIGHTS) and names.count(name) > 1:
            raise InputError(f"line {line}: the column {name} appears twice. Keep one.")
        if name not in (*COLUMNS, *HEIGHTS) and difflib.get_close_matches(
            name, missing, cutoff=0.6
        ):
            raise InputError(f"line {line}: unknown column {name!r}. {suggest(name, missing)}")
    for name in missing:
        if name in COLUMNS[1:4]:
            raise InputError(f"line {line}: the column {name} is missing. Add it.")
    return line, names


def _read_rows(table: Table) -> list[Row]:
    header_line, names = _find_header(table.records)
    rows = []
    for line, cells in table.records:
        if line <= header_line or cells[0].startswith("# "):
            continue
        if table.delimiter and any(cells[len(names) :]):
            raise InputError(
                f"line {line} has {len(cells)} cells and the header {len(names)}. With decimal "
                "commas, separate the cells by semicolons."
            )
        rows.append(
            (line, dict.fromkeys((*COLUMNS, *HEIGHTS), "") | dict(zip(names, cells, strict=False)))
        )
    if not rows:
        raise InputError("there are no rows below the header. Add one for each UE.")
    return rows


def _filled_columns(rows: list[Row]) -> list[str]:
    """Return those that hold any number but 0."""
    return sorted({name for _, row in rows for name, cell in row.items() if as_number(cell)})


def _has_heights(filled_columns: list[str]) -> bool:
    heights = [name for name in filled_columns if _HEIGHT.search(name)]
    if unknown := [name for name in heights if name not in HEIGHTS]:
        raise InputError(
            f"the column {unknown[0]} seems to hold heights, but does not say of which end. Give "
            "them as tx_z_m and rx_z_m, in metres, or remove it."
        )
    return bool(heights)


def _warn_of_unread_columns(path: Path, filled_columns: list[str]) -> None:
    if others := [name for name in filled_columns if _PHYSICAL.search(name)]:
        warn(
            f"{path}: {', '.join(others)} has no effect, since only positions are read. The "
            "scenario sets the rest, and a cell's UEs take the channels in the order of their rows."
        )


def _point_m(
    line: int, row: dict[str, str], end: str, axes: str, may_be_empty: bool = False
) -> list[float]:
    """Return these coordinates of a link's end, such as "xy". NaN stands for an empty end."""
    names = [f"{end}_{axis}_m" for axis in axes]
    if may_be_empty and all(row[name].lower() in _EMPTY for name in names):
        return [math.nan] * len(axes)
    point_m = [as_number(row[name]) for name in names]
    for name, value in zip(names, point_m, strict=True):
        if value is None or not abs(value) < 1e12:
            raise InputError(f"line {line}: {name} is {row[name]!r}. Give a number, in metres.")
    return cast(list[float], point_m)


def _layout(rows: dict[str, list[Row]], axes: str) -> tuple[Array, Array, Array]:
    """Return one drop's transmitters, receivers and stations."""
    pairs_m = np.reshape(
        [[_point_m(*row, end, axes) for end in ("tx", "rx")] for row in rows["pair"]],
        (-1, 2, len(axes)),
    )
    ends = ("rx" if row["tx_x_m"].lower() in _EMPTY else "tx" for _, row in rows["station"])
    stations_m = np.array(
        [_point_m(*row, end, axes) for row, end in zip(rows["station"], ends, strict=True)]
        or [[0.0, 0.0, _height_of_only_station_m(rows["cellular"])][: len(axes)]]
    )
    cells: list[list[list[float]]] = [[] for _ in stations_m]
    for line, row in rows["cellular"]:
        sender_m = _point_m(line, row, "tx", axes)
        named_m = _point_m(line, row, "rx", "xy", may_be_empty=True)
        is_named = not math.isnan(named_m[0])
        distances_m = np.linalg.norm(
            stations_m[:, :2] - (named_m if is_named else sender_m[:2]), axis=1
        )
        if is_named and distances_m.min() > 1e-6:
            raise InputError(
                f"line {line}: a cellular UE sends to a base station, and there is none at "
                f"{named_m}. Leave rx_x_m and rx_y_m empty, or add a row with the role bs."
            )
        nearest = distances_m.argmin()
        named_z_m = as_number(row["rx_z_m"]) if "z" in axes else None
        if named_z_m is not None and abs(named_z_m - stations_m[nearest, 2]) > 1e-6:
            raise InputError(
                f"line {line}: rx_z_m is {named_z_m:g}, and its base station stands at "
                f"{stations_m[nearest, 2]:g} m. Give that station one height."
            )
        cells[nearest].append(sender_m)
    if len({len(cell) for cell in cells}) > 1:
        raise InputError(
            f"the base stations have {[len(cell) for cell in cells]} cellular UEs, but each needs "
            "one for every channel. A UE goes to the nearest, or to the one in its rx columns."
        )
    senders_m = np.vstack([pairs_m[:, 0], np.reshape(cells, (-1, len(axes)))])
    origin_m = stations_m[0] * [axis != "z" for axis in axes]  # Heights stay above the ground.
    return senders_m - origin_m, pairs_m[:, 1] - origin_m, stations_m - origin_m


def _height_of_only_station_m(cellular: list[Row]) -> float:
    """Return what its UEs' rows say, where it has no row of its own."""
    given_m = (as_number(row["rx_z_m"]) for _, row in cellular)
    return next((height_m for height_m in given_m if height_m is not None), 0.0)


def _gather(rows: list[Row], axes: str) -> Positions:
    drops: dict[str, dict[str, list[Row]]] = {}
    has_drops, shared_stations = any(row["drop"] for _, row in rows), []
    for line, row in rows:
        if (role := _ROLES.get(column_name(row["role"]))) is None:
            raise InputError(
                f"line {line}: unknown role {row['role']!r}. {suggest(row['role'], _ROLES)}"
            )
        if role == "station" and not row["drop"]:
            shared_stations.append((line, row))
        elif has_drops and not row["drop"]:
            raise InputError(f"line {line}: drop is empty. Fill it in on every row.")
        else:
            drops.setdefault(row["drop"].lower(), {role: [] for role in _ROLE_NAMES})[role].append(
                (line, row)
            )
    counts = {
        name: [
            len(drop["pair"]),
            len(drop["cellular"]),
            len(shared_stations) + len(drop["station"]),
        ]
        for name, drop in drops.items()
    }
    n_pairs, n_cellular, n_stations = first = next(iter(counts.values()), [0, 0, 0])
    for name in counts:
        if counts[name] != first:
            raise InputError(
                f"drop {name} has {counts[name]} pairs, cellular UEs and base stations, but the "
                f"first has {first}. Give every drop the same numbers."
            )
    if n_pairs + n_cellular == 0 or (n_stations and not n_cellular):
        raise InputError(
            "there are base stations but no cellular UE. Add them, or remove the stations."
        )
    Scenario(
        n_pairs=n_pairs, n_channels=max(1, n_cellular // max(n_stations, 1))
    )  # Checks the limits.
    layouts = (
        _layout(drop | {"station": shared_stations + drop["station"]}, axes)
        for drop in drops.values()
    )
    senders_m, receivers_m, stations_m = map(np.array, zip(*layouts, strict=True))
    places_stations = n_stations or stations_m.any()
    return Positions(senders_m, receivers_m, stations_m if places_stations else None)


def _check_in_metres(positions: Positions, min_distance_m: float) -> None:
    span_m = np.ptp(positions.transmitters_m[..., :2], axis=1).max()
    if longest_link_m(positions) < min_distance_m or 0 < span_m < min_distance_m:
        raise InputError(
            f"every link is shorter than {min_distance_m:g} m, so the coordinates seem to be in "
            "km or degrees. Convert them to metres, or for a tiny network lower min_distance_m."
        )
