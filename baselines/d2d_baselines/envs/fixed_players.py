"""`FixedPlayers`: the policy that plays the UEs that do not learn, given as `others`.

The environment's options are the learners'. So this policy's own are applied here.
"""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_baselines.compat.guesses import meant_make_env
from d2d_baselines.policies.allocator import name_of_callable
from d2d_baselines.policies.base import PolicyFunction
from d2d_baselines.policies.interface import by_agent, by_role, interface_of, reset_policy
from d2d_baselines.policies.trained.mlp import as_played
from d2d_env import InputError, Scenario
from d2d_env.errors import warn
from d2d_env.game.action_options import PLAIN_ACTIONS, ActionOptions
from d2d_env.game.actions import check_action_keys, check_finite_actions, check_role_actions
from d2d_env.game.layout import Layout
from d2d_env.game.observation_options import ObservationOptions
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import ROLES, roles_of


class FixedPlayers:
    """From a batch's observations by role to final actions, however the policy is written."""

    def __init__(
        self,
        policy: PolicyFunction,
        scenario: Scenario,
        observation_options: ObservationOptions,
        observations: Mapping[str, Array],
    ) -> None:
        self._scenario, name = scenario, name_of_callable(policy)
        if meant_make_env(policy, name):
            warn(
                f"{name}.make_env has no effect where it plays as others. It gets our observations "
                "as they are, and its actions pass no wrapper."
            )
        self._interface = interface_of(policy, observation_options, observations)
        # The UE's own fields come first, whatever else the policy observes.
        self._layouts = {role: Layout.of(scenario, role) for role in ROLES}
        n_envs = len(next(iter(observations.values())))
        is_by_agent = self._interface.keys == "agent"
        self._policies = _one_for_each_copy(policy, n_envs) if is_by_agent else [policy]

    def reset(self) -> None:
        for policy in self._policies:
            reset_policy(policy)

    def __call__(self, observations: Mapping[str, Array]) -> Mapping[str, Any]:
        options, is_by_agent = self._interface.action_options, self._interface.keys == "agent"
        if options == PLAIN_ACTIONS and not is_by_agent:
            return self._policies[0](observations)
        # The policy may write to its observations.
        kept = {role: batch.copy() for role, batch in observations.items()}
        roles = [role for role in roles_of(self._scenario) if role in kept]
        if is_by_agent:
            actions = self._act_by_agent(observations, kept)
        else:
            chosen = self._policies[0](observations)
            check_action_keys(chosen, roles, ["pair", *roles])
            self._interface.warn_of_no_choices(chosen)
            actions = {role: self._continuous(role, kept[role], chosen[role]) for role in roles}
        if options.guard:
            return {role: self._guarded(role, kept[role], actions[role]) for role in roles}
        return actions

    def _act_by_agent(self, given: Mapping[str, Array], kept: Mapping[str, Array]) -> Any:
        def act(index: int) -> dict[str, Array]:
            chosen = self._policies[index](by_agent(given, index))
            self._interface.warn_of_no_choices(chosen)
            return by_role(
                self._scenario,
                chosen,
                kept,
                lambda role, ue, action: self._continuous(role, kept[role][index, ue], action),
            )

        copies = [act(index) for index in range(len(self._policies))]
        return {role: np.array([actions[role] for actions in copies]) for role in kept}

    def _continuous(self, role: str, seen: Array, actions: Any) -> Any:
        interface, layout = self._interface, self._layouts[role]
        if not interface.are_choices(actions):
            return actions
        choices = interface.check_choices(actions, seen.shape[:-1], layout.n_channels)
        return as_played(
            choices, ActionOptions(levels=interface.action_options.levels), layout, seen
        )

    def _guarded(self, role: str, seen: Array, actions: Any) -> Array:
        shape = (*seen.shape[:2], self._layouts[role].n_channels)
        checked = check_role_actions(role, actions, shape).reshape(shape)
        check_finite_actions(role, checked)
        options = ActionOptions(self._interface.action_options.guard)
        return as_played(checked, options, self._layouts[role], seen)


def _one_for_each_copy(policy: PolicyFunction, n_envs: int) -> list[PolicyFunction]:
    """A policy written by agent plays one copy at a time, so one with memory is cloned."""
    if n_envs == 1 or not hasattr(policy, "reset"):
        return [policy] * n_envs
    clones = [copy.deepcopy(policy) for _ in range(n_envs)]
    if clones[0] is policy:
        raise InputError(
            "A function with memory cannot be cloned for each copy. Make it a class with "
            "__call__ and reset, or use n_envs=1."
        )
    return clones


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
