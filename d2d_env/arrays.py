"""Array layouts, and the checks on arrays that users pass in.

    gains[..., channel, transmitter, receiver]    (..., K, N+1, N+1)
    powers_w[..., channel, transmitter]           (..., K, N+1)
    per-UE values                                 (..., N+K), pairs first

Link N of a channel is its cellular UE sending to the base station.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from d2d_env.errors import InputError
from d2d_env.scenario import MAX_GAINS_PER_BATCH, Scenario

Array = NDArray[Any]
ROLES = ("pair", "cellular")


def agent_names(scenario: Scenario) -> list[str]:
    return [f"pair_{i}" for i in range(scenario.n_pairs)] + [
        f"cellular_{k}" for k in range(scenario.n_cellular)
    ]


def role_of(agent: str) -> str:
    return agent.partition("_")[0]


def role_slice(scenario: Scenario, role: str) -> slice:
    """Where a role's UEs stand on the per-UE axis."""
    return slice(0, scenario.n_pairs) if role == "pair" else slice(scenario.n_pairs, scenario.n_ues)


def role_shape(scenario: Scenario, role: str) -> tuple[int, int]:
    """How many UEs a role has, and how many channels each of them uses."""
    return (scenario.n_pairs, scenario.n_cellular) if role == "pair" else (scenario.n_cellular, 1)


def links_by_role(per_link: Array) -> dict[str, Array]:
    """Views of a (..., K, N+1) array as (..., UE, its channels) for each role."""
    return {"pair": np.swapaxes(per_link[..., :-1], -1, -2), "cellular": per_link[..., -1:]}


def own_gains(gains: Array) -> Array:
    """A view of each link's own gain, (..., K, N+1)."""
    return np.diagonal(gains, axis1=-2, axis2=-1)


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def as_real_array(values: ArrayLike, name: str) -> Array:
    """Contiguous, writable float64, so that each kernel compiles for one type only."""
    try:
        array = np.asarray(values)
    except (ValueError, TypeError, RuntimeError):
        raise InputError(f"Cannot read {name} as an array. Give rows of equal length.") from None
    if array.dtype.kind == "c":
        raise InputError(f"Found complex numbers in {name}. For a gain, give abs(h) ** 2.")
    if array.dtype.kind not in "fiu":
        raise InputError(f"Expected numbers in {name}, but got {values!r:.60}.")
    return np.require(array, np.float64, ["C", "W", "A", "E"])


def check_non_negative(array: Array, name: str, fix_for_negative: str) -> None:
    if array.size == 0 or (array.min() >= 0 and array.max() < math.inf):
        return
    where = tuple(int(i) for i in np.argwhere(~((array >= 0) & np.isfinite(array)))[0])
    value = array[where]
    fix = fix_for_negative if np.isfinite(value) else "Replace it with a finite number, or 0."
    raise InputError(f"{name}{list(where)} is {value:g}. {fix}")


def check_gain_values(gains: Array, name: str = "gains") -> None:
    check_non_negative(
        gains, name, "Gains are linear and never negative: convert dB with 10 ** (dB / 10)."
    )


def check_gains(scenario: Scenario, gains: ArrayLike) -> Array:
    array = as_real_array(gains, "gains")
    if array.shape[-3:] != scenario.gains_shape:
        raise InputError(
            f"gains has shape {array.shape}, but n_pairs = {scenario.n_pairs} and n_cellular = "
            f"{scenario.n_cellular} need {scenario.gains_shape} as the last axes: channel, "
            "transmitter, receiver. Reorder the axes or change the scenario."
        )
    check_gain_values(array)
    return array


def check_powers(scenario: Scenario, powers_w: ArrayLike) -> Array:
    array = as_real_array(powers_w, "powers_w")
    if array.shape[-2:] != scenario.powers_shape:
        raise InputError(
            f"powers_w has shape {array.shape}, but the scenario needs {scenario.powers_shape} as "
            "the last axes: channel, then transmitter, with the cellular UE last."
        )
    check_non_negative(array, "powers_w", "Powers are in watts and never negative.")
    return array


def check_batch_size(scenario: Scenario, n_drops: int, name: str) -> None:
    most = MAX_GAINS_PER_BATCH // math.prod(scenario.gains_shape)
    if n_drops > most:
        raise InputError(
            f"{name} = {n_drops:,} needs more than {MAX_GAINS_PER_BATCH:,} gains in memory. "
            f"Use at most {most:,} at a time for this scenario."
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
        try:
            leading = np.broadcast_shapes(checked_gains.shape[:-3], powers.shape[:-2])
        except ValueError:
            raise InputError(
                f"gains holds {checked_gains.shape[:-3]} drops but powers_w {powers.shape[:-2]}. "
                "Give one set of powers, or one for each drop."
            ) from None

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
