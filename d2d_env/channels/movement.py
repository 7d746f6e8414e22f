"""How the devices move.

With `straight`, each UE keeps a random heading, and turns back at the circle around the network. A
pair moves as one, and nobody changes cell. With `none`, only the fading changes.
"""

import math

import numpy as np

from d2d_env.channels.placement import on_unit_circle
from d2d_env.channels.positions import Positions, hexagon_centres_m
from d2d_env.channels.randomness import DropRandom
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import Scenario


def _chord_m(radius_m: float, points_m: Array, headings: Array) -> tuple[Array, Array]:
    """How far back (negative) and ahead each point can go along its heading within the cell."""
    along_m = (points_m * headings).sum(axis=-1)
    half_m = np.sqrt(np.maximum(along_m**2 + radius_m**2 - (points_m**2).sum(axis=-1), 0.0))
    return -along_m - half_m, -along_m + half_m


def move_straight(
    scenario: Scenario, start: Positions, last: Positions, slot: int, random: DropRandom
) -> Positions:
    """Each UE keeps a random heading and turns back at the network's edge. A pair moves as one."""
    radius_m, n_pairs = reach_m(scenario), scenario.n_pairs
    headings = on_unit_circle(random.uniform("headings", (scenario.n_ues,)))
    back_m, ahead_m = _chord_m(radius_m, start.transmitters_m, headings)
    receiver_back_m, receiver_ahead_m = _chord_m(radius_m, start.receivers_m, headings[:, :n_pairs])
    back_m[:, :n_pairs] = np.maximum(back_m[:, :n_pairs], receiver_back_m)
    ahead_m[:, :n_pairs] = np.minimum(ahead_m[:, :n_pairs], receiver_ahead_m)
    span_m = np.maximum(ahead_m - back_m, 1e-12)
    travelled_m = scenario.speed_m_per_s * scenario.slot_s * slot
    offset_m = back_m + span_m - np.abs((travelled_m - back_m) % (2 * span_m) - span_m)
    shift_m = offset_m[..., None] * headings
    return Positions(
        start.transmitters_m + shift_m, start.receivers_m + shift_m[:, :n_pairs], start.stations_m
    )


def reach_m(scenario: Scenario) -> float:
    """The radius of the circle around the origin that just holds the network."""
    radius_m = scenario.cell_radius_m
    if scenario.placement == "square":
        return math.sqrt(2) * radius_m
    centres_m = hexagon_centres_m(scenario.n_cells, radius_m)
    return radius_m + float(np.linalg.norm(centres_m, axis=1).max(initial=0))
