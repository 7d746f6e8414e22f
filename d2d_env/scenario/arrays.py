"""Array layouts, and the checks on arrays that users pass in.

    gains[..., channel, transmitter, receiver]    (..., K, N+C, N+C)
    powers_w[..., channel, transmitter]           (..., K, N+C)
    per-UE values                                 (..., N + C K), pairs first

Link N + c of a channel is its cellular UE in cell c, sending to that cell's base station.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.errors import InputError
from d2d_env.inputs.arrays import Array, as_real_array, check_gain_values, check_power_values
from d2d_env.scenario.fields import MAX_GAINS_PER_BATCH, Scenario


def own_gains(gains: Array) -> Array:
    """A view of each link's own gain, (..., K, N+1)."""
    return gains.diagonal(0, -2, -1)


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


def common_leading_shape(of_gains: tuple[int, ...], of_powers: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(of_gains[:-3], of_powers[:-2])
    except ValueError:
        raise InputError(
            f"gains holds {of_gains[:-3]} drops but powers_w {of_powers[:-2]}. "
            "Give one set of powers, or one for each drop."
        ) from None


def check_gains(scenario: Scenario, gains: ArrayLike) -> Array:
    array = as_real_array(gains, "gains")
    check_gains_shape(scenario, array.shape)
    check_gain_values(array)
    return array


def check_powers(scenario: Scenario, powers_w: ArrayLike) -> Array:
    array = as_real_array(powers_w, "powers_w")
    check_powers_shape(scenario, array.shape)
    check_power_values(array)
    return array


def check_batch_size(scenario: Scenario, n_drops: int, name: str) -> None:
    most = MAX_GAINS_PER_BATCH // math.prod(scenario.gains_shape)
    if n_drops > most:
        raise InputError(
            f"{name} = {n_drops:,} needs more than {MAX_GAINS_PER_BATCH:,} gains in memory. "
            f"Use at most {most:,} at a time for this scenario."
        )


def check_episode_size(scenario: Scenario) -> None:
    """Raise if every slot of one episode cannot be kept in memory."""
    most_steps = MAX_GAINS_PER_BATCH // math.prod(scenario.gains_shape)
    if scenario.max_cycles > most_steps:
        raise InputError(
            f"max_cycles = {scenario.max_cycles:,} needs more than {MAX_GAINS_PER_BATCH:,} gains "
            f"in memory, since every slot is kept. Use at most {most_steps:,}, or fewer pairs or "
            "channels."
        )


@dataclass(frozen=True)
class Drops:
    """Checked gains and powers with one leading axis, and the way back to the caller's axes."""

    gains: Array
    powers_w: Array
    leading_shape: tuple[int, ...]

    @classmethod
    def check(
        cls, scenario: Scenario, gains: ArrayLike, powers_w: ArrayLike | None = None
    ) -> "Drops":
        """Leading axes broadcast against each other. Without `powers_w`, all powers are zero."""
        checked_gains = check_gains(scenario, gains)
        powers = (
            np.zeros(checked_gains.shape[:-1])
            if powers_w is None
            else check_powers(scenario, powers_w)
        )
        leading = common_leading_shape(checked_gains.shape, powers.shape)

        def flatten(array: Array, shape: tuple[int, ...]) -> Array:
            if array.shape != leading + shape:
                array = np.broadcast_to(array, leading + shape).copy()
            return array.reshape(-1, *shape)

        return cls(
            flatten(checked_gains, scenario.gains_shape),
            flatten(powers, scenario.powers_shape),
            leading,
        )

    def __len__(self) -> int:
        return len(self.gains)

    def restore(self, per_drop: Array) -> Array:
        return per_drop.reshape(self.leading_shape + per_drop.shape[1:])[()]
