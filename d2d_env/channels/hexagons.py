"""Hexagonal cells. A cell's radius reaches its corners, so centres are sqrt(3) radii apart."""

import functools

import numpy as np

from d2d_env.inputs.arrays import Array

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
