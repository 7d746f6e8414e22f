"""The built-in placement models. Each has the signature `(scenario, random) -> Positions`.

A receiver that falls outside the network is drawn again. A hexagon measures `cell_radius_m` from
its centre to a corner, and hexagons are added outwards from the origin, with no wrap-around. With
`square`, the side is twice `cell_radius_m`.

With `stations`, links from one station share their gains, except for the antenna gain of
`itu-1411`. If a user's model returns different gains for such links, the first link's are used.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from d2d_env.channels.positions import UNIT_HEXAGON_CORNERS, Positions, hexagon_centres_m
from d2d_env.channels.randomness import DropRandom, uniform_at
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import kernel, subroutine
from d2d_env.jit.threads import run_over_drops
from d2d_env.scenario.fields import Scenario

_WORK_PER_UE = 10  # Placing one UE on a disc takes roughly this many multiply-adds.


def place_in_cells(scenario: Scenario, random: DropRandom) -> Positions:
    """Place the devices on a disc if there is at most one cell, and otherwise in hexagons."""
    if scenario.n_cells <= 1:
        return place_on_disc(scenario, random)
    return place_in_hexagons(scenario, random)


def place_on_disc(scenario: Scenario, random: DropRandom) -> Positions:
    """Place each transmitter uniformly on a disc, and its receiver on a ring around it."""
    transmitters_m = np.empty((random.n_drops, scenario.n_ues, 2))
    receivers_m = np.empty((random.n_drops, scenario.n_pairs, 2))
    run_over_drops(
        _scatter_on_disc,
        _WORK_PER_UE * scenario.n_ues,
        (scenario.cell_radius_m, scenario.min_pair_distance_m, scenario.max_pair_distance_m),
        random.addresses("placement"),
        transmitters_m,
        receivers_m,
    )
    return Positions(transmitters_m, receivers_m)


def place_in_hexagons(scenario: Scenario, random: DropRandom) -> Positions:
    """Place each cellular UE uniformly in its own cell, and each pair in a random cell."""
    n_pairs = scenario.n_pairs
    n_cells = scenario.n_cells
    radius_m = scenario.cell_radius_m

    cell_of_ue = (n_cells * random.uniform("cell", (scenario.n_ues,))).astype(int)
    cell_of_ue[:, n_pairs:] = np.arange(n_cells).repeat(scenario.n_channels)
    offsets_m = radius_m * _points_in_unit_hexagon(random.uniform("placement", (scenario.n_ues, 3)))
    transmitters_m = hexagon_centres_m(n_cells, radius_m)[cell_of_ue] + offsets_m

    def draw_receivers_m(attempt: int) -> Array:
        draws = random.uniform("receivers", (n_pairs, 2), slot=attempt)
        lengths_m = _radius_in_ring_m(
            draws[..., :1], scenario.min_pair_distance_m, scenario.max_pair_distance_m
        )
        return transmitters_m[:, :n_pairs] + lengths_m * unit_vectors(draws[..., 1])

    def is_in_network(points_m: Array) -> Array:
        return _is_in_some_hexagon(points_m, n_cells, radius_m)

    return Positions(transmitters_m, _draw_until(draw_receivers_m, is_in_network))


def place_in_square(scenario: Scenario, random: DropRandom) -> Positions:
    """Place transmitters uniformly in a square, and receivers at uniform angles and distances."""
    half_side_m = scenario.cell_radius_m
    shortest_m = scenario.min_pair_distance_m
    longest_m = scenario.max_pair_distance_m
    transmitters_m = half_side_m * (2 * random.uniform("placement", (scenario.n_pairs, 2)) - 1)

    def draw_receivers_m(attempt: int) -> Array:
        draws = random.uniform("receivers", (scenario.n_pairs, 2), slot=attempt)
        lengths_m = shortest_m + (longest_m - shortest_m) * draws[..., :1]
        return transmitters_m + lengths_m * unit_vectors(draws[..., 1])

    def is_in_square(points_m: Array) -> Array:
        return np.abs(points_m).max(axis=-1) <= half_side_m

    return Positions(transmitters_m, _draw_until(draw_receivers_m, is_in_square))


def place_at_stations(scenario: Scenario, random: DropRandom) -> Positions:
    """Place a downlink: each receiver in a random hexagon, and its transmitter at the centre."""
    radius_m = scenario.cell_radius_m
    station = (scenario.n_stations * random.uniform("cell", (scenario.n_pairs,))).astype(int)
    transmitters_m = hexagon_centres_m(scenario.n_stations, radius_m)[station]

    def draw_offsets_m(attempt: int) -> Array:
        draws = random.uniform("receivers", (scenario.n_pairs, 3), slot=attempt)
        return radius_m * _points_in_unit_hexagon(draws)

    def is_far_enough(offsets_m: Array) -> Array:
        return np.linalg.norm(offsets_m, axis=-1) >= scenario.min_pair_distance_m

    receivers_m = transmitters_m + _draw_until(draw_offsets_m, is_far_enough)
    return Positions(transmitters_m, receivers_m)


def place_at_origin(scenario: Scenario, random: DropRandom) -> Positions:
    """Place every device at the origin, for a scenario whose gains need no positions."""
    return Positions(
        transmitters_m=np.zeros((random.n_drops, scenario.n_ues, 2)),
        receivers_m=np.zeros((random.n_drops, scenario.n_pairs, 2)),
    )


PLACEMENTS = {
    "cells": place_in_cells,
    "square": place_in_square,
    "stations": place_at_stations,
    "none": place_at_origin,
}


def unit_vectors(turns: Array) -> Array:
    """Return the unit vectors, (..., 2), at angles that are given in turns (1 is 360 degrees)."""
    angles = 2 * np.pi * turns
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def _draw_until(draw: Callable[[int], Array], is_allowed: Callable[[Array], Array]) -> Array:
    """Return points from `draw(attempt)`, redrawing each point until `is_allowed` accepts it."""
    points_m = draw(0)
    for attempt in itertools.count(1):
        allowed = is_allowed(points_m)
        if allowed.all():
            break
        points_m = np.where(allowed[..., None], points_m, draw(attempt))
    return points_m


def _points_in_unit_hexagon(draws: Array) -> Array:
    """Return points, (..., 2), that are uniform in a hexagon, from uniform numbers, (..., 3).

    A hexagon consists of three rhombi, each spanned by the vectors to two corners that are 120
    degrees apart. The first number picks a rhombus, and the other two pick a point in the rhombus.
    """
    rhombus = (3 * draws[..., 0]).astype(int)
    corner = 2 * rhombus
    return (
        draws[..., 1:2] * UNIT_HEXAGON_CORNERS[corner]
        + draws[..., 2:3] * UNIT_HEXAGON_CORNERS[corner - 2]
    )


def _is_in_some_hexagon(points_m: Array, n_cells: int, radius_m: float) -> Array:
    offsets = (points_m[..., None, :] - hexagon_centres_m(n_cells, radius_m)) / radius_m
    x = np.abs(offsets[..., 0])
    y = np.abs(offsets[..., 1])
    is_in_hexagon = (x <= np.sqrt(3) / 2) & (y <= 1 - x / np.sqrt(3))
    return is_in_hexagon.any(axis=-1)


@subroutine
def _radius_in_ring_m(area_share: Any, inner_m: float, outer_m: float) -> Any:
    """Return the radius within which `area_share` of a ring's area lies."""
    return outer_m * np.sqrt(area_share + (1 - area_share) * (inner_m / outer_m) ** 2)


@subroutine
def _draw_on_disc(address: np.uint64, n_drawn: int, radius_m: float) -> tuple[float, float, int]:
    """Return the x and y of a uniform point on a disc, and the new count of numbers drawn."""
    while True:
        x = 2 * uniform_at(address, n_drawn) - 1
        y = 2 * uniform_at(address, n_drawn + 1) - 1
        n_drawn += 2
        if x * x + y * y <= 1:
            return radius_m * x, radius_m * y, n_drawn


@kernel
def _scatter_on_disc(
    radius_m: float,
    shortest_m: float,
    longest_m: float,
    addresses: Array,
    transmitters_m: Array,
    receivers_m: Array,
) -> None:
    """Fill the positions for `place_on_disc`. A pair's link is `shortest_m` to `longest_m` long."""
    n_drops, n_ues, _ = transmitters_m.shape
    n_pairs = receivers_m.shape[1]
    for drop in range(n_drops):
        address = addresses[drop]
        n_drawn = 0
        for ue in range(n_ues):
            x_m, y_m, n_drawn = _draw_on_disc(address, n_drawn, radius_m)
            transmitters_m[drop, ue, 0] = x_m
            transmitters_m[drop, ue, 1] = y_m

            needs_receiver = ue < n_pairs
            while needs_receiver:
                east_m, north_m, n_drawn = _draw_on_disc(address, n_drawn, longest_m)
                if shortest_m > 0:
                    # Push the point outwards, so that it is uniform on the ring.
                    drawn_length_m = math.hypot(east_m, north_m)
                    area_share = (drawn_length_m / longest_m) ** 2
                    length_m = _radius_in_ring_m(area_share, shortest_m, longest_m)
                    east_m = east_m * length_m / drawn_length_m
                    north_m = north_m * length_m / drawn_length_m
                receivers_m[drop, ue, 0] = x_m + east_m
                receivers_m[drop, ue, 1] = y_m + north_m
                is_in_cell = (x_m + east_m) ** 2 + (y_m + north_m) ** 2 <= radius_m**2
                needs_receiver = not is_in_cell
