"""The checks of the actions that a user passes to `step`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_env.errors import InputError
from d2d_env.inputs.arrays import Array, as_real_array


def check_action_keys(actions: Any, required: list[str], allowed: list[str]) -> None:
    """Raise unless `actions` is a dict with every required key and only allowed keys."""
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
    # A row or a column of the right size is accepted, but a matrix is not.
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
    """Raise an error that names the first UE whose action is not finite.

    `actions` holds one role's actions, (copies, UEs, ...).
    """
    is_finite = np.isfinite(actions)
    if not is_finite.all():
        first_bad_index = np.argwhere(~is_finite)[0]
        copy_index, ue = first_bad_index[:2]
        action = actions[copy_index, ue]
        raise InputError(
            f"The action of {role}_{ue} in copy {copy_index} is {action}. Give finite numbers."
        )


def _check_is_not_discrete(raw_actions: Any, float_actions: Array) -> None:
    """Raise for integers above 1, which were probably meant as discrete actions."""
    if float_actions.max(initial=0) > 1 and np.asarray(raw_actions).dtype.kind in "iu":
        raise InputError(
            "Some actions are integers above 1, and an action lies in [-1, 1]. For discrete "
            "actions, make the environment with levels=. Else give floats."
        )
