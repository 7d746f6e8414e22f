"""The logarithmic action scale, in both directions, and the checks on actions."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.arrays import ROLES, Array, as_real_array, role_shape
from d2d_env.compiled import kernel
from d2d_env.errors import InputError
from d2d_env.physics import ue_links
from d2d_env.scenario import Scenario

MU = 1e5
HALF_LOG_SPAN = math.log1p(MU) / 2


@kernel
def _share_of_cap(action: float) -> float:
    """((1 + mu)^((a + 1) / 2) - 1) / mu, with a clipped to [-1, 1]."""
    if action >= 1.0:
        return 1.0
    return (math.exp((max(action, -1.0) + 1.0) * HALF_LOG_SPAN) - 1.0) / MU


@kernel
def apply_actions(
    start: int, stop: int, max_power_w: Array, actions: Array, powers_w: Array, levels: Array
) -> None:
    """Turn `actions[drop]`, every UE's action end to end, into powers within the caps.

    `levels` gets the resulting powers on the action scale.
    """
    n_channels, n_links = powers_w.shape[1:]
    for drop in range(start, stop):
        column = 0
        for ue in range(len(max_power_w)):
            link, first, last = ue_links(ue, n_links - 1, n_channels)
            total_share = 0.0
            for k in range(first, last):
                share = _share_of_cap(actions[drop, column])
                powers_w[drop, k, link] = share * max_power_w[ue]
                levels[drop, k, link] = min(max(actions[drop, column], -1.0), 1.0)
                total_share += share
                column += 1
            if total_share > 1.0:
                for k in range(first, last):
                    powers_w[drop, k, link] /= total_share
                    share = powers_w[drop, k, link] / max_power_w[ue]
                    levels[drop, k, link] = math.log(1.0 + MU * share) / HALF_LOG_SPAN - 1.0


def action_to_power(actions: ArrayLike, max_power_w: ArrayLike) -> Array:
    """Watts for actions of shape (..., channels), scaled down together where they pass the cap.

    `max_power_w` is one number, or one per UE with shape (...).
    """
    clipped = np.clip(np.atleast_1d(as_real_array(actions, "actions")), -1.0, 1.0)
    shares = np.expm1((clipped + 1.0) * HALF_LOG_SPAN) / MU
    shares /= np.maximum(shares.sum(axis=-1, keepdims=True), 1.0)
    return shares * np.asarray(max_power_w)[..., None]


def power_to_action(powers_w: ArrayLike, max_power_w: ArrayLike) -> Array:
    """The float32 actions for powers of shape (..., channels): `action_to_power` backwards."""
    powers = np.maximum(np.atleast_1d(as_real_array(powers_w, "powers_w")), 0.0)
    total_w = np.maximum(powers.sum(axis=-1), max_power_w)
    return (np.log1p(MU * powers / total_w[..., None]) / HALF_LOG_SPAN - 1.0).astype(np.float32)


def check_action(agent: str, action: Any, size: int) -> Array:
    """One agent's action as a flat float64 array."""
    array = as_real_array(action, f"the action of {agent}")
    if array.size != size or (array.ndim > 1 and max(array.shape) != size):
        raise InputError(
            f"The action of {agent} has shape {array.shape}. Give shape ({size},): one number for "
            "each of its channels."
        )
    if not np.isfinite(array).all():
        raise InputError(f"The action of {agent} is {array}. Give finite numbers.")
    return array.reshape(size)


def check_action_keys(actions: Any, required: list[str], allowed: list[str]) -> None:
    if not isinstance(actions, Mapping):
        raise InputError(
            f"Actions come as a dict with keys such as {required[0]!r}, not as "
            f"{type(actions).__name__}."
        )
    for key in required:
        if key not in actions:
            raise InputError(f"The action of {key} is missing. Every UE acts at every step.")
    for key in actions.keys() - allowed:
        raise InputError(f"There is an action for {key!r}, which does not exist here. Remove it.")


def join_role_actions(scenario: Scenario, n_envs: int, actions: Mapping[str, Any]) -> Array:
    """Checked actions by role, as the (n_envs, N * K + K) array that `apply_actions` takes."""
    check_action_keys(actions, list(ROLES if scenario.n_pairs else ROLES[1:]), list(ROLES))
    parts = []
    for role in ROLES:
        n_ues, n_channels = role_shape(scenario, role)
        if n_ues == 0:
            continue
        array = as_real_array(actions[role], f"the {role} actions")
        shape = (n_envs, n_ues, n_channels)
        if array.shape != shape and (n_channels > 1 or array.shape != shape[:2]):
            raise InputError(
                f"The {role} actions have shape {array.shape}. Give {shape}: copy, UE, channel."
            )
        if not np.isfinite(array).all():
            copy, ue = np.argwhere(~np.isfinite(array))[0][:2]
            raise InputError(
                f"The action of {role}_{ue} in copy {copy} is {array[copy, ue]}. "
                "Give finite numbers."
            )
        parts.append(array.reshape(n_envs, -1))
    return np.concatenate(parts, axis=1)
