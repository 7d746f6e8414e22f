"""Playing in the other version of the environment. Every `Policy` is written for version 0."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_baselines.policies.base import Policy
from d2d_env import BatchEnv, InputError, Scenario, batch_env
from d2d_env.game import version_1
from d2d_env.game.action_options import ActionOptions
from d2d_env.game.layout import Layout
from d2d_env.game.versions import Version1
from d2d_env.inputs.arrays import Array

_COPIES_SCORED_AT_ONCE = 64


class InVersion1:
    """A policy that takes version 1's observations, and steps towards the powers that it wants."""

    batched = None  # It takes dicts by agent and by role.

    def __init__(self, policy: Policy) -> None:
        Version1.check_fits(policy.scenario)
        self.policy, self.scenario = policy, policy.scenario
        self.__name__ = type(policy).__name__
        self.neighbours, self.levels = policy.neighbours, getattr(policy, "levels", None)
        self.guard, self.observe = getattr(policy, "guard", False), getattr(policy, "observe", None)
        self.guards_itself = getattr(policy, "guards_itself", False)
        self.centralised = getattr(policy, "centralised", False)
        self.training_distribution = getattr(policy, "training_distribution", None)

    def check_fits(self, scenario: Scenario) -> None:
        self.policy.check_fits(scenario)

    def reset(self) -> None:
        self.policy.reset()

    def __call__(self, observations: Mapping[str, Array]) -> dict[str, Array]:
        layout = Version1.layout_for(self.scenario, Layout.of(self.scenario, "pair"))
        if not isinstance(observations, Mapping):
            return self.policy(observations)  # Which says what it takes.
        given = {key: np.asarray(seen) for key, seen in observations.items()}
        if not all(version_1.is_of_version_1(layout, seen) for seen in given.values()):
            raise InputError(
                f"This policy was made for version 1 with n_cellular = {layout.n_channels}, and "
                "these observations are not of that. For version 0, make it without version=1."
            )
        actions = self.policy(
            {k: version_1.to_version_0(layout, seen) for k, seen in given.items()}
        )
        if self.levels:
            return actions
        return {
            key: version_1.step_towards(
                layout.split(seen[..., : layout.size])["last_power_w"] / 2, actions[key]
            )
            for key, seen in given.items()
        }

    def make_env(self, scenario: Scenario) -> BatchEnv:
        options: dict[str, Any] = {
            name: getattr(self, name) for name in ("neighbours", "observe", "levels")
        }
        guard = bool(self.guard and not self.guards_itself)
        return batch_env(_COPIES_SCORED_AT_ONCE, scenario, guard=guard, version=1, **options)


class FirstStep:
    """In version 1, an episode's first step is taken from its start, and not from silence."""

    def __init__(self) -> None:
        self._roles_begun: set[str] = set()

    def __call__(self, role: str, layout: Layout, observations: Array) -> Array:
        """A role's observations in version 0. In its first, the last power becomes that start."""
        if role in self._roles_begun:
            return observations
        self._roles_begun.add(role)
        observations = observations.copy()
        last = layout.split(observations)["last_power_w"]
        last[(last == -1).all(axis=-1)] = version_1.START
        return observations


def as_learnt(learnt: Layout, given: Layout, role: str, observations: Array) -> Array:
    """Version 0's observations, as a network that learnt on another layout takes them."""
    if learnt.version:
        return version_1.from_version_0(given, learnt, role, observations)
    return given.convert(observations, learnt)


def as_chosen(
    learnt: Layout, given: Layout, options: ActionOptions, observations: Array, outputs: Array
) -> Array:
    """That network's outputs, as version 0's actions for the channels that the UE has."""
    if options.levels is not None:
        return np.where(outputs > 0, 1 + (outputs - 1) % (given.n_channels * options.n_levels), 0)
    own = outputs[..., : given.n_channels]
    if not learnt.version:
        return own
    last = given.split(observations)["last_power_w"]
    return version_1.stepped(last.astype(np.float64), own.astype(np.float64)).astype(np.float32)
