"""Where the devices stand, and how they move. The base station is at the origin."""

import math
from dataclasses import dataclass

import numpy as np

from d2d_env.channels.randomness import DropRandom, uniform_at
from d2d_env.errors import InputError
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.jit.compiler import kernel, subroutine
from d2d_env.jit.threads import run_over_drops
from d2d_env.scenario.fields import Scenario


@dataclass(frozen=True)
class Positions:
    """x and y in metres: `transmitters_m` (..., N+K, 2), pairs first; `receivers_m` (..., N, 2)."""

    transmitters_m: Array
    receivers_m: Array

    def select(self, index: int | slice | Array | None) -> "Positions":
        """A copy, indexed along the leading axis."""
        return Positions(self.transmitters_m[index].copy(), self.receivers_m[index].copy())


def check_positions(positions: Positions) -> Positions:
    """Checked positions with one leading axis."""
    if not isinstance(positions, Positions):
        raise InputError(
            f"Expected Positions(transmitters_m, receivers_m), not {type(positions).__name__}. "
            "Read a file with load_positions."
        )
    senders = as_real_array(positions.transmitters_m, "transmitters_m")
    receivers = as_real_array(positions.receivers_m, "receivers_m")
    if senders.ndim == receivers.ndim == 2:
        senders, receivers = senders[None], receivers[None]
    if not (
        senders.ndim == receivers.ndim == 3
        and len(senders) == len(receivers) > 0
        and senders.shape[2] == receivers.shape[2] == 2
        and senders.shape[1] > receivers.shape[1]
    ):
        raise InputError(
            f"transmitters_m has shape {senders.shape} and receivers_m {receivers.shape}. Give "
            "(drops, N+K, 2) and (drops, N, 2), with at least one cellular UE."
        )
    if not (np.isfinite(senders).all() and np.isfinite(receivers).all()):
        raise InputError("Some positions are NaN or infinite. Give finite coordinates in metres.")
    return Positions(senders, receivers)


def _on_unit_circle(turns: Array) -> Array:
    return np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], axis=-1)


@subroutine
def _on_disc(address: np.uint64, n_drawn: int, radius_m: float) -> tuple[float, float, int]:
    """A point uniform over a disc, and the new count of random numbers drawn."""
    while True:
        x, y = 2 * uniform_at(address, n_drawn) - 1, 2 * uniform_at(address, n_drawn + 1) - 1
        n_drawn += 2
        if x * x + y * y <= 1:
            return radius_m * x, radius_m * y, n_drawn


@kernel
def _scatter(
    radius_m: float, reach_m: float, addresses: Array, senders_m: Array, receivers_m: Array
) -> None:
    for drop in range(len(addresses)):
        n_drawn = 0
        for ue in range(senders_m.shape[1]):
            x_m, y_m, n_drawn = _on_disc(addresses[drop], n_drawn, radius_m)
            senders_m[drop, ue, 0], senders_m[drop, ue, 1] = x_m, y_m
            is_placed = ue >= receivers_m.shape[1]
            while not is_placed:
                east_m, north_m, n_drawn = _on_disc(addresses[drop], n_drawn, reach_m)
                receivers_m[drop, ue, 0], receivers_m[drop, ue, 1] = x_m + east_m, y_m + north_m
                is_placed = (x_m + east_m) ** 2 + (y_m + north_m) ** 2 <= radius_m**2


def place(scenario: Scenario, random: DropRandom) -> Positions:
    """Transmitters uniform over the cell; each receiver uniform around its own, inside the cell."""
    points_m = [np.empty((random.n_drops, n, 2)) for n in (scenario.n_ues, scenario.n_pairs)]
    cell = (scenario.cell_radius_m, scenario.max_pair_distance_m)
    run_over_drops(_scatter, 10 * scenario.n_ues, cell, random.addresses("placement"), *points_m)
    return Positions(*points_m)


@kernel
def _fill_distances(shortest_m: float, senders_m: Array, receivers_m: Array, out: Array) -> None:
    n_drops, n_ues, n_links = out.shape
    for drop in range(n_drops):
        for ue in range(n_ues):
            for rx in range(n_links):
                x_m = senders_m[drop, ue, 0] - receivers_m[drop, rx, 0]
                y_m = senders_m[drop, ue, 1] - receivers_m[drop, rx, 1]
                out[drop, ue, rx] = max(math.sqrt(x_m * x_m + y_m * y_m), shortest_m)


def distances_m(scenario: Scenario, positions: Positions) -> Array:
    """From each UE's transmitter to each pair's receiver and then the base station."""
    senders_m = positions.transmitters_m
    receivers_m = np.hstack([positions.receivers_m, np.zeros((len(senders_m), 1, 2))])
    out = np.empty((len(senders_m), scenario.n_ues, scenario.n_links))
    shortest = (scenario.min_distance_m,)
    run_over_drops(_fill_distances, out[0].size, shortest, senders_m, receivers_m, out)
    return out


def _chord_m(radius_m: float, points_m: Array, headings: Array) -> tuple[Array, Array]:
    """How far back (negative) and ahead each point can go along its heading within the cell."""
    along_m = (points_m * headings).sum(axis=-1)
    half_m = np.sqrt(np.maximum(along_m**2 + radius_m**2 - (points_m**2).sum(axis=-1), 0.0))
    return -along_m - half_m, -along_m + half_m


def move_straight(
    scenario: Scenario, start: Positions, last: Positions, slot: int, random: DropRandom
) -> Positions:
    """Each UE keeps a random heading and turns back at the cell's edge. A pair moves as one."""
    radius_m, n_pairs = scenario.cell_radius_m, scenario.n_pairs
    headings = _on_unit_circle(random.uniform("headings", (scenario.n_ues,)))
    back_m, ahead_m = _chord_m(radius_m, start.transmitters_m, headings)
    receiver_back_m, receiver_ahead_m = _chord_m(radius_m, start.receivers_m, headings[:, :n_pairs])
    back_m[:, :n_pairs] = np.maximum(back_m[:, :n_pairs], receiver_back_m)
    ahead_m[:, :n_pairs] = np.minimum(ahead_m[:, :n_pairs], receiver_ahead_m)
    span_m = np.maximum(ahead_m - back_m, 1e-12)
    travelled_m = scenario.speed_m_per_s * scenario.slot_s * slot
    offset_m = back_m + span_m - np.abs((travelled_m - back_m) % (2 * span_m) - span_m)
    shift_m = offset_m[..., None] * headings
    return Positions(start.transmitters_m + shift_m, start.receivers_m + shift_m[:, :n_pairs])
