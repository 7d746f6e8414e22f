"""Playing in the other version of the environment. Every `Policy` is written for version 0."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_baselines.compat import guesses
from d2d_baselines.policies.base import Policy
from d2d_baselines.policies.interface import action_options_of, observation_options_of
from d2d_env import BatchEnv, InputError, Scenario, batch_env
from d2d_env.game import version_1
from d2d_env.game.action_options import ActionOptions
from d2d_env.game.layout import Layout
from d2d_env.game.scales import DB_PER_UNIT
from d2d_env.game.version_1 import plain_layout
from d2d_env.game.versions import Version1, version_numbered
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import ROLES, role_shape

_COPIES_SCORED_AT_ONCE = 64
_ROUNDING, _SPREADS = 1e-9, 7  # How far a measurement of the noise alone can lie from it.


class InVersion1:
    """A policy that takes version 1's observations, and steps towards the powers that it wants.

    Its other attributes are read from that policy, and set on it.
    """

    batched = None  # It takes dicts by agent and by role.
    policy: Policy

    def __init__(self, policy: Policy) -> None:
        Version1.check_fits(policy.scenario)
        vars(self).update(policy=policy, __name__=type(policy).__name__)

    def __getattr__(self, name: str) -> Any:
        if name == "policy" or name.startswith("__"):  # As while it is copied.
            raise AttributeError(name)
        return getattr(self.policy, name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.policy, name, value)

    def __call__(self, observations: Mapping[str, Array]) -> dict[str, Array]:
        layout = plain_layout(self.scenario)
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
        if getattr(self.policy, "levels", None):
            return actions
        steps = {}
        for key, seen in given.items():
            last = layout.split(seen[..., : layout.size])["last_power_w"] / 2
            wanted = np.reshape(actions[key], (*last.shape[:-1], -1)) if last.size else last
            steps[key] = version_1.step_towards(last, wanted)
        return steps

    def make_env(self, scenario: Scenario) -> BatchEnv:
        observing = observation_options_of(self.policy, scenario)
        options = vars(observing) | vars(action_options_of(self.policy))
        return batch_env(_COPIES_SCORED_AT_ONCE, scenario, version=1, **options)


def in_version(number: int, policy: Any, name: str) -> Any:
    """The policy, for an environment of that version."""
    plain = policy.policy if isinstance(policy, InVersion1) else policy
    if version_numbered(number) is not Version1:
        return plain
    if not isinstance(plain, Policy) or guesses.says_version_1(plain) or hasattr(plain, "make_env"):
        raise InputError(
            f"{name} cannot be converted to version 1. That takes a d2d_baselines.Policy, which is "
            "written for version 0 with no wrapper. A function that is written for version 1 "
            "needs no converting: call it, or use evaluate(policy, env)."
        )
    return InVersion1(plain)


class FirstStep:
    """In version 1, an episode's first step is taken from its start, and not from silence.

    In version 0, a UE at a reset is silent and hears only noise. It can be so later too, if all on
    its channels are silent. Only a caller that resets the policy tells the two apart.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._n_steps: dict[str, int] = {}  # Of each role, since a reset.

    def reset(self) -> None:
        self._n_steps = dict.fromkeys(ROLES, 0)

    def __call__(self, role: str, layout: Layout, observations: Array) -> Array:
        """A role's observations in version 0. At a reset, the last power becomes that start."""
        n_ues, n_steps = role_shape(self._scenario, role)[0], self._n_steps.get(role)
        if n_steps is not None and observations.shape[-2:-1] == (n_ues,):  # It is a whole step.
            self._n_steps[role] += 1
            if 0 < n_steps < self._scenario.max_cycles:
                return observations
        seen = layout.split(observations := observations.copy())
        most_error = _ROUNDING + _SPREADS * self._scenario.measurement_noise_db / DB_PER_UNIT
        is_first = (seen["last_power_w"] == -1) & (np.abs(seen["interference_w"]) <= most_error)
        seen["last_power_w"][is_first.all(axis=-1)] = version_1.START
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
