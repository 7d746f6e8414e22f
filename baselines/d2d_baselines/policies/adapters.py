"""Running any policy on a batch, whether it was written by agent or by role."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_baselines.policies.asking import asks_for_guard, continuous
from d2d_baselines.policies.base import PolicyFunction
from d2d_env import InputError, Scenario
from d2d_env.game.actions import (
    check_action,
    check_action_keys,
    check_finite_actions,
    check_role_actions,
)
from d2d_env.game.layout import Layout
from d2d_env.game.observation_options import ObservationOptions, takes_one_argument
from d2d_env.game.task import task_of
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.plugins import describe_error
from d2d_env.scenario.roles import ROLES, role_shape, roles_of

_IF_ALLOCATOR = " If it maps gains to powers, pass d2d_baselines.allocator(it)."


def reset_policy(policy: PolicyFunction) -> None:
    if callable(reset := getattr(policy, "reset", None)):
        reset()


def _one_copy(observations: Mapping[str, Array], index: int) -> dict[str, Array]:
    return {
        f"{role}_{ue}": observation
        for role, batch in observations.items()
        for ue, observation in enumerate(batch[index])
    }


def takes_roles(policy: PolicyFunction, observations: Mapping[str, Array]) -> bool:
    """Whether a policy is written by role: its `batched` attribute, or else one trial call.

    By agent is tried first, since code written for one UE can misread a batch without failing.
    """
    if (declared := getattr(policy, "batched", None)) is not None:
        return bool(declared)
    first = {role: batch[:1].copy() for role, batch in observations.items()}
    try:
        reset_policy(policy)
        actions = policy(_one_copy(first, 0))
    except Exception as by_agent_error:
        try:
            reset_policy(policy)
            policy(first)
        except Exception as by_role_error:
            # Code written by role stumbles over the agents' names first, which hides its own bug.
            is_by_role = isinstance(by_agent_error, KeyError) and by_agent_error.args[:1] in [
                (role,) for role in ROLES
            ]
            error = by_role_error if is_by_role else by_agent_error
            hint = "" if takes_one_argument(policy) else _IF_ALLOCATOR
            raise InputError(
                f"The policy failed on its first observations, a dict by "
                f"{'role' if is_by_role else 'agent'}: {describe_error(error)}.{hint}"
            ) from error
        return True
    if not isinstance(actions, Mapping):
        raise InputError(
            f"The policy returned {type(actions).__name__}. Return a dict of actions with the "
            "keys of the observations."
        )
    return any(role in actions for role in ROLES)


class ByAgent:
    """Gives a policy written by agent one copy at a time. One with memory is cloned per copy."""

    batched = True

    def __init__(self, policy: PolicyFunction, n_envs: int, scenario: Scenario) -> None:
        self._scenario = scenario
        self._layouts = {role: Layout.of(scenario, role) for role in ROLES}
        needs_clones = n_envs > 1 and hasattr(policy, "reset")
        self._policies = [copy.deepcopy(policy) if needs_clones else policy for _ in range(n_envs)]
        if needs_clones and self._policies[0] is policy:
            raise InputError(
                "A function with memory cannot be cloned for each copy. Make it a class with "
                "__call__ and reset, or use n_envs=1."
            )

    def reset(self) -> None:
        for policy in self._policies:
            reset_policy(policy)

    def __call__(self, observations: Mapping[str, Array]) -> dict[str, Any]:
        actions = {
            role: np.empty((*batch.shape[:2], role_shape(self._scenario, role)[1]))
            for role, batch in observations.items()
        }
        for index, policy in enumerate(self._policies):
            by_agent = _one_copy(observations, index)
            agents = list(by_agent)
            chosen = policy(by_agent)
            check_action_keys(chosen, agents, list(chosen) if isinstance(chosen, Mapping) else [])
            for role, batch in actions.items():
                for ue, row in enumerate(batch[index]):
                    agent = f"{role}_{ue}"
                    action = continuous(policy, self._layouts[role], by_agent[agent], chosen[agent])
                    row[:] = check_action(agent, action, len(row))
        return actions


class _WithActionOptions:
    """Does for one policy what an environment with its `levels` and `guard` would do."""

    batched = True

    def __init__(self, by_role: PolicyFunction, scenario: Scenario, needs_guard: bool) -> None:
        self.by_role, self._scenario = by_role, scenario
        self._guard = task_of(scenario).guard() if needs_guard else None
        self.before_the_guard: dict[str, Any] = {}

    def reset(self) -> None:
        reset_policy(self.by_role)

    def __call__(self, observations: Mapping[str, Array]) -> dict[str, Any]:
        roles = [role for role in roles_of(self._scenario) if role in observations]
        kept = {role: observations[role].copy() for role in roles}  # The policy may write to them.
        chosen, actions = self.by_role(observations), {}
        check_action_keys(chosen, roles, ["pair", *roles])
        for role, seen in kept.items():
            layout = Layout.of(self._scenario, role)  # The UE's own fields come first.
            actions[role] = continuous(self.by_role, layout, seen, chosen[role])
            self.before_the_guard[role] = actions[role]
            if self._guard:
                shape = (*seen.shape[:2], layout.n_channels)
                checked = check_role_actions(role, actions[role], shape).reshape(shape)
                check_finite_actions(role, checked)
                actions[role] = self._guard(layout.split(seen), checked)
        return actions


def check_given(asked: ObservationOptions, given: ObservationOptions) -> None:
    """That `others`, which plays the UEs that do not learn, can observe what it asks for."""
    if asked.neighbours > given.neighbours:
        raise InputError(
            f"others reads {asked.neighbours} neighbours' reports, and the learner "
            f"{given.neighbours}. Pass neighbours={asked.neighbours}, or choose another policy."
        )
    if asked.observe is not None and asked.observe != given.observe:
        raise InputError(
            "others has an observe function that the learner has not. Pass that same function as "
            "observe=, or choose another policy."
        )


def trimmed(observations: Array, given: Layout, asked: ObservationOptions) -> Array:
    """Without the reports and the numbers of `observe` that a policy did not ask for."""
    n_observed = 0 if asked.observe is None else given.n_observed
    return given.convert(observations, given.having(asked.neighbours, n_observed))


def for_batch(
    policy: PolicyFunction, scenario: Scenario, observations: Mapping[str, Array]
) -> PolicyFunction:
    """The policy in a form that takes these observations by role, and gives its final actions."""
    by_role = policy
    if not takes_roles(policy, observations):
        by_role = ByAgent(policy, len(next(iter(observations.values()))), scenario)
    if asks_for_guard(policy) or getattr(by_role, "levels", None) is not None:
        return _WithActionOptions(by_role, scenario, asks_for_guard(policy))
    return by_role


def as_chosen(for_a_batch: PolicyFunction, last_actions: Any) -> Any:
    """Its last actions, as they were before any guard that was added here clipped them."""
    if isinstance(for_a_batch, _WithActionOptions):
        return for_a_batch.before_the_guard
    return last_actions


def is_by_agent(for_a_batch: PolicyFunction) -> bool:
    if isinstance(for_a_batch, _WithActionOptions):
        return is_by_agent(for_a_batch.by_role)
    return isinstance(for_a_batch, ByAgent)
