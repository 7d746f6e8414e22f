"""The search for the minimum energy that could deliver a payload. ceiling.py proves the bound.

Here the bound is multiplied by the amplifier's efficiency, and the price on bits becomes a water
level. For a UE that is awake in m slots, the bound then reads

    level * payload + m * overhead - (the sum of the m largest surpluses),

where the overhead is the efficiency times the circuit power, and a slot's surplus is
level * rate - power. Rates and the payload are in nats, and energies are in watts times slots.
"""

import math
from typing import NamedTuple

import numpy as np

from d2d_baselines.solvers.ues import record_dtype
from d2d_baselines.solvers.water_filling import Goal, water_fill_floors
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import absorbed, kernel, subroutine
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.equations import LOG2_E
from d2d_env.tasks.delivery.task import PAYLOAD_TOLERANCE

_N_BISECTIONS = 40
_MAX_LEVEL_FACTOR = 1e6  # The search's upper limit, as a multiple of the highest `cap_level_w`.
_TINY_W = 1e-300  # The level of a slot whose channels are all dead. Its logarithm is finite.
# This is wider than the task's own tolerance, so that no deliverable payload counts as too large.
_REACH_TOLERANCE = 1000 * PAYLOAD_TOLERANCE

_SLOT = record_dtype(
    cap_level_w=float,  # The water level that spends the whole cap.
    log_cap_level=float,
    surplus_w=float,  # The surplus at the level that was last tried.
    nats=float,  # The rate at that level.
)


class _UeEpisode(NamedTuple):
    """One UE's episode, in the terms of the bound."""

    payload_nats: float
    overhead_w: float
    lowest_log_level: float
    highest_log_level: float
    floors_w: Array  # (slots, channels)
    log_floors: Array  # (slots, channels)
    slots: Array  # `_SLOT` records.


def least_energy_bound(floors_w: Array, payload: Array, cap_w: Array, overhead_w: Array) -> Array:
    """Return each UE's bound on energy * efficiency, or infinity if its payload is out of reach.

    `floors_w` is (UEs, slots, channels), and the other arrays are (UEs,). `payload` is in bit/Hz.
    """
    at_cap_w = water_fill_floors(Goal.BEST_RATE, floors_w, cap_w[:, None])
    cap_level_w = np.where(at_cap_w > 0, floors_w + at_cap_w, _TINY_W).max(axis=-1)
    slots = np.zeros(floors_w.shape[:2], _SLOT)
    slots["cap_level_w"] = cap_level_w
    slots["log_cap_level"] = np.log(cap_level_w)

    lowest_level_w = floors_w.min(axis=(1, 2))
    highest_level_w = _MAX_LEVEL_FACTOR * cap_level_w.max(axis=1)
    bounds = np.empty(len(floors_w))
    work_per_ue = 500 * floors_w[:1].size
    run_over_drops(
        _fill_least_bounds,
        work_per_ue,
        (),
        payload / LOG2_E,
        overhead_w,
        np.log(lowest_level_w),
        np.log(highest_level_w),
        floors_w,
        np.log(floors_w),
        slots,
        bounds,
    )

    max_payload = np.log2(1 + at_cap_w / floors_w).sum(axis=(1, 2))
    is_in_reach = max_payload >= payload * (1 - _REACH_TOLERANCE)
    return np.where(is_in_reach, bounds, np.inf)


@kernel
def _fill_least_bounds(
    payload_nats: Array,
    overhead_w: Array,
    lowest_log_level: Array,
    highest_log_level: Array,
    floors_w: Array,
    log_floors: Array,
    slots: Array,
    bounds: Array,
) -> None:
    """Fill in `bounds`, minimising each UE's bound by bisection on its number of awake slots."""
    n_ues, n_slots = slots.shape
    order = np.arange(n_slots)
    for ue in range(n_ues):
        episode = _UeEpisode(
            payload_nats[ue],
            overhead_w[ue],
            lowest_log_level[ue],
            highest_log_level[ue],
            floors_w[ue],
            log_floors[ue],
            slots[ue],
        )
        fewest_awake = 1
        most_awake = n_slots
        while fewest_awake < most_awake:
            n_awake = (fewest_awake + most_awake) // 2
            bound = _tightest_bound(episode, n_awake, order)
            bound_with_one_more = _tightest_bound(episode, n_awake + 1, order)
            if bound_with_one_more < bound:
                fewest_awake = n_awake + 1
            else:
                most_awake = n_awake
        bounds[ue] = _tightest_bound(episode, most_awake, order)


@subroutine
def _tightest_bound(episode: _UeEpisode, n_awake: int, order: Array) -> float:
    """Return the highest bound that any level gives for `n_awake` slots, found by bisection."""
    slots = episode.slots
    low = episode.lowest_log_level
    high = episode.highest_log_level
    highest_bound = 0.0
    for _ in range(_N_BISECTIONS):
        log_level = (low + high) / 2
        level_w = math.exp(log_level)
        _fill_surpluses(level_w, log_level, episode.floors_w, episode.log_floors, slots)
        _sort_by_surplus(slots, order)

        bound = level_w * episode.payload_nats
        missing_nats = episode.payload_nats  # This is also the bound's slope in the level.
        for rank in range(n_awake):
            bound -= slots[order[rank]].surplus_w
            missing_nats -= slots[order[rank]].nats

        highest_bound = max(highest_bound, bound)
        if missing_nats > 0:
            low = log_level
        else:
            high = log_level
    return highest_bound + n_awake * episode.overhead_w


@absorbed
def _fill_surpluses(
    level_w: float, log_level: float, floors_w: Array, log_floors: Array, slots: Array
) -> None:
    """Fill in each slot's `nats` and `surplus_w` at this level, limited by the cap."""
    for t in range(len(slots)):
        slot = slots[t]
        filled_w = min(level_w, slot.cap_level_w)
        log_filled = min(log_level, slot.log_cap_level)
        nats = 0.0
        power_w = 0.0
        for k in range(floors_w.shape[1]):
            nats += max(0.0, log_filled - log_floors[t, k])
            power_w += max(0.0, filled_w - floors_w[t, k])
        slot.nats = nats
        slot.surplus_w = level_w * nats - power_w


@absorbed
def _sort_by_surplus(slots: Array, order: Array) -> None:
    """Sort the slots' indices in `order`, the largest surplus first.

    An insertion sort is quick here, because the order changes little from one level to the next.
    """
    for first_unsorted in range(1, len(order)):
        place = first_unsorted
        while place > 0 and slots[order[place - 1]].surplus_w < slots[order[place]].surplus_w:
            order[place - 1], order[place] = order[place], order[place - 1]
            place -= 1
