"""The options that extend an observation: neighbours' reports, and user-defined numbers."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.errors import InputError, check_count, warn
from d2d_env.game.layout import MAX_NEIGHBOURS, Layout
from d2d_env.game.task import task_of
from d2d_env.inputs.arrays import Array, as_real_array, read_only
from d2d_env.physics.links import Links, measure_batch
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.roles import ROLES, agent_names

ObserveFunction = Callable[[Links], ArrayLike]
_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class ObservationOptions:
    """The checked options `neighbours` and `observe`.

    A policy sets these through its `neighbours` and `observe` attributes.
    """

    neighbours: int = 0
    observe: ObserveFunction | None = None

    def __post_init__(self) -> None:
        check_count("neighbours", self.neighbours, minimum=0)
        if self.neighbours > MAX_NEIGHBOURS:
            raise InputError(f"neighbours is at most {MAX_NEIGHBOURS}, not {self.neighbours}.")

        if self.observe is not None and not takes_one_argument(self.observe):
            raise InputError(
                f"observe is {self.observe!r:.60}. Give the function itself, with `links` as its "
                "one argument."
            )

    def layouts(self, scenario: Scenario) -> dict[str, Layout]:
        """Return the layout of each role's observations in version 0."""
        n_observed = 0 if self.observe is None else _count_observed_numbers(self.observe, scenario)
        return {role: Layout.of(scenario, role, int(self.neighbours), n_observed) for role in ROLES}


def takes_one_argument(function: Any) -> bool:
    """Return whether the function can be called with one argument, or True if that is unknown."""
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return False
    except ValueError:  # Some callables have no signature to inspect.
        pass
    return True


def _count_observed_numbers(observe: ObserveFunction, scenario: Scenario) -> int:
    """Return how many numbers `observe` returns per UE, by calling it on a made-up network."""
    gains = np.random.default_rng(0).uniform(0.5, 1.0, size=(1, *scenario.gains_shape))
    zero_powers_w = np.zeros((1, *scenario.powers_shape))
    silent_links = measure_batch(scenario, gains, zero_powers_w)
    task_class = task_of(scenario)
    with np.errstate(all="ignore"):
        links = task_class(scenario).begin(silent_links, n_slots=1)
        numbers = _call_observe(observe, links)

    if numbers.shape[1:] == scenario.powers_shape and scenario.n_channels > 1:
        warn(
            f"The observe function's result, {numbers.shape}, is read as (copies, UEs, n). "
            "Here that is also the shape of an array by channel and link, such as sinr."
        )
    return numbers.shape[-1]


def observed_numbers(observe: ObserveFunction, links: Links, n_observed: int) -> Array:
    """Call `observe` on the links, and return its checked result, (copies, UEs, n_observed)."""
    numbers = _call_observe(observe, links)
    if numbers.shape[-1] != n_observed:
        raise InputError(
            f"The observe function first gave each UE {n_observed} numbers, and now "
            f"{numbers.shape[-1]}. The spaces are fixed, so always give the same count."
        )

    fits_float32 = np.abs(numbers) <= _LARGEST_FLOAT32  # This is false for NaN too.
    if not fits_float32.all():
        copy_index, ue, index = np.argwhere(~fits_float32)[0]
        agent = agent_names(links.scenario)[ue]
        raise InputError(
            f"The observe function gave {numbers[copy_index, ue, index]:g} as number {index} of "
            f"{agent}. Give finite float32 values, also at the reset, when all powers are 0."
        )
    return numbers


def _call_observe(observe: ObserveFunction, links: Links) -> Array:
    """Call the user's function on read-only links, and return its result as (copies, UEs, n)."""
    result = observe(links.map(read_only))
    if isinstance(result, np.ndarray) and result.dtype == bool:
        result = result.astype(float)
    numbers = as_real_array(result, "the observe function's result")

    n_copies, n_ues = links.ee.shape
    if numbers.shape[:2] != (n_copies, n_ues) or numbers.ndim > 3 or numbers.size == 0:
        raise InputError(
            f"The observe function returned shape {numbers.shape}. Return (copies, UEs) or "
            f"(copies, UEs, n), which is ({n_copies}, {n_ues}) or ({n_copies}, {n_ues}, n) here."
        )
    return np.atleast_3d(numbers)
