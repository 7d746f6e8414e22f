"""`Positions`: where the devices stand, the distances between them, and the cells' hexagons."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from d2d_env.errors import InputError
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.jit.compiler import kernel
from d2d_env.jit.threads import run_over_drops
from d2d_env.scenario.fields import Scenario


@dataclass(frozen=True)
class Positions:
    """Where the devices stand: x and y in metres. Leading axes are those of the layouts.

    Your own layouts may have a third coordinate in every array: the height, which counts in
    distances. Environments and channel models get the positions on the ground.

    Attributes:
        transmitters_m: Each UE's, pairs first, (..., UEs, 2).
        receivers_m: Each pair's, (..., N, 2).
        stations_m: The base stations', (..., cells, 2). Without it, one station stands at the
            origin, and several on the scenario's hexagons.
    """

    transmitters_m: Array
    receivers_m: Array
    stations_m: Array | None = None

    @property
    def arrays(self) -> list[Array]:
        return [points_m for points_m in vars(self).values() if points_m is not None]

    def on_the_ground(self) -> "Positions":
        return Positions(*[np.ascontiguousarray(points_m[..., :2]) for points_m in self.arrays])

    def select(self, index: int | slice | Array | None) -> "Positions":
        """A copy, indexed along the leading axis."""
        return Positions(*[points_m[index].copy() for points_m in self.arrays])


def check_positions(positions: Positions) -> Positions:
    """Checked positions with one leading axis."""
    if not isinstance(positions, Positions):
        raise InputError(
            f"Expected Positions(transmitters_m, receivers_m), not {type(positions).__name__}. "
            "Read a file with load_positions."
        )
    arrays = [as_real_array(v, name) for name, v in vars(positions).items() if v is not None]
    if all(array.ndim == 2 for array in arrays):
        arrays = [array[None] for array in arrays]
    senders, receivers = arrays[:2]
    if not (
        all(a.ndim == 3 and len(a) == len(senders) for a in arrays)
        and {a.shape[2] for a in arrays} in ({2}, {3})
        and senders.size
        and senders.shape[1] >= receivers.shape[1]
    ):
        raise InputError(
            f"The positions have shapes {[array.shape for array in arrays]}. Give transmitters_m "
            "as (drops, UEs, 2), receivers_m as (drops, pairs, 2) and any stations_m as (drops, "
            "cells, 2). With heights, each has 3 in place of 2."
        )
    if not all(np.isfinite(array).all() for array in arrays):
        raise InputError("Some positions are NaN or infinite. Give finite coordinates in metres.")
    return Positions(*arrays)


def stations_of(scenario: Scenario, positions: Positions) -> Array:
    if positions.stations_m is not None:
        return positions.stations_m
    centres_m = hexagon_centres_m(scenario.n_cells, scenario.cell_radius_m)
    return np.broadcast_to(centres_m, (*positions.receivers_m.shape[:-2], *centres_m.shape))


def longest_link_m(positions: Positions) -> float:
    """Of the pairs, or infinity if there are none."""
    offsets_m = (
        positions.receivers_m - positions.transmitters_m[..., : positions.receivers_m.shape[-2], :]
    )
    return float(np.linalg.norm(offsets_m, axis=-1).max()) if offsets_m.size else math.inf


@kernel
def _fill_distances(shortest_m: float, senders_m: Array, receivers_m: Array, out: Array) -> None:
    n_drops, n_ues, n_links = out.shape
    for drop in range(n_drops):
        for ue in range(n_ues):
            for rx in range(n_links):
                x_m = senders_m[drop, ue, 0] - receivers_m[drop, rx, 0]
                y_m = senders_m[drop, ue, 1] - receivers_m[drop, rx, 1]
                out[drop, ue, rx] = max(math.sqrt(x_m * x_m + y_m * y_m), shortest_m)


def rises_m(scenario: Scenario, positions: Positions) -> Array | None:
    """Return each receiver's height above each transmitter, as `distances_m` orders them."""
    if positions.transmitters_m.shape[-1] == 2:
        return None
    stations_z_m = np.zeros((len(positions.receivers_m), scenario.n_cells))
    if positions.stations_m is not None:
        stations_z_m = positions.stations_m[..., 2]
    receivers_z_m = np.hstack([positions.receivers_m[..., 2], stations_z_m])
    return receivers_z_m[:, None, :] - positions.transmitters_m[..., 2, None]


def distances_m(scenario: Scenario, positions: Positions, rise_m: Array | None = None) -> Array:
    """From each UE's transmitter to each pair's receiver and then each base station.

    `positions` are on the ground, and `rise_m` adds any differences in height.
    """
    senders_m = positions.transmitters_m
    receivers_m = np.hstack([positions.receivers_m, stations_of(scenario, positions)])
    out = np.empty((len(senders_m), scenario.n_ues, scenario.n_links))
    shortest_m = scenario.min_distance_m if rise_m is None else 0.0
    run_over_drops(_fill_distances, out[0].size, (shortest_m,), senders_m, receivers_m, out)
    return out if rise_m is None else np.maximum(np.hypot(out, rise_m), scenario.min_distance_m)


# A hexagonal cell's radius reaches its corners, so centres are sqrt(3) radii apart.
_STEPS = ((1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1))
_AXES = np.sqrt(3) * np.array([[1.0, 0.0], [0.5, np.sqrt(3) / 2]])
_CORNER_ANGLES = np.pi / 6 + np.pi / 3 * np.arange(6)
CORNERS = np.stack([np.cos(_CORNER_ANGLES), np.sin(_CORNER_ANGLES)], axis=-1)


@functools.lru_cache(maxsize=16)
def hexagon_centres_m(n_cells: int, radius_m: float) -> Array:
    """(cells, 2), grown breadth-first from the origin. The array is shared."""
    cells = [(0, 0)]
    for q, r in cells:
        if len(cells) >= n_cells:
            break
        cells += [(q + dq, r + dr) for dq, dr in _STEPS if (q + dq, r + dr) not in cells]
    return radius_m * np.array(cells)[:n_cells] @ _AXES


def in_unit_hexagon(draws: Array) -> Array:
    """Uniform points from uniform numbers (..., 3): a hexagon is three rhombi."""
    corner = 2 * (3 * draws[..., 0]).astype(int)
    return draws[..., 1:2] * CORNERS[corner] + draws[..., 2:3] * CORNERS[corner - 2]


def is_in_some_hexagon(points_m: Array, n_cells: int, radius_m: float) -> Array:
    offsets = (points_m[..., None, :] - hexagon_centres_m(n_cells, radius_m)) / radius_m
    x, y = np.abs(offsets[..., 0]), np.abs(offsets[..., 1])
    return ((x <= np.sqrt(3) / 2) & (y <= 1 - x / np.sqrt(3))).any(axis=-1)
