"""The proven ceiling of a delivery: the EE of a UE that is alone and knows all future gains.

For a price u on bits, a slot's surplus is the maximum of u * rate - power / efficiency within the
cap. For any u, a UE that is awake in m slots then needs

    energy >= u * payload + m * circuit - (the sum of the m largest surpluses)

This bound is concave in u, and its maximum over u is convex in m. So two bisections, in
energy_bound.py, find the minimum energy. The ceiling is the payload divided by that energy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.scoring.benchmark import play_out
from d2d_baselines.solvers.audit import linear_consumption
from d2d_baselines.solvers.response import share_forgone
from d2d_baselines.solvers.water_filling import DEAD_FLOOR_W
from d2d_baselines.tasks.delivery.energy_bound import least_energy_bound
from d2d_env import InputError, Links, Scenario, load_scenario
from d2d_env.errors import check_count
from d2d_env.inputs.arrays import Array
from d2d_env.physics.checks import check_ee_is_rate_over_consumption, check_rate_is_shannons
from d2d_env.physics.equations import floor_w
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.arrays import Drops, own_gains
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.radio import links_of_role, radio_of
from d2d_env.scenario.roles import role_slice, roles_of

_NAME_IN_ERRORS = "The delivery's ceiling"


class _CheckedEpisodes(NamedTuple):
    """The caller's episodes, trimmed to the slots that count."""

    gains: Array  # (episodes, slots, K, tx, rx)
    powers_w: Array  # (episodes, slots, K, links)
    leading_shape: tuple[int, ...]  # The caller's axes before the slots.


def delivery_ceiling(
    scenario: ScenarioLike, gains: ArrayLike, *, max_cycles: int | None = None
) -> Array:
    """Return an EE that no UE can beat in a delivery, even alone and knowing every slot.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains of whole episodes, (..., slots, K, tx, rx).
        max_cycles: How many slots to use. By default, all are used. If `gains` has more slots, the
            ceiling uses the same slots as an environment would: it starts at the first slot if
            the scenario has `pilots`, and otherwise at the second.

    Returns:
        The EE in bit/J/Hz, (..., UEs).
    """
    scenario = load_scenario(scenario).replace(task="delivery")
    episodes = _check_episodes(scenario, gains, max_cycles=max_cycles)
    floors_w = floor_w(own_gains(episodes.gains), scenario.noise_power_w)
    return _ceiling_on_floors(scenario, floors_w).reshape(*episodes.leading_shape, -1)


def delivery_regret(scenario: ScenarioLike, gains: ArrayLike, powers_w: ArrayLike) -> Array:
    """Return each UE's regret: 1 - its EE / its ceiling under the interference that it suffered.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains of whole episodes, (..., slots, K, tx, rx).
        powers_w: Powers in watts, (..., slots, K, links).

    Returns:
        Shares from 0 to 1, (..., UEs).
    """
    scenario = load_scenario(scenario).replace(task="delivery")
    episodes = _check_episodes(scenario, gains, powers_w)
    slots = [
        measure_batch(scenario, episodes.gains[:, slot].copy(), episodes.powers_w[:, slot].copy())
        for slot in range(episodes.gains.shape[1])
    ]
    final_state = play_out(slots)[-1]
    regret = share_forgone(final_state.ee, best_ee_in_hindsight(slots))
    return regret.reshape(*episodes.leading_shape, -1)


def best_ee_in_hindsight(slots: Sequence[Links]) -> Array:
    """Return each UE's ceiling, (drops, UEs), under the interference in these slots."""
    floors_w = np.stack([links.floor_w for links in slots], axis=1)
    return _ceiling_on_floors(slots[0].scenario, floors_w)


def _ceiling_on_floors(scenario: Scenario, floors_w: Array) -> Array:
    """Return each UE's ceiling, (drops, UEs), on floors (drops, slots, K, links).

    The ceiling is 0 if the UE's payload is out of reach.
    """
    radio = radio_of(scenario)
    efficiency, idle_w = linear_consumption(radio, needed_by=_NAME_IN_ERRORS)
    check_rate_is_shannons(_NAME_IN_ERRORS)
    check_ee_is_rate_over_consumption(_NAME_IN_ERRORS)

    n_drops, n_slots = floors_w.shape[:2]
    ceiling = np.zeros((n_drops, scenario.n_ues))
    for role in roles_of(scenario):
        ues = role_slice(scenario, role)
        payload = np.tile(radio.min_rate[ues], n_drops) * n_slots
        energy_times_efficiency = least_energy_bound(
            _floors_by_ue_w(scenario, role, floors_w),
            payload,
            cap_w=np.tile(radio.max_power_w[ues], n_drops),
            overhead_w=efficiency * np.tile(idle_w[ues], n_drops),
        )
        ceiling[:, ues] = (payload * efficiency / energy_times_efficiency).reshape(n_drops, -1)
    return ceiling


def _floors_by_ue_w(scenario: Scenario, role: str, floors_w: Array) -> Array:
    """Return this role's floors as (drops times UEs, slots, channels), with none infinite."""
    n_drops, n_slots = floors_w.shape[:2]
    links = links_of_role(scenario, role)  # (UEs, channels): flat indices into (K, links).
    slot_floors_w = floors_w.reshape(n_drops, n_slots, -1)[:, :, links]
    ue_floors_w = np.minimum(slot_floors_w.swapaxes(1, 2), DEAD_FLOOR_W)
    return ue_floors_w.reshape(-1, n_slots, links.shape[1]).copy()


def _check_episodes(
    scenario: Scenario,
    gains: ArrayLike,
    powers_w: ArrayLike | None = None,
    max_cycles: int | None = None,
) -> _CheckedEpisodes:
    """Check the arrays, trim them to the slots that count, and flatten the episodes."""
    drops = Drops.check(scenario, gains, powers_w)
    if not drops.leading_shape or len(drops) == 0:
        raise InputError(
            f"gains has shape {np.shape(gains)}. Give (drops, slots, K, links, links), or one "
            "episode."
        )

    n_given_slots = drops.leading_shape[-1]
    if max_cycles is None and powers_w is None and n_given_slots > scenario.max_cycles:
        raise InputError(
            f"The gains have {n_given_slots} slots, and the deadline is {scenario.max_cycles}. "
            "Say which holds, with max_cycles=."
        )
    n_slots = check_count("max_cycles", max_cycles or n_given_slots)
    if n_slots > n_given_slots:
        raise InputError(
            f"max_cycles = {n_slots}, but the gains have {n_given_slots} slots. Give more."
        )

    # Without pilots, an environment's reset uses slot 0. So if there are spare slots, skip slot 0.
    first_slot = 0 if scenario.pilots or n_slots == n_given_slots else 1
    counted = slice(first_slot, first_slot + n_slots)
    return _CheckedEpisodes(
        gains=drops.gains.reshape(-1, n_given_slots, *scenario.gains_shape)[:, counted],
        powers_w=drops.powers_w.reshape(-1, n_given_slots, *scenario.powers_shape)[:, counted],
        leading_shape=drops.leading_shape[:-1],
    )
