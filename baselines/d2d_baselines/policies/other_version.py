"""Wrappers that let a `Policy` written for one version of the environment play in the other."""

import abc
from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_baselines.policies.base import (
    Policy,
    actual_layout,
    check_is_by_agent_or_role,
    declared_layout,
)
from d2d_baselines.policies.version_1_steps import (
    FirstStepDetector,
    actions_after_steps,
    hears_only_noise,
    unpadded_choices,
    with_start_power,
)
from d2d_env import InputError, Scenario
from d2d_env.game import version_1
from d2d_env.game.layout import Layout
from d2d_env.game.versions import Version1, version_numbered
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import role_of, role_shape

_COPIED_ATTRIBUTES = ("neighbours", "observe", "guard", "levels", "centralised", "guards_itself")


def in_version(number: int, policy: Policy) -> Policy:
    """Return the policy, converted to version `number` if it was written for the other version."""
    if version_numbered(number).number == policy.version:
        return policy
    if isinstance(policy, ConvertedPolicy):
        return policy.policy
    if hasattr(policy, "make_env"):
        raise InputError(
            f"{type(policy).__name__} plays in its make_env, so it cannot be converted to version "
            f"{number}. Leave version out."
        )
    return InVersion1(policy) if number == 1 else InVersion0(policy)


def unconverted(policy: Any) -> Any:
    """Return the policy inside a `ConvertedPolicy`. Return any other argument unchanged."""
    return policy.policy if isinstance(policy, ConvertedPolicy) else policy


class ConvertedPolicy(Policy):
    """A wrapper that translates between `policy` and an environment of the other version."""

    def __init__(self, policy: Policy) -> None:
        Version1.check_fits(policy.scenario)
        super().__init__(policy.scenario)
        self.policy = policy
        self.__name__ = type(policy).__name__
        for name in _COPIED_ATTRIBUTES:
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


class InVersion1(ConvertedPolicy):
    """A policy of version 0 that plays in version 1, by stepping towards its chosen powers.

    A version 0 policy recognises a new episode by zero last powers. Version 1 starts at non-zero
    powers, so this wrapper resets the policy itself whenever it observes those start powers.
    """

    version = 1
    _last_call_was_at_start = True

    def reset(self) -> None:
        super().reset()
        self._last_call_was_at_start = True

    def __call__(self, observations: Mapping[str, Array]) -> dict[str, Array]:
        check_is_by_agent_or_role(observations)
        v1_observations = {key: np.asarray(rows) for key, rows in observations.items()}
        v0_observations = {key: self._to_version_0(rows) for key, rows in v1_observations.items()}
        self._reset_at_new_episode(v0_observations)

        actions = self.policy(v0_observations)
        if self.levels is not None:  # A discrete choice means the same in both versions.
            return actions

        layout = version_1.base_layout(self.scenario)
        return {
            key: _steps_towards(actions[key], layout, rows) for key, rows in v1_observations.items()
        }

    def _to_version_0(self, observations: Array) -> Array:
        """Return version 1's observations as the wrapped policy expects them."""
        layout = version_1.base_layout(self.scenario)
        if not version_1.is_of_version_1(layout, observations):
            raise InputError(
                f"This policy was made for version 1 with n_cellular = {layout.n_channels}, and "
                "these observations are not of that. For version 0, make it without version=1."
            )

        # The user may have set `observe` on this wrapper, to match the environment's `observe`.
        # The wrapped policy does not read the numbers that `observe` appends, so they are removed.
        n_observed_by_wrapper = declared_layout(self, "pair").n_observed
        n_observed_by_policy = declared_layout(self.policy, "pair").n_observed
        n_unread = n_observed_by_wrapper - n_observed_by_policy
        n_read = observations.shape[-1] - n_unread
        return version_1.to_version_0(layout, observations[..., :n_read])

    def _reset_at_new_episode(self, v0_observations: Mapping[str, Array]) -> None:
        """Reset the wrapped policy if these observations are the first of a new episode."""
        is_at_start = all(self._is_at_start(key, rows) for key, rows in v0_observations.items())
        if is_at_start and not self._last_call_was_at_start:
            self.policy.reset()
        self._last_call_was_at_start = is_at_start

    def _is_at_start(self, agent_or_role: str, v0_observations: Array) -> bool:
        """Return whether all these UEs are at version 1's start power, and hear only noise."""
        layout = Layout.of(self.scenario, "pair")
        fields = layout.split(v0_observations[..., : layout.size])
        has_start_power = fields["last_power_w"] == version_1.START
        is_at_start = has_start_power & hears_only_noise(self.scenario, fields)

        _, n_own_channels = role_shape(self.scenario, role_of(agent_or_role))
        return bool(is_at_start[..., :n_own_channels].all())


def _steps_towards(v0_actions: Array, layout: Layout, v1_observations: Array) -> Array:
    """Return the version 1 steps that move the powers closest to these version 0 actions."""
    fields = layout.split(v1_observations[..., : layout.size])
    # Version 1 observes the last power as twice the version 0 action that sends it.
    last_actions = fields["last_power_w"] / 2
    if last_actions.size == 0:  # The role has no UEs.
        return version_1.step_towards(last_actions, last_actions)
    wanted_actions = np.reshape(v0_actions, (*last_actions.shape[:-1], -1))
    return version_1.step_towards(last_actions, wanted_actions)


class InVersion0(ConvertedPolicy):
    """A policy of version 1 that plays in version 0, by converting its steps to absolute powers."""

    def __init__(self, policy: Policy) -> None:
        super().__init__(policy)
        self._first_step_detector = FirstStepDetector(self.scenario)

    def reset(self) -> None:
        super().reset()
        self._first_step_detector.reset()

    def __call__(self, observations: Mapping[str, Array]) -> dict[str, Array]:
        check_is_by_agent_or_role(observations)
        v1_observations = {}
        last_actions = {}
        for key, rows in observations.items():
            v1_observations[key], last_actions[key] = self._to_version_1(key, np.asarray(rows))

        v1_actions = self.policy(v1_observations)
        return {key: self._v0_actions(v1_actions[key], last_actions[key]) for key in last_actions}

    def _to_version_1(self, agent_or_role: str, observations: Array) -> tuple[Array, Array]:
        """Return version 1's observations, and the last version 0 actions, to step from."""
        role = role_of(agent_or_role)
        v0_layout = actual_layout(self, role, observations)
        is_first_step = self._first_step_detector.detect(agent_or_role, v0_layout, observations)
        observations = with_start_power(v0_layout, observations, is_first_step)
        last_actions = v0_layout.split(observations)["last_power_w"]

        v1_layout = declared_layout(self.policy, role)
        return version_1.from_version_0(v0_layout, v1_layout, role, observations), last_actions

    def _v0_actions(self, v1_actions: Array, last_actions: Array) -> Array:
        """Return version 0's actions for the wrapped policy's steps or discrete choices."""
        if self.levels is None:
            return actions_after_steps(last_actions, v1_actions)
        n_channels = last_actions.shape[-1]
        return unpadded_choices(v1_actions, n_channels, self.levels)
