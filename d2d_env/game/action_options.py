"""`ActionOptions`: discrete actions, and the guard."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from d2d_env.errors import InputError, check_count, check_number, warn
from d2d_env.game.actions import power_to_action
from d2d_env.game.guard import Guard, GuardOption
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.inputs.units import from_db, parse_power_w
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import radio_of

PowerLevels = int | Sequence[float | str] | Array | None
_SPAN_DB = 30.0
_MOST_LEVELS = 10_000


@dataclass(frozen=True, init=False)
class ActionOptions:
    """An environment is made with these, and a policy names them as attributes."""

    guard: GuardOption
    levels: int | tuple[float, ...] | None  # How many, or each one's watts.

    def __init__(self, guard: GuardOption = False, levels: PowerLevels = None) -> None:
        vars(self).update(guard=_checked_guard(guard), levels=_checked_levels(levels))

    def make_guard(self, of_task: type[Guard]) -> Guard | None:
        if self.guard == "feasible":
            return of_task().feasible()
        return of_task() if self.guard else None

    @property
    def n_levels(self) -> int:
        return len(self.levels) if isinstance(self.levels, tuple) else self.levels or 0

    def space(self, n_channels: int) -> Any:
        """Of one UE with that many channels."""
        if self.levels is None:
            return Box(-1.0, 1.0, (n_channels,), np.float32)
        return Discrete(1 + n_channels * self.n_levels)

    def check_choices(
        self, whose: str, choices: Any, shape: tuple[int, ...], n_channels: int
    ) -> Array:
        """Discrete actions as whole numbers of that shape. A last axis of length one is dropped."""
        array, n_choices = as_real_array(choices, whose), 1 + n_channels * self.n_levels
        if array.shape not in (shape, (*shape, 1)):
            raise InputError(
                f"With levels, {whose} must have shape {shape}, not {array.shape}: one whole "
                f"number from 0 to {n_choices - 1} for each UE."
            )
        is_valid = (array >= 0) & (array < n_choices) & (array == np.floor(array))
        if not is_valid.all():
            raise InputError(
                f"With levels, {whose} must be whole numbers from 0 to {n_choices - 1}, not "
                f"{array[~is_valid].flat[0]:g}."
            )
        return array.reshape(shape).astype(np.int64)

    def from_choices(self, choices: Array, n_channels: int, cap_w: Array) -> Array:
        """The actions (..., channels) for checked choices (...), of UEs with these caps.

        A padded cellular UE has one channel, and sends on that whichever it names.
        """
        channel, level = np.divmod(choices - 1, self.n_levels)
        if isinstance(self.levels, tuple):
            shares = np.array(self.levels)[level] / cap_w
        else:
            shares = from_db(np.linspace(0.0, -_SPAN_DB, self.n_levels)[::-1])[level]
        is_chosen = np.arange(n_channels) == channel[..., None] % n_channels
        return power_to_action(is_chosen * np.where(choices > 0, shares, 0.0)[..., None], 1.0)

    def warn_of_no_effect(self, scenario: Scenario) -> None:
        radio = radio_of(scenario)
        if self.guard and not radio.min_rate.any():
            warn("guard has no effect here, because no UE has a minimum rate.")
        if isinstance(self.levels, tuple) and max(self.levels) > 1.01 * radio.max_power_w.min():
            warn(
                f"levels are in watts, and {max(self.levels):g} is above a UE's cap of "
                f"{radio.max_power_w.min():g}. That UE sends at its cap."
            )


def _checked_guard(guard: Any) -> GuardOption:
    if isinstance(guard, bool | np.bool_):
        return bool(guard)
    if isinstance(guard, str) and guard == "feasible":
        return "feasible"
    raise InputError(f'guard is True, False or "feasible", not {guard!r:.60}.')


def _checked_levels(levels: PowerLevels) -> int | tuple[float, ...] | None:
    if levels is None:
        return None
    if isinstance(levels, numbers.Number | str) or np.ndim(levels) != 1:
        checked: Any = check_count("levels, unless it is a list of powers,", levels)
    else:
        checked = tuple(map(_watts, np.asarray(levels, object)))
    if not 1 <= (len(checked) if isinstance(checked, tuple) else checked) <= _MOST_LEVELS:
        raise InputError(f"Give from 1 to {_MOST_LEVELS:,} levels.")
    return checked


def _watts(level: Any) -> float:
    try:
        power_w = parse_power_w(level) if isinstance(level, str) else level
    except ValueError as error:
        raise InputError(f"levels has {level!r}: {error}.") from None
    if check_number("Each of the levels, in watts,", power_w) == 0:
        raise InputError("levels has a power of 0. Leave it out: action 0 is always silence.")
    return float(power_w)


PLAIN_ACTIONS = ActionOptions()
