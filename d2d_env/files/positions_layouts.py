"""Converts a table's rows to `Positions`, with one layout for each drop.

Throughout, `axes` names the coordinates that are read: "xy", or "xyz" with heights.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from d2d_env.channels.positions import Positions
from d2d_env.errors import InputError, suggest
from d2d_env.files.positions_table import PositionRow
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.table import as_number, column_name
from d2d_env.scenario.fields import Scenario

_ROLE_BY_SPELLING = {
    **dict.fromkeys(("pair", "d2d", "due", "d2d_pair"), "pair"),
    **dict.fromkeys(("cellular", "cue"), "cellular"),
    **dict.fromkeys(("station", "bs", "base_station", "enb", "gnb"), "station"),
}
_EMPTY_SPELLINGS = ("", "-", "nan", "na", "n/a")
_MAX_COORDINATE_M = 1e12
_SAME_PLACE_WITHIN_M = 1e-6


@dataclass
class _DropRows:
    """The rows of one drop, by role.

    `shared_stations` are the stations that belong to every drop. All drops refer to the same list,
    since with a copy for each drop, a small file could fill the memory.
    """

    shared_stations: list[PositionRow]
    pairs: list[PositionRow] = field(default_factory=list)
    cellular_ues: list[PositionRow] = field(default_factory=list)
    unshared_stations: list[PositionRow] = field(default_factory=list)

    @property
    def stations(self) -> list[PositionRow]:
        return self.shared_stations + self.unshared_stations

    @property
    def counts(self) -> list[int]:
        n_stations = len(self.shared_stations) + len(self.unshared_stations)
        return [len(self.pairs), len(self.cellular_ues), n_stations]


class _DropLayout(NamedTuple):
    """The points of one drop. Each array is (points, axes)."""

    transmitters_m: Array
    receivers_m: Array
    stations_m: Array


def positions_from_rows(rows: list[PositionRow], axes: str) -> Positions:
    """Return the layouts of all the drops, each with its first base station as the origin."""
    drops = _group_by_drop(rows)
    n_pairs, n_cellular, n_stations = _common_counts(drops)
    _check_counts(n_pairs, n_cellular, n_stations)

    layouts = [_read_layout(drop, axes) for drop in drops.values()]
    transmitters_m = np.array([layout.transmitters_m for layout in layouts])
    receivers_m = np.array([layout.receivers_m for layout in layouts])
    stations_m = np.array([layout.stations_m for layout in layouts])

    # With no station row and no station height, `stations_m=None` gives the default station.
    has_default_station = n_stations == 0 and not stations_m.any()
    return Positions(transmitters_m, receivers_m, None if has_default_station else stations_m)


def _group_by_drop(rows: list[PositionRow]) -> dict[str, _DropRows]:
    """Return the rows by drop name. A station whose drop cell is empty belongs to every drop."""
    has_drop_names = any(row.cells["drop"] for row in rows)
    shared_stations: list[PositionRow] = []
    drops: dict[str, _DropRows] = defaultdict(lambda: _DropRows(shared_stations))
    for row in rows:
        role = _read_role(row)
        drop_name = row.cells["drop"].lower()
        if role == "station" and not drop_name:
            shared_stations.append(row)
        elif has_drop_names and not drop_name:
            raise InputError(f"line {row.line}: drop is empty. Fill it in on every row.")
        elif role == "pair":
            drops[drop_name].pairs.append(row)
        elif role == "cellular":
            drops[drop_name].cellular_ues.append(row)
        else:
            drops[drop_name].unshared_stations.append(row)
    return drops


def _read_role(row: PositionRow) -> str:
    spelling = row.cells["role"]
    role = _ROLE_BY_SPELLING.get(column_name(spelling))
    if role is None:
        raise InputError(
            f"line {row.line}: unknown role {spelling!r}. {suggest(spelling, _ROLE_BY_SPELLING)}"
        )
    return role


def _common_counts(drops: dict[str, _DropRows]) -> list[int]:
    """Return the numbers of pairs, cellular UEs and stations, or raise if the drops differ."""
    first_drop = next(iter(drops.values()), _DropRows(shared_stations=[]))
    for name, drop in drops.items():
        if drop.counts != first_drop.counts:
            raise InputError(
                f"drop {name} has {drop.counts} pairs, cellular UEs and base stations, but the "
                f"first has {first_drop.counts}. Give every drop the same numbers."
            )
    return first_drop.counts


def _check_counts(n_pairs: int, n_cellular: int, n_stations: int) -> None:
    """Raise if the stations serve no UE, or if the network is too large."""
    has_only_stations = n_pairs + n_cellular == 0
    if has_only_stations or (n_stations > 0 and n_cellular == 0):
        raise InputError(
            "there are base stations but no cellular UE. Add them, or remove the stations."
        )

    # The scenario is made only so that it raises if there are too many pairs or channels.
    n_ues_per_station = n_cellular // max(n_stations, 1)
    Scenario(n_pairs=n_pairs, n_channels=max(1, n_ues_per_station))


def _read_layout(drop: _DropRows, axes: str) -> _DropLayout:
    pair_transmitters_m = np.empty((len(drop.pairs), len(axes)))
    receivers_m = np.empty_like(pair_transmitters_m)
    for pair, row in enumerate(drop.pairs):
        pair_transmitters_m[pair] = _read_point_m(row, "tx", axes)
        receivers_m[pair] = _read_point_m(row, "rx", axes)

    stations_m = _read_stations_m(drop, axes)
    cellular_m = _read_cellular_ues_m(drop.cellular_ues, stations_m, axes)
    transmitters_m = np.vstack([pair_transmitters_m, cellular_m])

    # The origin moves only along the ground, so that heights stay heights above the ground.
    is_along_ground = [axis != "z" for axis in axes]
    origin_m = stations_m[0] * is_along_ground
    return _DropLayout(transmitters_m - origin_m, receivers_m - origin_m, stations_m - origin_m)


def _read_stations_m(drop: _DropRows, axes: str) -> Array:
    """Return the base stations, (stations, axes). The default is one station, at (0, 0)."""
    if not drop.stations:
        point_m = [0.0, 0.0]
        if "z" in axes:
            point_m.append(_first_receiver_height_m(drop.cellular_ues))
        return np.array([point_m])

    points_m = []
    for row in drop.stations:
        filled_end = "rx" if _is_empty(row, "tx_x_m") else "tx"
        points_m.append(_read_point_m(row, filled_end, axes))
    return np.array(points_m)


def _first_receiver_height_m(rows: list[PositionRow]) -> float:
    """Return the first rx_z_m that the rows give, or else 0."""
    for row in rows:
        height_m = as_number(row.cells["rx_z_m"])
        if height_m is not None:
            return height_m
    return 0.0


def _read_cellular_ues_m(rows: list[PositionRow], stations_m: Array, axes: str) -> Array:
    """Return the cellular UEs, (UEs, axes), ordered by station and then by row."""
    ues_by_station_m: list[list[list[float]]] = [[] for _ in stations_m]
    for row in rows:
        ue_m = _read_point_m(row, "tx", axes)
        station = _serving_station(row, ue_m, stations_m)
        if "z" in axes:
            _check_station_height(row, station_height_m=stations_m[station, 2])
        ues_by_station_m[station].append(ue_m)

    n_ues_by_station = [len(ues_m) for ues_m in ues_by_station_m]
    if len(set(n_ues_by_station)) > 1:
        raise InputError(
            f"the base stations have {n_ues_by_station} cellular UEs, but each needs "
            "one for every channel. A UE goes to the nearest, or to the one in its rx columns."
        )
    return np.reshape(ues_by_station_m, (-1, len(axes)))


def _serving_station(row: PositionRow, ue_m: list[float], stations_m: Array) -> int:
    """Return the index of the station in the UE's rx columns, or else of the nearest station."""
    if _is_empty(row, "rx_x_m") and _is_empty(row, "rx_y_m"):
        return int(_ground_distances_m(stations_m, ue_m).argmin())

    receiver_m = _read_point_m(row, "rx", "xy")
    distances_m = _ground_distances_m(stations_m, receiver_m)
    if distances_m.min() > _SAME_PLACE_WITHIN_M:
        raise InputError(
            f"line {row.line}: a cellular UE sends to a base station, and there is none at "
            f"{receiver_m}. Leave rx_x_m and rx_y_m empty, or add a row with the role bs."
        )
    return int(distances_m.argmin())


def _ground_distances_m(stations_m: Array, point_m: list[float]) -> Array:
    return np.linalg.norm(stations_m[:, :2] - point_m[:2], axis=1)


def _check_station_height(row: PositionRow, station_height_m: float) -> None:
    """Raise if the rx_z_m in a cellular UE's row differs from the height of its station."""
    height_m = as_number(row.cells["rx_z_m"])
    if height_m is not None and abs(height_m - station_height_m) > _SAME_PLACE_WITHIN_M:
        raise InputError(
            f"line {row.line}: rx_z_m is {height_m:g}, and its base station stands at "
            f"{station_height_m:g} m. Give that station one height."
        )


def _read_point_m(row: PositionRow, end: str, axes: str) -> list[float]:
    """Return the coordinates of one end of the row's link. `end` is "tx" or "rx"."""
    point_m = []
    for axis in axes:
        column = f"{end}_{axis}_m"
        cell = row.cells[column]
        coordinate_m = as_number(cell)
        if coordinate_m is None or abs(coordinate_m) >= _MAX_COORDINATE_M:
            raise InputError(f"line {row.line}: {column} is {cell!r}. Give a number, in metres.")
        point_m.append(coordinate_m)
    return point_m


def _is_empty(row: PositionRow, column: str) -> bool:
    return row.cells[column].lower() in _EMPTY_SPELLINGS
