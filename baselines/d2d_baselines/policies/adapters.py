"""Running any policy on a batch, whether it was written by agent or by role."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_baselines.policies.base import PolicyFunction
from d2d_env import InputError
from d2d_env.toolkit import GAINS, ROLES, Array, check_action, check_action_keys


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
        except Exception:
            raise InputError(
                f"The policy raised {by_agent_error!r} on its first observations. It must map a "
                "dict of observations, by agent or by role, to a dict of actions."
            ) from by_agent_error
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

    def __init__(self, policy: PolicyFunction, n_envs: int) -> None:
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
        actions = {role: np.empty(batch[..., GAINS].shape) for role, batch in observations.items()}
        for index, policy in enumerate(self._policies):
            by_agent = _one_copy(observations, index)
            agents = list(by_agent)
            chosen = policy(by_agent)
            check_action_keys(chosen, agents, list(chosen) if isinstance(chosen, Mapping) else [])
            for role, batch in actions.items():
                for ue, row in enumerate(batch[index]):
                    row[:] = check_action(f"{role}_{ue}", chosen[f"{role}_{ue}"], len(row))
        return actions


def for_batch(policy: PolicyFunction, observations: Mapping[str, Array]) -> PolicyFunction:
    """The policy in a form that takes these observations by role."""
    if takes_roles(policy, observations):
        return policy
    return ByAgent(policy, len(next(iter(observations.values()))))
