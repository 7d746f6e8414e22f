"""The shapes of gains and powers, and the checks that a user's arrays fit a scenario.

With N pairs, C cells and K channels:

    gains[..., channel, transmitter, receiver]    (..., K, N+C, N+C)
    powers_w[..., channel, transmitter]           (..., K, N+C)
    per-UE values                                 (..., N + C K), pairs first

On each channel, link N + c is the cellular UE of cell c, which sends to that cell's base station.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.errors import InputError
from d2d_env.inputs.arrays import Array, as_real_array, check_gain_values, check_power_values
from d2d_env.scenario.fields import MAX_GAINS_PER_BATCH, Scenario


def own_gains(gains: Array) -> Array:
    """Return a view of each link's gain to its own receiver, (..., K, N+C)."""
    return gains.diagonal(axis1=-2, axis2=-1)


def check_gains_shape(scenario: Scenario, shape: tuple[int, ...]) -> None:
    if shape[-3:] != scenario.gains_shape:
        raise InputError(
            f"gains has shape {shape}, but {scenario.n_pairs} pairs and {scenario.n_cells} "
            f"cells on {scenario.n_channels} channels need {scenario.gains_shape} as the last "
            "axes: channel, transmitter, receiver. Reorder the axes or change the scenario."
        )


def check_powers_shape(scenario: Scenario, shape: tuple[int, ...]) -> None:
    if shape[-2:] != scenario.powers_shape:
        raise InputError(
            f"powers_w has shape {shape}, but the scenario needs {scenario.powers_shape} as "
            "the last axes: channel, then transmitter, with the cellular UEs last."
        )


def common_leading_shape(
    gains_shape: tuple[int, ...], powers_shape: tuple[int, ...]
) -> tuple[int, ...]:
    """Return the broadcast shape of the drops, given the full shapes of gains and powers."""
    gains_leading = gains_shape[:-3]
    powers_leading = powers_shape[:-2]
    try:
        return np.broadcast_shapes(gains_leading, powers_leading)
    except ValueError:
        raise InputError(
            f"gains holds {gains_leading} drops but powers_w {powers_leading}. "
            "Give one set of powers, or one for each drop."
        ) from None


def check_gains(scenario: Scenario, gains: ArrayLike) -> Array:
    """Return the gains as a float64 array, or raise if their shape or values are wrong."""
    array = as_real_array(gains, "gains")
    check_gains_shape(scenario, array.shape)
    check_gain_values(array)
    return array


def check_powers(scenario: Scenario, powers_w: ArrayLike) -> Array:
    """Return the powers as a float64 array, or raise if their shape or values are wrong."""
    array = as_real_array(powers_w, "powers_w")
    check_powers_shape(scenario, array.shape)
    check_power_values(array)
    return array


def check_batch_size(scenario: Scenario, n_drops: int, name: str) -> None:
    """Raise if the gains of `n_drops` drops would not fit in memory.

    The error message refers to `n_drops` as `name`.
    """
    max_drops = _max_drops_or_slots(scenario)
    if n_drops > max_drops:
        raise InputError(
            f"{name} = {n_drops:,} needs more than {MAX_GAINS_PER_BATCH:,} gains in memory. "
            f"Use at most {max_drops:,} at a time for this scenario."
        )


def check_episode_size(scenario: Scenario) -> None:
    """Raise if the gains of all the slots of one episode would not fit in memory."""
    max_steps = _max_drops_or_slots(scenario)
    if scenario.max_cycles > max_steps:
        raise InputError(
            f"max_cycles = {scenario.max_cycles:,} needs more than {MAX_GAINS_PER_BATCH:,} gains "
            f"in memory, since every slot is kept. Use at most {max_steps:,}, or fewer pairs or "
            "channels."
        )


def _max_drops_or_slots(scenario: Scenario) -> int:
    """Return how many drops or slots of this scenario's gains may be in memory at once."""
    return MAX_GAINS_PER_BATCH // math.prod(scenario.gains_shape)


@dataclass(frozen=True)
class Drops:
    """Checked gains and powers, with the caller's leading axes flattened into one axis of drops.

    `leading_shape` is the shape of those axes, so that `restore` can put them back on a result.
    """

    gains: Array
    powers_w: Array
    leading_shape: tuple[int, ...]

    @classmethod
    def check(
        cls, scenario: Scenario, gains: ArrayLike, powers_w: ArrayLike | None = None
    ) -> "Drops":
        """Check and flatten a user's gains and powers, whose leading axes broadcast together.

        Without `powers_w`, all powers are zero.
        """
        checked_gains = check_gains(scenario, gains)
        if powers_w is None:
            checked_powers_w = np.zeros(checked_gains.shape[:-1])
        else:
            checked_powers_w = check_powers(scenario, powers_w)

        leading_shape = common_leading_shape(checked_gains.shape, checked_powers_w.shape)
        return cls(
            gains=_flatten_drops(checked_gains, leading_shape, scenario.gains_shape),
            powers_w=_flatten_drops(checked_powers_w, leading_shape, scenario.powers_shape),
            leading_shape=leading_shape,
        )

    def __len__(self) -> int:
        return len(self.gains)

    def restore(self, per_drop: Array) -> Array:
        """Reshape a result, (drop, ...), to have the caller's leading axes instead of drops."""
        restored = per_drop.reshape(self.leading_shape + per_drop.shape[1:])
        return restored[()]  # This turns a 0-d array into a scalar, and changes no other array.


def _flatten_drops(
    array: Array, leading_shape: tuple[int, ...], drop_shape: tuple[int, ...]
) -> Array:
    """Broadcast an array to `leading_shape`, and return it as (drop, *drop_shape)."""
    full_shape = leading_shape + drop_shape
    if array.shape != full_shape:
        array = np.broadcast_to(array, full_shape).copy()
    return array.reshape(-1, *drop_shape)
