"""The positions of the devices and base stations, and the distances between them."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from d2d_env.errors import InputError
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.jit.compiler import kernel
from d2d_env.jit.threads import run_over_drops
from d2d_env.scenario.fields import Scenario

# Cells lie on a hexagonal grid, on which each cell has two integer coordinates, (q, r). A hexagon's
# radius is measured to its corners, so neighbouring centres are sqrt(3) radii apart.
_GRID_AXES = np.sqrt(3) * np.array([[1.0, 0.0], [0.5, np.sqrt(3) / 2]])
_STEPS_TO_NEIGHBOURS = ((1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1))
# These are the six corners of a hexagon of radius 1 around the origin.
_CORNER_ANGLES = np.pi / 6 + np.pi / 3 * np.arange(6)
UNIT_HEXAGON_CORNERS = np.stack([np.cos(_CORNER_ANGLES), np.sin(_CORNER_ANGLES)], axis=-1)


@dataclass(frozen=True)
class Positions:
    """The positions of the devices: x and y in metres. Any leading axes index the layouts.

    Your own layouts may have a third coordinate in every array: the height, which affects the
    distances. Environments and channel models get the positions without heights.

    Attributes:
        transmitters_m: Each UE's transmitter, pairs first, (..., UEs, 2).
        receivers_m: Each pair's receiver, (..., N, 2).
        stations_m: The base stations, (..., cells, 2). If None, a single station is at the origin,
            and several stations are at the centres of the scenario's hexagons.
    """

    transmitters_m: Array
    receivers_m: Array
    stations_m: Array | None = None

    @property
    def arrays(self) -> list[Array]:
        """The transmitters, the receivers, and the stations if they are given."""
        return [points_m for points_m in vars(self).values() if points_m is not None]

    def without_heights(self) -> "Positions":
        """Return the positions without their heights."""
        return Positions(*[np.ascontiguousarray(points_m[..., :2]) for points_m in self.arrays])

    def select(self, index: int | slice | Array | None) -> "Positions":
        """Return a copy, indexed along the leading axis."""
        return Positions(*[points_m[index].copy() for points_m in self.arrays])


def check_positions(positions: Positions) -> Positions:
    """Return the positions as float64 arrays with one leading axis, or raise if they are wrong."""
    if not isinstance(positions, Positions):
        raise InputError(
            f"Expected Positions(transmitters_m, receivers_m), not {type(positions).__name__}. "
            "Read a file with load_positions."
        )

    arrays = [
        as_real_array(points_m, name)
        for name, points_m in vars(positions).items()
        if points_m is not None
    ]
    is_one_layout = all(array.ndim == 2 for array in arrays)
    if is_one_layout:
        arrays = [array[None] for array in arrays]

    if not _have_valid_shapes(arrays):
        shapes = [array.shape for array in arrays]
        raise InputError(
            f"The positions have shapes {shapes}. Give transmitters_m as (drops, UEs, 2), "
            "receivers_m as (drops, pairs, 2) and any stations_m as (drops, cells, 2). With "
            "heights, each has 3 in place of 2."
        )
    if not all(np.isfinite(array).all() for array in arrays):
        raise InputError("Some positions are NaN or infinite. Give finite coordinates in metres.")
    return Positions(*arrays)


def _have_valid_shapes(arrays: list[Array]) -> bool:
    """Return whether the arrays are (drop, device, coordinate), and agree with each other."""
    transmitters_m, receivers_m = arrays[:2]
    if any(array.ndim != 3 for array in arrays):
        return False

    n_drops, n_ues, n_coordinates = transmitters_m.shape
    n_pairs = receivers_m.shape[1]
    return (
        n_drops > 0
        and n_ues > 0
        and n_ues >= n_pairs
        and n_coordinates in (2, 3)
        and all(len(array) == n_drops for array in arrays)
        and all(array.shape[2] == n_coordinates for array in arrays)
    )


@functools.lru_cache(maxsize=16)
def hexagon_centres_m(n_cells: int, radius_m: float) -> Array:
    """Return the cells' centres, (cell, 2), from the origin outwards. The array is cached."""
    cells = [(0, 0)]
    for q, r in cells:  # The list grows during the loop, which makes the search breadth-first.
        if len(cells) >= n_cells:
            break
        for q_step, r_step in _STEPS_TO_NEIGHBOURS:
            neighbour = (q + q_step, r + r_step)
            if neighbour not in cells:
                cells.append(neighbour)
    return radius_m * np.array(cells)[:n_cells] @ _GRID_AXES


def stations_of(scenario: Scenario, positions: Positions) -> Array:
    """Return the base stations, (..., cell, 2). They default to the centres of the hexagons."""
    if positions.stations_m is not None:
        return positions.stations_m
    centres_m = hexagon_centres_m(scenario.n_cells, scenario.cell_radius_m)
    leading_shape = positions.receivers_m.shape[:-2]
    return np.broadcast_to(centres_m, leading_shape + centres_m.shape)


def longest_link_m(positions: Positions) -> float:
    """Return the length of the longest pair link, or infinity if there are no pairs."""
    n_pairs = positions.receivers_m.shape[-2]
    offsets_m = positions.receivers_m - positions.transmitters_m[..., :n_pairs, :]
    if offsets_m.size == 0:
        return math.inf
    return float(np.linalg.norm(offsets_m, axis=-1).max())


def rises_m(scenario: Scenario, positions: Positions) -> Array | None:
    """Return each receiver's height above each transmitter, (drop, UE, receiver).

    The result is None if the positions have no heights.
    """
    if positions.transmitters_m.shape[-1] == 2:
        return None

    if positions.stations_m is None:
        n_drops = len(positions.receivers_m)
        stations_z_m = np.zeros((n_drops, scenario.n_cells))
    else:
        stations_z_m = positions.stations_m[..., 2]
    receivers_z_m = np.hstack([positions.receivers_m[..., 2], stations_z_m])
    transmitters_z_m = positions.transmitters_m[..., 2]
    return receivers_z_m[:, None, :] - transmitters_z_m[:, :, None]


def distances_m(scenario: Scenario, positions: Positions, rise_m: Array | None = None) -> Array:
    """Return the distances from transmitters to receivers, (drop, UE, receiver), stations last.

    `positions` have no heights, and `rise_m` holds the differences in height, if any. Distances are
    clipped to at least `min_distance_m`.
    """
    if rise_m is None:
        return _ground_distances_m(scenario, positions, shortest_m=scenario.min_distance_m)
    ground_m = _ground_distances_m(scenario, positions, shortest_m=0.0)
    return np.maximum(np.hypot(ground_m, rise_m), scenario.min_distance_m)


def _ground_distances_m(scenario: Scenario, positions: Positions, shortest_m: float) -> Array:
    transmitters_m = positions.transmitters_m
    receivers_m = np.hstack([positions.receivers_m, stations_of(scenario, positions)])
    distance_m = np.empty((len(transmitters_m), scenario.n_ues, scenario.n_links))
    work_per_drop = distance_m[0].size
    run_over_drops(
        _fill_distances, work_per_drop, (shortest_m,), transmitters_m, receivers_m, distance_m
    )
    return distance_m


@kernel
def _fill_distances(
    shortest_m: float, transmitters_m: Array, receivers_m: Array, distance_m: Array
) -> None:
    n_drops, n_ues, n_links = distance_m.shape
    for drop in range(n_drops):
        for ue in range(n_ues):
            for rx in range(n_links):
                x_m = transmitters_m[drop, ue, 0] - receivers_m[drop, rx, 0]
                y_m = transmitters_m[drop, ue, 1] - receivers_m[drop, rx, 1]
                distance_m[drop, ue, rx] = max(math.sqrt(x_m * x_m + y_m * y_m), shortest_m)
