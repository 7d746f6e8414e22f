"""The conversion between actions and powers.

An action a in [-1, 1] sends this share of the UE's cap:

    share = ((1 + MU) ^ ((a + 1) / 2) - 1) / MU

This is the mu-law. It is nearly linear in dB, yet -1 is exactly silence and 1 is the cap.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.jit.compiler import inlined, subroutine
from d2d_env.jit.vector_math import expm1, log
from d2d_env.physics.equations import by_drop, sum_by_ue
from d2d_env.scenario.radio import Radio

MU = 1e5
HALF_LOG_SPAN = math.log1p(MU) / 2
SILENT_ACTION = -1.0


def action_to_power(actions: ArrayLike, max_power_w: ArrayLike) -> Array:
    """Convert actions to powers: cap * ((1 + 1e5)^((a + 1) / 2) - 1) / 1e5.

    Args:
        actions: (..., channels). They are clipped to [-1, 1].
        max_power_w: The cap in watts: one number, or one for each UE with shape (...).

    Returns:
        Watts, (..., channels). If a UE's total exceeds its cap, its powers are scaled down to fit.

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
        powers_w: Watts, (..., channels). If a UE's total exceeds its cap, its powers are scaled
            down to fit.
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
    """Fill `powers_w` with the powers for these actions, within each UE's cap.

    This is `action_to_power` for kernels, and enforces the paper's constraints [18, 22]. It also
    fills `capped_actions` with the actions that correspond to the capped powers. With K channels,
    powers are (drops, K, links), and actions are flattened to (drops, K * links).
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
                # Convert the reduced share back to an action.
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
