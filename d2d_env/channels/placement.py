"""The models of where the devices stand. Each is `(scenario, random) -> Positions`.

A receiver is drawn again while it lies outside. Hexagons have `cell_radius_m` to their corners, and
grow from the centre with no wrap-around. The side of the square is twice that radius.

With `stations`, links from one station share their gains, but for the antenna gain of `itu-1411`.
Of a user's own model's gains, those of the station's first link count.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from d2d_env.channels.positions import (
    Positions,
    hexagon_centres_m,
    in_unit_hexagon,
    is_in_some_hexagon,
)
from d2d_env.channels.randomness import DropRandom, uniform_at
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import kernel, subroutine
from d2d_env.jit.threads import run_over_drops
from d2d_env.scenario.fields import Scenario


def on_unit_circle(turns: Array) -> Array:
    return np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], axis=-1)


@subroutine
def _on_disc(address: np.uint64, n_drawn: int, radius_m: float) -> tuple[float, float, int]:
    """A point uniform over a disc, and the new count of random numbers drawn."""
    while True:
        x, y = 2 * uniform_at(address, n_drawn) - 1, 2 * uniform_at(address, n_drawn + 1) - 1
        n_drawn += 2
        if x * x + y * y <= 1:
            return radius_m * x, radius_m * y, n_drawn


@subroutine
def _length_in_ring_m(area_share: Any, shortest_m: float, longest_m: float) -> Any:
    """The radius within which that share of a ring's area lies."""
    return longest_m * np.sqrt(area_share + (1 - area_share) * (shortest_m / longest_m) ** 2)


@kernel
def _scatter(
    radius_m: float,
    shortest_m: float,
    reach_m: float,
    addresses: Array,
    senders_m: Array,
    receivers_m: Array,
) -> None:
    for drop in range(len(addresses)):
        n_drawn = 0
        for ue in range(senders_m.shape[1]):
            x_m, y_m, n_drawn = _on_disc(addresses[drop], n_drawn, radius_m)
            senders_m[drop, ue, 0], senders_m[drop, ue, 1] = x_m, y_m
            is_placed = ue >= receivers_m.shape[1]
            while not is_placed:
                east_m, north_m, n_drawn = _on_disc(addresses[drop], n_drawn, reach_m)
                if shortest_m > 0:  # From the disc out into the ring, in the same direction.
                    drawn_m = math.hypot(east_m, north_m)
                    length_m = _length_in_ring_m((drawn_m / reach_m) ** 2, shortest_m, reach_m)
                    east_m, north_m = east_m * length_m / drawn_m, north_m * length_m / drawn_m
                receivers_m[drop, ue, 0], receivers_m[drop, ue, 1] = x_m + east_m, y_m + north_m
                is_placed = (x_m + east_m) ** 2 + (y_m + north_m) ** 2 <= radius_m**2


def on_one_disc(scenario: Scenario, random: DropRandom) -> Positions:
    """Transmitters uniform over the cell; each receiver on a ring around its own, in the cell."""
    points_m = [np.empty((random.n_drops, n, 2)) for n in (scenario.n_ues, scenario.n_pairs)]
    cell = (scenario.cell_radius_m, scenario.min_pair_distance_m, scenario.max_pair_distance_m)
    run_over_drops(_scatter, 10 * scenario.n_ues, cell, random.addresses("placement"), *points_m)
    return Positions(*points_m)


def _draw_until(draw: Callable[[int], Array], is_allowed: Callable[[Array], Array]) -> Array:
    """Points from `draw(attempt)`, each drawn again until it is allowed."""
    points_m = draw(0)
    for attempt in itertools.count(1):
        if (allowed := is_allowed(points_m)).all():
            break
        points_m = np.where(allowed[..., None], points_m, draw(attempt))
    return points_m


def in_cells(scenario: Scenario, random: DropRandom) -> Positions:
    """One cell is a disc. Several are hexagons, each with its cellular UEs, and pairs anywhere."""
    if scenario.n_cells <= 1:
        return on_one_disc(scenario, random)
    n_pairs, n_cells, radius_m = scenario.n_pairs, scenario.n_cells, scenario.cell_radius_m
    cell = (n_cells * random.uniform("cell", (scenario.n_ues,))).astype(int)
    cell[:, n_pairs:] = np.arange(n_cells).repeat(scenario.n_channels)
    offsets_m = radius_m * in_unit_hexagon(random.uniform("placement", (scenario.n_ues, 3)))
    senders_m = hexagon_centres_m(n_cells, radius_m)[cell] + offsets_m

    def draw(attempt: int) -> Array:
        draws = random.uniform("receivers", (n_pairs, 2), attempt)
        ring_m = (scenario.min_pair_distance_m, scenario.max_pair_distance_m)
        lengths_m = _length_in_ring_m(draws[..., :1], *ring_m)
        return senders_m[:, :n_pairs] + lengths_m * on_unit_circle(draws[..., 1])

    return Positions(
        senders_m, _draw_until(draw, lambda p: is_in_some_hexagon(p, n_cells, radius_m))
    )


def in_square(scenario: Scenario, random: DropRandom) -> Positions:
    """Each receiver lies at a uniform angle and a uniform distance, inside the square."""
    half_m, shortest_m = scenario.cell_radius_m, scenario.min_pair_distance_m
    senders_m = half_m * (2 * random.uniform("placement", (scenario.n_pairs, 2)) - 1)

    def draw(attempt: int) -> Array:
        draws = random.uniform("receivers", (scenario.n_pairs, 2), attempt)
        lengths_m = shortest_m + (scenario.max_pair_distance_m - shortest_m) * draws[..., :1]
        return senders_m + lengths_m * on_unit_circle(draws[..., 1])

    return Positions(senders_m, _draw_until(draw, lambda p: np.abs(p).max(axis=-1) <= half_m))


def at_stations(scenario: Scenario, random: DropRandom) -> Positions:
    """A downlink: each receiver lies in a random hexagon, whose centre is its transmitter."""
    radius_m, shape = scenario.cell_radius_m, (scenario.n_pairs,)
    station = (scenario.n_stations * random.uniform("cell", shape)).astype(int)
    senders_m = hexagon_centres_m(scenario.n_stations, radius_m)[station]
    offsets_m = _draw_until(
        lambda attempt: (
            radius_m * in_unit_hexagon(random.uniform("receivers", (*shape, 3), attempt))
        ),
        lambda p: np.linalg.norm(p, axis=-1) >= scenario.min_pair_distance_m,
    )
    return Positions(senders_m, senders_m + offsets_m)


def nowhere(scenario: Scenario, random: DropRandom) -> Positions:
    return Positions(
        *(np.zeros((random.n_drops, n, 2)) for n in (scenario.n_ues, scenario.n_pairs))
    )


PLACEMENTS = {"cells": in_cells, "square": in_square, "stations": at_stations, "none": nowhere}
