"""`ObservationOptions`: what is observed beside the task's own fields."""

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
    """An environment is made with these, and a policy names them as attributes."""

    neighbours: int = 0
    observe: ObserveFunction | None = None

    def __post_init__(self) -> None:
        if check_count("neighbours", self.neighbours, minimum=0) > MAX_NEIGHBOURS:
            raise InputError(f"neighbours is at most {MAX_NEIGHBOURS}, not {self.neighbours}.")
        if not (self.observe is None or takes_one_argument(self.observe)):
            raise InputError(
                f"observe is {self.observe!r:.60}. Give the function itself, with `links` as its "
                "one argument."
            )

    def layouts(self, scenario: Scenario) -> dict[str, Layout]:
        """Each role's. One trial call, on a made-up network, counts the numbers of `observe`."""
        n_observed = 0
        if self.observe is not None:
            gains = np.random.default_rng(0).uniform(0.5, 1.0, (1, *scenario.gains_shape))
            silence = measure_batch(scenario, gains, np.zeros(gains.shape[:-1]))
            with np.errstate(all="ignore"):
                trial = _call(self.observe, task_of(scenario)(scenario).begin(silence, n_slots=1))
            n_observed = trial.shape[-1]
            if trial.shape[1:] == scenario.powers_shape and scenario.n_channels > 1:
                warn(
                    f"The observe function's result, {trial.shape}, is read as (copies, UEs, n). "
                    "Here that is also the shape of an array by channel and link, such as sinr."
                )
        return {role: Layout.of(scenario, role, int(self.neighbours), n_observed) for role in ROLES}


def takes_one_argument(function: Any) -> bool:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return False
    except ValueError:  # Some callables do not say.
        pass
    return True


def observed_numbers(observe: ObserveFunction, links: Links, n_observed: int) -> Array:
    """What a user's function gives on these links, checked, as (copies, UEs, `n_observed`)."""
    numbers = _call(observe, links)
    if numbers.shape[-1] != n_observed:
        raise InputError(
            f"The observe function first gave each UE {n_observed} numbers, and now "
            f"{numbers.shape[-1]}. The spaces are fixed, so always give the same count."
        )
    if not (fits := np.abs(numbers) <= _LARGEST_FLOAT32).all():
        copy, ue, place = np.argwhere(~fits)[0]
        raise InputError(
            f"The observe function gave {numbers[copy, ue, place]:g} as number {place} of "
            f"{agent_names(links.scenario)[ue]}. Give finite float32 values, also at the reset, "
            "when all powers are 0."
        )
    return numbers


def _call(observe: ObserveFunction, links: Links) -> Array:
    result = observe(links.map(read_only))
    if isinstance(result, np.ndarray) and result.dtype == bool:
        result = result.astype(float)
    numbers = as_real_array(result, "the observe function's result")
    if numbers.shape[:2] != links.ee.shape or numbers.ndim > 3 or numbers.size == 0:
        copies, ues = links.ee.shape
        raise InputError(
            f"The observe function returned shape {numbers.shape}. Return (copies, UEs) or "
            f"(copies, UEs, n), which is ({copies}, {ues}) or ({copies}, {ues}, n) here."
        )
    return np.atleast_3d(numbers)
