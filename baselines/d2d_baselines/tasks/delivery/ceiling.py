"""The delivery task's proven ceiling: a UE that is alone, and knows every slot in advance.

For a price u on bits, a slot's surplus is the most that u * rate - power / efficiency can be within
the cap. A UE that is awake in m slots then needs, whatever u is,

    energy >= u * payload + m * circuit - (the sum of the m largest surpluses)

The bound is concave in u, and its maximum is convex in m, so two bisections find the least.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.scoring.benchmark import play_out
from d2d_baselines.solvers.audit import linear_consumption
from d2d_baselines.solvers.response import share_forgone
from d2d_baselines.solvers.ues import record
from d2d_baselines.solvers.water_filling import DEAD_FLOOR_W, Goal, fill_floors
from d2d_env import InputError, Links, Scenario, load_scenario
from d2d_env.errors import check_count
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import kernel, subroutine
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.checks import check_ee_is_rate_over_consumption, check_rate_is_shannons
from d2d_env.physics.equations import LOG2_E, floor_w
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.arrays import Drops, own_gains
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.radio import links_of_role, radio_of
from d2d_env.scenario.roles import role_slice, roles_of
from d2d_env.tasks.delivery.task import PAYLOAD_TOLERANCE

_N_BISECTIONS = 40
_HIGHEST_LEVEL = 1e6  # Over the level that spends the cap in every slot.
# Wider than the task's own, so that no payload that can be delivered counts as out of reach.
_REACH_TOLERANCE = 1000 * PAYLOAD_TOLERANCE
_SLOT = record(cap_level_w=float, log_cap_level=float, surplus_w=float, nats=float)


@subroutine
def _bound_w(
    log_level: float,
    n_awake: int,
    payload_nats: float,
    floors_w: Array,
    log_floors: Array,
    slots: Array,
    order: Array,
) -> tuple[float, float]:
    """The bound less the circuit, times the efficiency, and its slope. u is level / efficiency."""
    level_w = math.exp(log_level)
    for t in range(len(slots)):
        slot = slots[t]
        filled_w, log_filled = min(level_w, slot.cap_level_w), min(log_level, slot.log_cap_level)
        nats, power_w = 0.0, 0.0
        for k in range(floors_w.shape[1]):  # Water-filling.
            nats += max(0.0, log_filled - log_floors[t, k])
            power_w += max(0.0, filled_w - floors_w[t, k])
        slot.nats, slot.surplus_w = nats, level_w * nats - power_w
    for place in range(1, len(order)):  # The order changes little from one level to the next.
        while place > 0 and slots[order[place - 1]].surplus_w < slots[order[place]].surplus_w:
            order[place - 1], order[place] = order[place], order[place - 1]
            place -= 1
    bound_w, slope = level_w * payload_nats, payload_nats
    for place in range(n_awake):
        bound_w -= slots[order[place]].surplus_w
        slope -= slots[order[place]].nats
    return bound_w, slope


@kernel
def _least_energies(
    overhead_w: Array,
    payload_nats: Array,
    floors_w: Array,
    log_floors: Array,
    slots: Array,
    log_ranges: Array,
    least_w: Array,
) -> None:
    order, bounds_w = np.arange(slots.shape[1]), np.empty(2)
    for ue in range(len(floors_w)):
        fewest, most = 1, slots.shape[1]
        while True:
            middle = (fewest + most) // 2
            for more in range(2 if fewest < most else 1):
                low, high, best_w = log_ranges[ue, 0], log_ranges[ue, 1], 0.0
                for _ in range(_N_BISECTIONS):
                    log_level = (low + high) / 2
                    bound_w, slope = _bound_w(
                        log_level,
                        middle + more,
                        payload_nats[ue],
                        floors_w[ue],
                        log_floors[ue],
                        slots[ue],
                        order,
                    )
                    best_w = max(best_w, bound_w)
                    low, high = (log_level, high) if slope > 0 else (low, log_level)
                bounds_w[more] = best_w + (middle + more) * overhead_w[ue]
            if fewest == most:
                break
            fewest, most = (middle + 1, most) if bounds_w[1] < bounds_w[0] else (fewest, middle)
        least_w[ue] = bounds_w[0]


def best_ee_on(scenario: Scenario, floors_w: Array) -> Array:
    """Each UE's ceiling on floors (drops, slots, K, links): 0 if its payload is out of reach."""
    radio, (n_drops, n_slots) = radio_of(scenario), floors_w.shape[:2]
    efficiency, idle_w = linear_consumption(radio, needed_by="The delivery's ceiling")
    check_rate_is_shannons("The delivery's ceiling")
    check_ee_is_rate_over_consumption("The delivery's ceiling")
    best_ee = np.zeros((n_drops, scenario.n_ues))
    for role in roles_of(scenario):
        ues, links = role_slice(scenario, role), links_of_role(scenario, role)
        own_w = floors_w.reshape(n_drops, n_slots, -1)[:, :, links].swapaxes(1, 2)
        own_w = np.minimum(own_w, DEAD_FLOOR_W).reshape(-1, n_slots, links.shape[1]).copy()
        payload = np.tile(radio.min_rate[ues], n_drops) * n_slots
        least_w = _least_energy_w(
            own_w,
            payload,
            cap_w=np.tile(radio.max_power_w[ues], n_drops),
            overhead_w=efficiency * np.tile(idle_w[ues], n_drops),
        )
        best_ee[:, ues] = (payload * efficiency / least_w).reshape(n_drops, -1)
    return best_ee


def _least_energy_w(floors_w: Array, payload: Array, cap_w: Array, overhead_w: Array) -> Array:
    """The bound times the efficiency, for floors (UE, slot, channel). Infinite if out of reach."""
    at_cap_w = fill_floors(Goal.BEST_RATE, floors_w, cap_w[:, None])
    cap_level_w = np.where(at_cap_w > 0, floors_w + at_cap_w, 1e-300).max(axis=-1)
    slots = np.zeros(floors_w.shape[:2], _SLOT)
    slots["cap_level_w"], slots["log_cap_level"] = cap_level_w, np.log(cap_level_w)
    lowest_w, highest_w = floors_w.min(axis=(1, 2)), _HIGHEST_LEVEL * cap_level_w.max(axis=1)
    least_w = np.empty(len(floors_w))
    run_over_drops(
        _least_energies,
        500 * floors_w[:1].size,
        (),
        overhead_w,
        payload / LOG2_E,
        floors_w,
        np.log(floors_w),
        slots,
        np.log(np.stack([lowest_w, highest_w], axis=1)),
        least_w,
    )
    most_bits = np.log2(1 + at_cap_w / floors_w).sum(axis=(1, 2))
    is_in_reach = most_bits >= payload * (1 - _REACH_TOLERANCE)
    return np.where(is_in_reach, least_w, np.inf)


def _episodes(
    scenario: Scenario, gains: ArrayLike, powers_w: ArrayLike | None, max_cycles: int | None
) -> tuple[Array, Array, tuple[int, ...]]:
    """Gains and powers as (episode, slot, ...), and the caller's axes before the slots."""
    drops = Drops.check(scenario, gains, powers_w)
    if not drops.leading_shape or not len(drops):
        raise InputError(
            f"gains has shape {np.shape(gains)}. Give (drops, slots, K, links, links), or one "
            "episode."
        )
    *leading, n_given = drops.leading_shape
    if max_cycles is None and powers_w is None and n_given > scenario.max_cycles:
        raise InputError(
            f"The gains have {n_given} slots, and the deadline is {scenario.max_cycles}. "
            "Say which holds, with max_cycles=."
        )
    if (n_slots := check_count("max_cycles", max_cycles or n_given)) > n_given:
        raise InputError(f"max_cycles = {n_slots}, but the gains have {n_given} slots. Give more.")
    first = 0 if scenario.pilots or n_slots == n_given else 1  # Else slot 0 is the reset's.
    met = slice(first, first + n_slots)
    return (
        drops.gains.reshape(-1, n_given, *scenario.gains_shape)[:, met],
        drops.powers_w.reshape(-1, n_given, *scenario.powers_shape)[:, met],
        tuple(leading),
    )


def best_ee_in_hindsight(slots: Sequence[Links]) -> Array:
    """Each UE's ceiling under the interference that it met."""
    return best_ee_on(slots[0].scenario, np.stack([links.floor_w for links in slots], axis=1))


def delivery_ceiling(
    scenario: ScenarioLike, gains: ArrayLike, *, max_cycles: int | None = None
) -> Array:
    """An EE that no UE can beat in a delivery, even alone and knowing every slot.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains of whole episodes, (..., slots, K, tx, rx).
        max_cycles: By default all the slots count. With fewer, those count that an environment's
            steps meet on this trace: from the first with `pilots`, and else from the second.

    Returns:
        The EE in bit/J/Hz, (..., UEs).
    """
    scenario = load_scenario(scenario).replace(task="delivery")
    gains, _, leading = _episodes(scenario, gains, None, max_cycles)
    floors_w = floor_w(own_gains(gains), scenario.noise_power_w)
    return best_ee_on(scenario, floors_w).reshape(*leading, -1)


def delivery_regret(scenario: ScenarioLike, gains: ArrayLike, powers_w: ArrayLike) -> Array:
    """For each UE: 1 - its EE / its ceiling under the interference that it met.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains of whole episodes, (..., slots, K, tx, rx).
        powers_w: In watts, (..., slots, K, links).

    Returns:
        Shares from 0 to 1, (..., UEs).
    """
    scenario = load_scenario(scenario).replace(task="delivery")
    gains, powers_w, leading = _episodes(scenario, gains, powers_w, None)
    slots = [
        measure_batch(scenario, gains[:, slot].copy(), powers_w[:, slot].copy())
        for slot in range(gains.shape[1])
    ]
    return share_forgone(play_out(slots)[-1].ee, best_ee_in_hindsight(slots)).reshape(*leading, -1)
