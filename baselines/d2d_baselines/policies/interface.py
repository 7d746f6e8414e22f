"""`Interface`: what a policy observes and how it acts. `interface_of` reads its attributes."""

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from d2d_baselines.compat import guesses
from d2d_baselines.policies.allocator import name_of_callable
from d2d_baselines.policies.base import PolicyFunction
from d2d_baselines.policies.controller import ControllerPolicy
from d2d_env import Scenario
from d2d_env.game.action_options import ActionOptions
from d2d_env.game.actions import check_action, check_action_keys
from d2d_env.game.observation_options import ObservationOptions
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import role_shape


@dataclass(frozen=True)
class Interface:
    """The environment that a policy needs, and what it says of itself."""

    name: str
    observation_options: ObservationOptions
    action_options: ActionOptions
    batched: bool | None  # Whether its dicts go by role, or else by agent. None if it does not say.
    is_controller: bool  # It acts as on `D2D/Central-v0`.
    centralised: bool  # It pools the UEs' observations.
    is_guarded: bool  # By the environment, or by itself.

    def are_choices(self, actions: Any) -> bool:
        """Whether these actions are whole numbers that stand for a channel and a level."""
        return self.action_options.levels is not None and guesses.are_choices(self.name, actions)

    def check_choices(self, choices: Any, shape: tuple[int, ...], n_channels: int) -> Array:
        whose = f"the actions of {self.name}"
        return self.action_options.check_choices(whose, choices, shape, n_channels)


def interface_of(policy: Any, scenario: Scenario) -> Interface:
    """The one place that reads the attributes of a user's policy."""
    name, batched = name_of_callable(policy), getattr(policy, "batched", None)
    guesses.forget_layouts(policy)
    observe = guesses.meant_observe(name, getattr(policy, "observe", None), scenario)
    levels = guesses.meant_levels(name, getattr(policy, "levels", None))
    guard = guesses.meant_guard(name, getattr(policy, "guard", False))
    guards_itself = getattr(policy, "guards_itself", False) is True
    return Interface(
        name=name,
        observation_options=ObservationOptions(getattr(policy, "neighbours", 0), observe),
        action_options=ActionOptions(guard and not guards_itself, levels),
        batched=None if batched is None else bool(batched),
        is_controller=isinstance(policy, ControllerPolicy),
        centralised=bool(getattr(policy, "centralised", False)),
        is_guarded=guard or guards_itself,
    )


def reset_policy(policy: PolicyFunction) -> None:
    if callable(reset := getattr(policy, "reset", None)):
        reset()


def takes_roles(
    policy: PolicyFunction, interface: Interface, observations: Mapping[str, Array]
) -> bool:
    """Whether it is written by role. If it does not say, it is tried on these observations."""
    if interface.batched is not None:
        return interface.batched
    first = {role: batch[:1].copy() for role, batch in observations.items()}
    reset = functools.partial(reset_policy, policy)
    return guesses.takes_roles(policy, reset, by_agent(first, 0), first)


def by_agent(observations: Mapping[str, Array], copy: int) -> dict[str, Array]:
    """One copy of a batch's observations, as PettingZoo gives them."""
    return {
        f"{role}_{ue}": observation
        for role, batch in observations.items()
        for ue, observation in enumerate(batch[copy])
    }


def by_role(
    scenario: Scenario,
    actions: Any,
    roles: Collection[str],
    continuous: Callable[[str, int, Any], Any],
) -> dict[str, Array]:
    """One copy's actions by agent, checked, as (UE, channels) for each role.

    `continuous(role, ue, action)` undoes any `levels`.
    """
    stacked = {role: np.empty(role_shape(scenario, role)) for role in roles}
    agents = [f"{role}_{ue}" for role, rows in stacked.items() for ue in range(len(rows))]
    check_action_keys(actions, agents, list(actions) if isinstance(actions, Mapping) else [])
    for role, rows in stacked.items():
        for ue, row in enumerate(rows):
            agent = f"{role}_{ue}"
            row[:] = check_action(agent, continuous(role, ue, actions[agent]), len(row))
    return stacked
