"""The logarithmic action scale, in both directions, and the checks on actions."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.errors import InputError
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.jit.compiler import inlined, kernel, subroutine
from d2d_env.jit.vector_math import expm1, log
from d2d_env.physics.equations import by_drop, sum_by_ue
from d2d_env.scenario.radio import Radio

MU = 1e5
HALF_LOG_SPAN = math.log1p(MU) / 2


@subroutine
def _shares_of_cap(actions: Array, clipped: Array, shares: Array) -> None:
    """The action scale, for flat arrays."""
    for link in range(len(actions)):
        clipped[link] = action = min(max(actions[link], -1.0), 1.0)
        shares[link] = 1.0 if action == 1.0 else expm1((action + 1.0) * HALF_LOG_SPAN) * (1 / MU)


@inlined
def apply_actions(radio: Radio, actions: Array, powers_w: Array, played: Array) -> None:
    """[18, 22]: powers within the caps, and the actions that would give just those powers."""
    owner, totals = radio.owner.ravel(), np.empty((len(actions), len(radio.max_power_w)))
    by_channel = np.empty(powers_w.shape)
    _shares_of_cap(actions.ravel(), played.ravel(), by_channel.ravel())
    sum_by_ue(radio.owner, by_channel, totals)
    shares, sent_w = by_drop(by_channel), by_drop(powers_w)
    for drop in range(len(actions)):
        for link in range(len(owner)):
            ue, share = owner[link], shares[drop, link]
            if totals[drop, ue] > 1.0:
                share /= totals[drop, ue]
                played[drop, link] = log(1.0 + MU * share) * (1 / HALF_LOG_SPAN) - 1.0
            sent_w[drop, link] = share * radio.max_power_w[ue]


def action_to_power(actions: ArrayLike, max_power_w: ArrayLike) -> Array:
    """From actions to powers: cap * ((1 + 1e5)^((a + 1) / 2) - 1) / 1e5.

    Args:
        actions: (..., channels). They are clipped to [-1, 1].
        max_power_w: The cap in watts: one number, or one for each UE with shape (...).

    Returns:
        Watts, (..., channels). A UE's are scaled down together where their sum passes its cap.

    Examples:
        >>> d2d_env.action_to_power([-1.0, 0.0], max_power_w=0.2).round(5)
        array([0.     , 0.00063])
    """
    clipped = np.clip(np.atleast_1d(as_real_array(actions, "actions")), -1.0, 1.0)
    shares = np.expm1((clipped + 1.0) * HALF_LOG_SPAN) / MU
    shares /= np.maximum(shares.sum(axis=-1, keepdims=True), 1.0)
    return shares * np.asarray(max_power_w)[..., None]


def power_to_action(powers_w: ArrayLike, max_power_w: ArrayLike) -> Array:
    """From powers to actions: `action_to_power` backwards.

    Args:
        powers_w: Watts, (..., channels). Where their sum passes the cap, they are scaled down
            together.
        max_power_w: The cap in watts: one number, or one for each UE with shape (...).

    Returns:
        float32 actions in [-1, 1], (..., channels).
    """
    powers = np.maximum(np.atleast_1d(as_real_array(powers_w, "powers_w")), 0.0)
    total_w = np.maximum(powers.sum(axis=-1), max_power_w)
    return (np.log1p(MU * powers / total_w[..., None]) / HALF_LOG_SPAN - 1.0).astype(np.float32)


def _check_is_not_discrete(given: Any, array: Array) -> None:
    if array.max(initial=0) > 1 and np.asarray(given).dtype.kind in "iu":
        raise InputError(
            "Some actions are integers above 1, and an action lies in [-1, 1]. For discrete "
            "actions, make the environment with levels=. Else give floats."
        )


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
    _check_is_not_discrete(action, array)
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
def _place_if_finite(links: Array, actions: Array, by_link: Array) -> bool:
    """Copy each column of `actions` to its link, and say whether all was finite."""
    is_finite = True
    for drop in range(len(actions)):
        for column in range(len(links)):
            by_link[drop, links[column]] = actions[drop, column]
            is_finite &= math.isfinite(actions[drop, column])
    return is_finite


def join_role_actions(links: Mapping[str, Array], n_envs: int, actions: Mapping[str, Any]) -> Array:
    """Checked actions by role, as (n_envs, all links). `links` holds each `links_of_role`."""
    check_action_keys(actions, list(links), ["pair", *links])
    joined = np.empty((n_envs, sum(places.size for places in links.values())))
    for role, places in links.items():
        array = check_role_actions(role, actions[role], (n_envs, *places.shape))
        rows = np.require(array, None, ["C", "W"]).reshape(n_envs, -1)
        if not _place_if_finite(places.ravel(), rows, joined):
            check_finite_actions(role, array)
    return joined


def check_role_actions(role: str, actions: Any, shape: tuple[int, ...]) -> Array:
    """Numbers of shape (copy, UE, channel). An axis for a single channel may be missing."""
    array = actions
    if not (type(array) is np.ndarray and array.dtype == np.float32):
        array = as_real_array(actions, f"the {role} actions")
        _check_is_not_discrete(actions, array)
    if array.shape != shape and (shape[2] > 1 or array.shape != shape[:2]):
        raise InputError(
            f"The {role} actions have shape {array.shape}. Give {shape}: copy, UE, channel."
        )
    return array


def check_finite_actions(role: str, actions: Array) -> None:
    if not np.isfinite(actions).all():
        copy, ue = np.argwhere(~np.isfinite(actions))[0][:2]
        raise InputError(
            f"The action of {role}_{ue} in copy {copy} is {actions[copy, ue]}. Give finite numbers."
        )
