"""The logarithmic action scale, in both directions, and the checks on actions."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.arrays import ROLES, Array, as_real_array, role_shape
from d2d_env.compiled import indices, inlined, kernel
from d2d_env.elementary import expm1
from d2d_env.errors import InputError
from d2d_env.scenario import Scenario

MU = 1e5
HALF_LOG_SPAN = math.log1p(MU) / 2


@inlined
def apply_actions(
    start: int,
    stop: int,
    max_power_w: Array,
    actions: Array,
    powers_w: Array,
    levels: Array,
    shares: Array,
) -> None:
    """Turn `actions[drop]`, every UE's action end to end, into powers within the caps.

    `levels[drop - start]` gets the resulting powers on the action scale, in the same order.
    `shares` is flat scratch, as large as `levels`.
    """
    n_channels, n_links = powers_w.shape[1:]
    flat_actions, flat_levels = actions[start:stop].reshape(-1), levels.reshape(-1)
    for index in range(len(flat_actions)):
        action = min(max(flat_actions[index], -1.0), 1.0)
        flat_levels[index] = action
        shares[index] = 1.0 if action == 1.0 else expm1((action + 1.0) * HALF_LOG_SPAN) * (1 / MU)
    n_pairs, at = n_links - 1, np.uint64(0)
    for drop in indices(start, stop):
        for pair in range(n_pairs):
            total_share = 0.0
            for k in indices(0, n_channels):
                total_share += shares[at + k]
                powers_w[drop, k, pair] = shares[at + k] * max_power_w[pair]
            if total_share > 1.0:
                for k in indices(0, n_channels):
                    share = shares[at + k] / total_share
                    powers_w[drop, k, pair] = share * max_power_w[pair]
                    flat_levels[at + k] = math.log(1.0 + MU * share) * (1 / HALF_LOG_SPAN) - 1.0
            at += np.uint64(n_channels)
        for k in indices(0, n_channels):
            powers_w[drop, k, n_pairs] = shares[at + k] * max_power_w[np.uint64(n_pairs) + k]
        at += np.uint64(n_channels)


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


@kernel
def _copy_if_finite(source: Array, target: Array, column: int) -> bool:
    """Copy rows into `target` from `column` on, and say whether all was finite."""
    is_finite = True
    for row in range(len(source)):
        for index in indices(0, source.shape[1]):
            target[row, np.uint64(column) + index] = source[row, index]
            is_finite &= math.isfinite(source[row, index])
    return is_finite


def join_role_actions(scenario: Scenario, n_envs: int, actions: Mapping[str, Any]) -> Array:
    """Checked actions by role, as the (n_envs, N * K + K) array that `apply_actions` takes."""
    check_action_keys(actions, list(ROLES if scenario.n_pairs else ROLES[1:]), list(ROLES))
    joined, column = np.empty((n_envs, math.prod(scenario.powers_shape))), 0
    for role in ROLES if scenario.n_pairs else ROLES[1:]:
        array, shape = actions[role], (n_envs, *role_shape(scenario, role))
        if not (type(array) is np.ndarray and array.dtype == np.float32):
            array = as_real_array(array, f"the {role} actions")
        if array.shape != shape and (shape[2] > 1 or array.shape != shape[:2]):
            raise InputError(
                f"The {role} actions have shape {array.shape}. Give {shape}: copy, UE, channel."
            )
        if not _copy_if_finite(
            np.require(array, None, ["C", "W"]).reshape(n_envs, -1), joined, column
        ):
            copy, ue = np.argwhere(~np.isfinite(array))[0][:2]
            raise InputError(
                f"The action of {role}_{ue} in copy {copy} is {array[copy, ue]}. "
                "Give finite numbers."
            )
        column += shape[1] * shape[2]
    return joined
