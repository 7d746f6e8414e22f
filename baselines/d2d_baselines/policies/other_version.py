"""Playing a `Policy` in the version of the environment that it was not written for."""

import abc
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_baselines.policies.base import (
    Policy,
    check_is_by_agent_or_role,
    declared_layout,
    layout_given_to,
)
from d2d_env import InputError, Scenario
from d2d_env.game import version_1
from d2d_env.game.action_options import ActionOptions, PowerLevels
from d2d_env.game.fields import Fields
from d2d_env.game.layout import Layout
from d2d_env.game.scales import DB_PER_UNIT
from d2d_env.game.versions import Version1, version_numbered
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import ROLES, role_of, role_shape

_ROUNDING, _SPREADS = 1e-9, 7  # How far a measurement of the noise alone can lie from it.


class Converted(Policy):
    """It stands between `policy` and an environment of the other version."""

    def __init__(self, policy: Policy) -> None:
        Version1.check_fits(policy.scenario)
        super().__init__(policy.scenario)
        self.policy = policy
        self.__name__ = type(policy).__name__
        for name in ("neighbours", "observe", "guard", "levels", "centralised", "guards_itself"):
            setattr(self, name, getattr(policy, name))

    def reset(self) -> None:
        self.policy.reset()

    def check_fits(self, scenario: Scenario) -> None:
        self.policy.check_fits(scenario)

    @abc.abstractmethod
    def __call__(self, observations: Mapping[str, Array]) -> dict[str, Array]:
        """Convert all roles in one call, since a centralised policy needs them together."""

    def act(self, role: str, observations: Array) -> Array:
        return self({role: observations})[role]


class InVersion1(Converted):
    """A policy of version 0, which steps towards the powers that it wants.

    In version 0, silence shows a policy that an episode starts. Version 1 starts from other powers,
    so the policy is reset there.
    """

    version = 1
    _was_at_start = True  # In the last call.

    def reset(self) -> None:
        super().reset()
        self._was_at_start = True

    def __call__(self, observations: Mapping[str, Array]) -> dict[str, Array]:
        check_is_by_agent_or_role(observations)
        given = {key: np.asarray(seen) for key, seen in observations.items()}
        shown = {key: self._in_version_0(seen) for key, seen in given.items()}
        is_at_start = all(self._is_at_start(key, seen) for key, seen in shown.items())
        if is_at_start and not self._was_at_start:
            self.policy.reset()
        self._was_at_start = is_at_start
        actions = self.policy(shown)
        if self.levels is not None:
            return actions
        layout = version_1.plain_layout(self.scenario)
        steps = {}
        for key, seen in given.items():
            last = layout.split(seen[..., : layout.size])["last_power_w"] / 2
            wanted = np.reshape(actions[key], (*last.shape[:-1], -1)) if last.size else last
            steps[key] = version_1.step_towards(last, wanted)
        return steps

    def _is_at_start(self, key: str, observations: Array) -> bool:
        layout = Layout.of(self.scenario, "pair")
        seen = layout.split(observations[..., : layout.size])
        own_channels = np.s_[..., : role_shape(self.scenario, role_of(key))[1]]
        has_start_power = seen["last_power_w"] == version_1.START
        return bool((has_start_power & hears_only_noise(self.scenario, seen))[own_channels].all())

    def _in_version_0(self, observations: Array) -> Array:
        layout = version_1.plain_layout(self.scenario)
        if not version_1.is_of_version_1(layout, observations):
            raise InputError(
                f"This policy was made for version 1 with n_cellular = {layout.n_channels}, and "
                "these observations are not of that. For version 0, make it without version=1."
            )
        # `observe` may have been set since the conversion, to play in an environment with it.
        n_unread = declared_layout(self, "pair").n_observed
        n_unread -= declared_layout(self.policy, "pair").n_observed
        n_read = observations.shape[-1] - n_unread
        return version_1.to_version_0(layout, observations[..., :n_read])


class InVersion0(Converted):
    """A policy of version 1, whose steps lead to the same powers as they do there."""

    def __init__(self, policy: Policy) -> None:
        super().__init__(policy)
        self._first_step = FirstStep(self.scenario)

    def reset(self) -> None:
        super().reset()
        self._first_step.reset()

    def __call__(self, observations: Mapping[str, Array]) -> dict[str, Array]:
        check_is_by_agent_or_role(observations)
        shown, last_powers = {}, {}
        for key, seen in observations.items():
            role = role_of(key)
            given = layout_given_to(self, role, np.asarray(seen))
            seen = np.asarray(seen)
            seen = from_the_start(given, seen, self._first_step(key, given, seen))
            last_powers[key] = given.split(seen)["last_power_w"]
            wanted = declared_layout(self.policy, role)
            shown[key] = version_1.from_version_0(given, wanted, role, seen)
        chosen = self.policy(shown)
        if self.levels is not None:
            return {
                key: on_own_channels(chosen[key], last.shape[-1], self.levels)
                for key, last in last_powers.items()
            }
        return {key: after_steps(last, chosen[key]) for key, last in last_powers.items()}


def unconverted(policy: Any) -> Any:
    return policy.policy if isinstance(policy, Converted) else policy


def in_version(number: int, policy: Policy) -> Policy:
    """Return the policy, converted if an environment of that version needs it."""
    if version_numbered(number).number == policy.version:
        return policy
    if isinstance(policy, Converted):
        return policy.policy
    if hasattr(policy, "make_env"):
        raise InputError(
            f"{type(policy).__name__} plays in its make_env, so it cannot be converted to version "
            f"{number}. Leave version out."
        )
    return InVersion1(policy) if number else InVersion0(policy)


def hears_only_noise(scenario: Scenario, seen: Fields) -> Array:
    """Return whether each channel's measurement could be of the noise alone."""
    most_error = _ROUNDING + _SPREADS * scenario.measurement_noise_db / DB_PER_UNIT
    return np.abs(seen["interference_w"]) <= most_error


class FirstStep:
    """In version 1, an episode's first step is taken from its start, and not from silence.

    In version 0, a UE at a reset is silent and hears only noise. It can be so later too, if all on
    its channels are silent. Only a caller that resets the policy tells the two apart.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        # By agent or role, since a reset: whether all its UEs looked as at one in the last call.
        self._was_quiet: dict[str, bool] | None = None

    def reset(self) -> None:
        self._was_quiet = {}
        self._n_steps: Counter[str] = Counter()

    def __call__(self, key: str, layout: Layout, observations: Array) -> Array:
        """Return whether each UE of an agent's or a role's observations takes its first step."""
        seen = layout.split(observations)
        is_silent = seen["last_power_w"] == -1
        is_quiet = (is_silent & hears_only_noise(self._scenario, seen)).all(axis=-1)
        n_ues = role_shape(self._scenario, role_of(key))[0]
        is_whole_step = key not in ROLES or observations.shape[-2:-1] == (n_ues,)
        return is_quiet & (not is_whole_step or self._may_be_first(key, bool(is_quiet.all())))

    def _may_be_first(self, key: str, all_are_quiet: bool) -> bool:
        if self._was_quiet is None:
            return True
        n_steps = self._n_steps[key]
        self._n_steps[key] += 1
        has_fallen_quiet = all_are_quiet and not self._was_quiet.get(key)
        self._was_quiet[key] = all_are_quiet
        # A policy that scoring has reset may go on in a loop that never resets it.
        return n_steps == 0 or (has_fallen_quiet and n_steps % self._scenario.max_cycles == 0)


def from_the_start(layout: Layout, observations: Array, is_first_step: Array) -> Array:
    """Return the observations, with version 1's start as the last power of these UEs."""
    observations = observations.copy()
    layout.split(observations)["last_power_w"][is_first_step] = version_1.START
    return observations


def after_steps(last_powers: Array, steps: Array) -> Array:
    """Return version 0's actions after version 1's steps, which may be padded."""
    own_steps = np.asarray(steps, np.float64)[..., : last_powers.shape[-1]]
    return version_1.stepped(last_powers.astype(np.float64), own_steps).astype(np.float32)


def on_own_channels(choices: Array, n_channels: int, levels: PowerLevels) -> Array:
    """Return discrete choices in which a padded cellular UE names the channel that it has."""
    n_sending_choices = n_channels * ActionOptions(levels=levels).n_levels
    return np.where(choices > 0, 1 + (choices - 1) % n_sending_choices, 0)
