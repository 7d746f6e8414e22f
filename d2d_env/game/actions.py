"""The scale between actions and powers, and the checks on the actions that a user gives.

An action a in [-1, 1] sends this share of the UE's cap:

    share = ((1 + MU) ^ ((a + 1) / 2) - 1) / MU

This is the mu-law. It is nearly even in dB, and yet -1 is exactly silence and 1 is the cap.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.errors import InputError
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.jit.compiler import inlined, subroutine
from d2d_env.jit.vector_math import expm1, log
from d2d_env.physics.equations import by_drop, sum_by_ue
from d2d_env.scenario.radio import Radio

MU = 1e5
HALF_LOG_SPAN = math.log1p(MU) / 2


def action_to_power(actions: ArrayLike, max_power_w: ArrayLike) -> Array:
    """Convert actions to powers: cap * ((1 + 1e5)^((a + 1) / 2) - 1) / 1e5.

    Args:
        actions: (..., channels). They are clipped to [-1, 1].
        max_power_w: The cap in watts: one number, or one for each UE with shape (...).

    Returns:
        Watts, (..., channels). A UE's powers are scaled down together if their sum passes its cap.

    Examples:
        >>> d2d_env.action_to_power([-1.0, 0.0], max_power_w=0.2).round(5)
        array([0.     , 0.00063])
    """
    array = np.atleast_1d(as_real_array(actions, "actions"))
    clipped = np.clip(array, -1.0, 1.0)
    shares = np.expm1((clipped + 1.0) * HALF_LOG_SPAN) / MU
    shares /= np.maximum(shares.sum(axis=-1, keepdims=True), 1.0)
    return shares * np.asarray(max_power_w)[..., None]


def power_to_action(powers_w: ArrayLike, max_power_w: ArrayLike) -> Array:
    """Convert powers to actions. This is the inverse of `action_to_power`.

    Args:
        powers_w: Watts, (..., channels). Where their sum passes the cap, they are scaled down
            together.
        max_power_w: The cap in watts: one number, or one for each UE with shape (...).

    Returns:
        float32 actions in [-1, 1], (..., channels).
    """
    array_w = np.atleast_1d(as_real_array(powers_w, "powers_w"))
    clipped_w = np.maximum(array_w, 0.0)
    cap_or_total_w = np.maximum(clipped_w.sum(axis=-1), max_power_w)
    actions = np.log1p(MU * clipped_w / cap_or_total_w[..., None]) / HALF_LOG_SPAN - 1.0
    return actions.astype(np.float32)


@inlined
def apply_actions(radio: Radio, actions: Array, powers_w: Array, capped_actions: Array) -> None:
    """Fill `powers_w` with the powers for these actions, within each UE's cap [18, 22].

    This is `action_to_power` for kernels. It also fills `capped_actions` with the actions that
    would give just those powers. Actions are (drops, all links), and powers (drops, K, links).
    """
    shares_by_channel = np.empty(powers_w.shape)
    _fill_shares_of_cap(actions.ravel(), capped_actions.ravel(), shares_by_channel.ravel())
    total_shares = np.empty((len(actions), len(radio.max_power_w)))
    sum_by_ue(radio.owner, shares_by_channel, total_shares)

    owner = radio.owner.ravel()
    shares = by_drop(shares_by_channel)
    link_powers_w = by_drop(powers_w)
    for drop in range(len(actions)):
        for link in range(len(owner)):
            ue = owner[link]
            share = shares[drop, link]
            if total_shares[drop, ue] > 1.0:
                share /= total_shares[drop, ue]
                capped_actions[drop, link] = log(1.0 + MU * share) * (1 / HALF_LOG_SPAN) - 1.0
            link_powers_w[drop, link] = share * radio.max_power_w[ue]


@subroutine
def _fill_shares_of_cap(actions: Array, clipped: Array, shares: Array) -> None:
    """Clip each action to [-1, 1], and convert it to a share of the cap. The arrays are flat."""
    for link in range(len(actions)):
        action = min(max(actions[link], -1.0), 1.0)
        clipped[link] = action
        # An action of 1 must give exactly the cap, whatever the rounding.
        shares[link] = 1.0 if action == 1.0 else expm1((action + 1.0) * HALF_LOG_SPAN) * (1 / MU)


def check_action_keys(actions: Any, required: list[str], allowed: list[str]) -> None:
    """Raise unless `actions` is a dict with every required key, and with only allowed keys."""
    if not isinstance(actions, Mapping):
        raise InputError(
            f"Actions come as a dict with keys such as {required[0]!r}, not as "
            f"{type(actions).__name__}."
        )

    for key in required:
        if key not in actions:
            raise InputError(f"The action of {key} is missing. Every UE acts at every step.")

    unknown_keys = list(actions.keys() - allowed)
    if unknown_keys:
        raise InputError(
            f"There is an action for {unknown_keys[0]!r}, which does not exist here. Remove it."
        )


def check_action(agent: str, action: Any, size: int) -> Array:
    """Check one agent's action, and return it as a float64 array of shape (size,)."""
    array = as_real_array(action, f"the action of {agent}")
    # A row or a column of the right size will do, but a matrix will not.
    if array.size != size or (array.ndim > 1 and max(array.shape) != size):
        raise InputError(
            f"The action of {agent} has shape {array.shape}. Give shape ({size},): one number for "
            "each of its channels."
        )
    if not np.isfinite(array).all():
        raise InputError(f"The action of {agent} is {array}. Give finite numbers.")
    _check_is_not_discrete(action, array)
    return array.reshape(size)


def check_role_actions(role: str, actions: Any, shape: tuple[int, ...]) -> Array:
    """Check the type and shape of one role's actions, and return them as an array.

    `shape` is (copies, UEs, channels). With a single channel, the actions may lack the last axis.
    """
    if type(actions) is np.ndarray and actions.dtype == np.float32:
        array = actions  # This is the usual case, and it needs no conversion.
    else:
        array = as_real_array(actions, f"the {role} actions")
        _check_is_not_discrete(actions, array)

    n_copies, n_ues, n_channels = shape
    omits_single_channel = n_channels == 1 and array.shape == (n_copies, n_ues)
    if array.shape != shape and not omits_single_channel:
        raise InputError(
            f"The {role} actions have shape {array.shape}. Give {shape}: copy, UE, channel."
        )
    return array


def check_finite_actions(role: str, actions: Array) -> None:
    """Raise if any of a role's actions, (copies, UEs, ...), is not finite. Name the first."""
    is_finite = np.isfinite(actions)
    if not is_finite.all():
        first_bad_index = np.argwhere(~is_finite)[0]
        copy, ue = first_bad_index[:2]
        raise InputError(
            f"The action of {role}_{ue} in copy {copy} is {actions[copy, ue]}. Give finite numbers."
        )


def _check_is_not_discrete(original: Any, as_floats: Array) -> None:
    """Raise for integers above 1, which were probably meant as discrete actions."""
    if as_floats.max(initial=0) > 1 and np.asarray(original).dtype.kind in "iu":
        raise InputError(
            "Some actions are integers above 1, and an action lies in [-1, 1]. For discrete "
            "actions, make the environment with levels=. Else give floats."
        )
