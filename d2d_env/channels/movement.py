"""The built-in movement models.

With `straight`, each UE keeps a random heading, and turns back at the circle around the network. A
pair's two devices move together, and no UE changes cell. With `none`, only the fading changes.
"""

import math

import numpy as np

from d2d_env.channels.placement import unit_vectors
from d2d_env.channels.positions import Positions, hexagon_centres_m
from d2d_env.channels.randomness import DropRandom
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import Scenario

_SHORTEST_SPAN_M = 1e-12  # This avoids a division by zero for a UE with no room to move.


def move_straight(
    scenario: Scenario, start: Positions, last: Positions, slot: int, random: DropRandom
) -> Positions:
    """Return the positions in `slot`, as each UE walks to and fro on a line through its start.

    `last` is unused. It is a parameter so that all movement models have the same signature.
    """
    headings = unit_vectors(random.uniform("headings", (scenario.n_ues,)))
    back_m, ahead_m = _limits_of_walk_m(scenario, start, headings)

    # The offset from the start is a triangle wave, which runs between the two limits.
    span_m = np.maximum(ahead_m - back_m, _SHORTEST_SPAN_M)
    travelled_m = scenario.speed_m_per_s * scenario.slot_s * slot
    into_round_trip_m = (travelled_m - back_m) % (2 * span_m)
    offset_m = back_m + span_m - np.abs(into_round_trip_m - span_m)

    shift_m = offset_m[..., None] * headings
    return Positions(
        transmitters_m=start.transmitters_m + shift_m,
        receivers_m=start.receivers_m + shift_m[:, : scenario.n_pairs],
        stations_m=start.stations_m,
    )


def network_radius_m(scenario: Scenario) -> float:
    """Return the radius of the circle around the origin that encloses the network."""
    radius_m = scenario.cell_radius_m
    if scenario.placement == "square":
        return math.sqrt(2) * radius_m
    centres_m = hexagon_centres_m(scenario.n_cells, radius_m)
    farthest_centre_m = float(np.linalg.norm(centres_m, axis=1).max(initial=0))
    return radius_m + farthest_centre_m


def _limits_of_walk_m(scenario: Scenario, start: Positions, headings: Array) -> tuple[Array, Array]:
    """Return how far back (negative) and ahead each UE can walk in the network, each (drop, UE)."""
    radius_m = network_radius_m(scenario)
    back_m, ahead_m = _chord_ends_m(radius_m, start.transmitters_m, headings)

    # A pair turns back as soon as either of its devices reaches the edge.
    pairs = slice(scenario.n_pairs)
    rx_back_m, rx_ahead_m = _chord_ends_m(radius_m, start.receivers_m, headings[:, pairs])
    back_m[:, pairs] = np.maximum(back_m[:, pairs], rx_back_m)
    ahead_m[:, pairs] = np.minimum(ahead_m[:, pairs], rx_ahead_m)
    return back_m, ahead_m


def _chord_ends_m(radius_m: float, points_m: Array, headings: Array) -> tuple[Array, Array]:
    """Return the distances back (negative) and ahead to the circle, along each point's heading."""
    # The line along a point's heading cuts a chord from the circle. This is the signed distance
    # from the chord's midpoint to the point.
    past_midpoint_m = (points_m * headings).sum(axis=-1)
    half_chord_squared = past_midpoint_m**2 + radius_m**2 - (points_m**2).sum(axis=-1)
    half_chord_m = np.sqrt(np.maximum(half_chord_squared, 0.0))
    return -past_midpoint_m - half_chord_m, -past_midpoint_m + half_chord_m
