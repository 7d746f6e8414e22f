"""The options that change what an action does: discrete power levels, and the guard.

With `levels`, an action is an integer, called a choice here. Choice 0 is silence. Choice
`1 + channel * n_levels + level` sends at that power level, on that channel only.
"""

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

_LEVELS_SPAN_DB = 30.0  # If `levels` is a count, the lowest level is this far below the cap.
_MAX_LEVELS = 10_000
_CAP_ROUNDING = 1.01  # To allow for rounding, only a level above this multiple of a cap warns.


@dataclass(frozen=True, init=False)
class ActionOptions:
    """The checked options `guard` and `levels`.

    A policy sets these through its `guard` and `levels` attributes.
    """

    guard: GuardOption
    levels: int | tuple[float, ...] | None  # The number of levels, or each level in watts.

    def __init__(self, guard: GuardOption = False, levels: PowerLevels = None) -> None:
        # The class is frozen, so plain assignments would raise.
        object.__setattr__(self, "guard", _checked_guard(guard))
        object.__setattr__(self, "levels", _checked_levels(levels))

    def make_guard(self, guard_class: type[Guard]) -> Guard | None:
        """Return a `guard_class` configured by the option `guard`, or None if the option is off."""
        if not self.guard:
            return None
        if self.guard == "feasible":
            return guard_class().feasible()
        return guard_class()

    @property
    def n_levels(self) -> int:
        """The number of power levels, or 0 for continuous actions."""
        if isinstance(self.levels, tuple):
            return len(self.levels)
        return self.levels or 0

    def space(self, n_channels: int) -> Any:
        """Return the action space of one UE with this many channels."""
        if self.levels is None:
            return Box(-1.0, 1.0, (n_channels,), np.float32)
        return Discrete(self._n_choices(n_channels))

    def _n_choices(self, n_channels: int) -> int:
        return 1 + n_channels * self.n_levels

    def check_choices(
        self, description: str, choices: Any, shape: tuple[int, ...], n_channels: int
    ) -> Array:
        """Check the choices, and return them as integers of this shape.

        The choices may have an extra last axis of length one. `description` names the choices in
        error messages, such as "the pair actions".
        """
        array = as_real_array(choices, description)
        n_choices = self._n_choices(n_channels)
        if array.shape not in (shape, (*shape, 1)):
            raise InputError(
                f"With levels, {description} must have shape {shape}, not {array.shape}: one whole "
                f"number from 0 to {n_choices - 1} for each UE."
            )

        is_valid = (array >= 0) & (array < n_choices) & (array == np.floor(array))
        if not is_valid.all():
            first_invalid = array[~is_valid].flat[0]
            raise InputError(
                f"With levels, {description} must be whole numbers from 0 to {n_choices - 1}, not "
                f"{first_invalid:g}."
            )
        return array.reshape(shape).astype(np.int64)

    def from_choices(self, choices: Array, n_channels: int, cap_w: Array) -> Array:
        """Convert checked choices (...) to actions (..., channels), given each UE's cap."""
        channel, level = np.divmod(choices - 1, self.n_levels)
        share_of_cap = np.where(choices > 0, self._share_of_cap(level, cap_w), 0.0)

        # A padded cellular UE can choose any channel, but its `n_channels` is 1. The modulo then
        # maps every choice to the UE's one real channel.
        is_chosen = np.arange(n_channels) == channel[..., None] % n_channels
        return power_to_action(is_chosen * share_of_cap[..., None], max_power_w=1.0)

    def _share_of_cap(self, level: Array, cap_w: Array) -> Array:
        """Return the share of the cap that is sent at each of these level indices."""
        if isinstance(self.levels, tuple):
            return np.array(self.levels)[level] / cap_w

        # The levels are counted down from the cap, so that a single level is the cap itself.
        descending_db = np.linspace(0.0, -_LEVELS_SPAN_DB, self.n_levels)
        return from_db(descending_db[::-1])[level]

    def warn_of_no_effect(self, scenario: Scenario) -> None:
        """Warn if the guard is on but no UE has a minimum rate, or if a level exceeds a cap."""
        radio = radio_of(scenario)
        if self.guard and not radio.min_rate.any():
            warn("guard has no effect here, because no UE has a minimum rate.")

        if isinstance(self.levels, tuple):
            highest_level_w = max(self.levels)
            lowest_cap_w = radio.max_power_w.min()
            if highest_level_w > _CAP_ROUNDING * lowest_cap_w:
                warn(
                    f"levels are in watts, and {highest_level_w:g} is above a UE's cap of "
                    f"{lowest_cap_w:g}. That UE sends at its cap."
                )


def _checked_guard(guard: Any) -> GuardOption:
    if isinstance(guard, bool | np.bool_):
        return bool(guard)
    if isinstance(guard, str) and guard == "feasible":
        return "feasible"
    raise InputError(f'guard is True, False or "feasible", not {guard!r:.60}.')


def _checked_levels(levels: PowerLevels) -> int | tuple[float, ...] | None:
    """Return the option `levels` as None, a number of levels, or each level in watts."""
    if levels is None:
        return None

    if isinstance(levels, numbers.Number | str) or np.ndim(levels) != 1:
        n_levels = check_count("levels, unless it is a list of powers,", levels)
        _check_number_of_levels(n_levels)
        return n_levels

    levels_w = tuple(_checked_level_w(level) for level in np.asarray(levels, object))
    _check_number_of_levels(len(levels_w))
    return levels_w


def _check_number_of_levels(n_levels: int) -> None:
    if not 1 <= n_levels <= _MAX_LEVELS:
        raise InputError(f"Give from 1 to {_MAX_LEVELS:,} levels.")


def _checked_level_w(level: Any) -> float:
    """Return one level in watts. It may be given as text with a unit, such as "10 dBm"."""
    try:
        power_w = parse_power_w(level) if isinstance(level, str) else level
    except ValueError as error:
        raise InputError(f"levels has {level!r}: {error}.") from None

    power_w = check_number("Each of the levels, in watts,", power_w)
    if power_w == 0:
        raise InputError("levels has a power of 0. Leave it out: action 0 is always silence.")
    return power_w


PLAIN_ACTIONS = ActionOptions()
