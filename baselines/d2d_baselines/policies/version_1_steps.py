"""Helpers for playing a version 1 policy, whose actions are steps in power, in version 0.

The two versions also start differently. Version 0 starts an episode from silence, and version 1
from a fixed power. So the first step of each episode has to be recognised.
"""

from collections import Counter

import numpy as np

from d2d_env import Scenario
from d2d_env.game import version_1
from d2d_env.game.action_options import ActionOptions, PowerLevels
from d2d_env.game.fields import Fields
from d2d_env.game.layout import Layout
from d2d_env.game.scales import DB_PER_UNIT
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import ROLES, role_of, role_shape

# The two errors that `hears_only_noise` allows for in a measurement.
_ROUNDING_ERROR = 1e-9
_MAX_STANDARD_DEVIATIONS = 7  # The allowed error, in multiples of `measurement_noise_db`.


def hears_only_noise(scenario: Scenario, fields: Fields) -> Array:
    """Return whether each channel's measurement is consistent with noise and no interference."""
    measurement_error = _MAX_STANDARD_DEVIATIONS * scenario.measurement_noise_db / DB_PER_UNIT
    # The field is log((interference + noise) / noise), so it is 0 without interference.
    return np.abs(fields["interference_w"]) <= _ROUNDING_ERROR + measurement_error


class FirstStepDetector:
    """Recognises an episode's first step from version 0's observations.

    At the first step a UE is *quiet*: it is silent, and hears only noise. A UE can also be quiet
    later, if all UEs on its channels are silent. Distinguishing the two cases needs a step count,
    which `reset` starts. Before the first `reset`, any quiet UE is taken to be starting.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._has_been_reset = False
        # These two dicts have the same keys as the observations: agents or roles.
        self._steps_since_reset: Counter[str] = Counter()
        self._was_quiet: dict[str, bool] = {}

    def reset(self) -> None:
        self._has_been_reset = True
        self._steps_since_reset = Counter()
        self._was_quiet = {}

    def detect(self, agent_or_role: str, layout: Layout, observations: Array) -> Array:
        """Return whether each UE in these observations is taking its first step."""
        fields = layout.split(observations)
        is_silent = fields["last_power_w"] == -1
        is_quiet = (is_silent & hears_only_noise(self._scenario, fields)).all(axis=-1)

        n_ues = role_shape(self._scenario, role_of(agent_or_role))[0]
        has_part_of_role = agent_or_role in ROLES and observations.shape[-2:-1] != (n_ues,)
        # A caller that passes only part of a role may call several times in one step.
        if has_part_of_role or not self._has_been_reset:  # The steps cannot be counted.
            return is_quiet
        return is_quiet & self._count_step(agent_or_role, all_are_quiet=bool(is_quiet.all()))

    def _count_step(self, agent_or_role: str, all_are_quiet: bool) -> bool:
        """Count one more step, and return whether it can be the first of an episode."""
        n_earlier_steps = self._steps_since_reset[agent_or_role]
        has_fallen_quiet = all_are_quiet and not self._was_quiet.get(agent_or_role)
        self._steps_since_reset[agent_or_role] += 1
        self._was_quiet[agent_or_role] = all_are_quiet

        if n_earlier_steps == 0:
            return True
        # After one `reset`, the caller may play more episodes without calling `reset` again.
        # Each of those episodes starts after a multiple of `max_cycles` steps.
        return has_fallen_quiet and n_earlier_steps % self._scenario.max_cycles == 0


def with_start_power(layout: Layout, observations: Array, is_first_step: Array) -> Array:
    """Return a copy of the observations, with version 1's start power for each starting UE."""
    observations = observations.copy()
    layout.split(observations)["last_power_w"][is_first_step] = version_1.START
    return observations


def actions_after_steps(last_actions: Array, steps: Array) -> Array:
    """Return the version 0 actions that result from version 1 `steps`, which may be padded."""
    n_channels = last_actions.shape[-1]
    unpadded_steps = np.asarray(steps, np.float64)[..., :n_channels]
    return version_1.stepped(last_actions.astype(np.float64), unpadded_steps).astype(np.float32)


def unpadded_choices(choices: Array, n_channels: int, levels: PowerLevels) -> Array:
    """Map discrete choices onto the `n_channels` channels that the UE really has.

    A padded cellular UE may choose any channel, though it has only one. Choice 0 is silence.
    """
    n_sending_choices = n_channels * ActionOptions(levels=levels).n_levels
    return np.where(choices > 0, 1 + (choices - 1) % n_sending_choices, 0)
