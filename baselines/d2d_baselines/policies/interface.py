"""`Interface`: what a policy observes and how it acts, as its attributes say."""

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from d2d_baselines.compat import guesses
from d2d_baselines.policies.allocator import name_of_callable
from d2d_baselines.policies.base import PolicyFunction
from d2d_baselines.policies.controller import ControllerPolicy
from d2d_env import Scenario
from d2d_env.errors import warn
from d2d_env.game.action_options import ActionOptions
from d2d_env.game.actions import check_action, check_action_keys
from d2d_env.game.guard import GuardOption
from d2d_env.game.observation_options import ObservationOptions
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import role_shape

_ATTRIBUTES = ("make_env", "guard", "levels", "neighbours", "observe", "centralised", "batched")


@dataclass(frozen=True)
class Interface:
    """The environment that a policy needs, and what it says of itself."""

    name: str
    observation_options: ObservationOptions
    action_options: ActionOptions
    keys: Literal["agent", "role"] | None  # Of its dicts. None for `D2D/Central-v0`'s one array.
    centralised: bool  # It pools the UEs' observations.
    guard: GuardOption  # The environment's, or else its own.

    def are_choices(self, actions: Any) -> bool:
        """Whether these actions are whole numbers that stand for a channel and a level."""
        return self.action_options.levels is not None and guesses.are_choices(self.name, actions)

    def warn_of_no_choices(self, actions: Any) -> None:
        """For one step's dict of actions."""
        if self.action_options.levels is None or not isinstance(actions, Mapping):
            return
        if not any(map(self.are_choices, actions.values())):
            warn(f"{self.name}.levels has no effect, because its actions are no integers.")

    def check_choices(self, choices: Any, shape: tuple[int, ...], n_channels: int) -> Array:
        whose = f"the actions of {self.name}"
        return self.action_options.check_choices(whose, choices, shape, n_channels)


def interface_of(
    policy: Any, observation_options: ObservationOptions, observations: Mapping[str, Array]
) -> Interface:
    """A policy that does not say how it is written is tried on these first observations."""
    if guesses.says_version_1(policy):
        warn(
            f"{name_of_callable(policy)}.version has no effect: it is played in version 0. If it "
            "is written for version 1, use evaluate(policy, env), or give it make_env."
        )
    # First, since a policy may set its other attributes as it is reset.
    keys = _keys_of(policy, observations)
    action_options = action_options_of(policy)
    return Interface(
        name=name_of_callable(policy),
        observation_options=observation_options,
        action_options=action_options,
        keys=keys,
        centralised=bool(getattr(policy, "centralised", False)),
        guard=action_options.guard or own_guard(policy),
    )


def observation_options_of(policy: Any, scenario: Scenario) -> ObservationOptions:
    name, observe = name_of_callable(policy), getattr(policy, "observe", None)
    guesses.forget_layouts(policy)
    observe = guesses.meant_observe(name, observe, scenario)
    return ObservationOptions(getattr(policy, "neighbours", 0), observe)


def action_options_of(policy: Any) -> ActionOptions:
    """What is left for an environment to do. Our own agents have guarded their actions."""
    name = name_of_callable(policy)
    guard = guesses.meant_guard(name, getattr(policy, "guard", False))
    levels = guesses.meant_levels(name, getattr(policy, "levels", None))
    if guard is True and own_guard(policy) == "feasible":  # It would wake the UEs that gave up.
        warn(f"{name}.guard = True has no effect, because it has the feasible guard already.")
        guard = False
    return ActionOptions(False if guard == own_guard(policy) else guard, levels)


def own_guard(policy: Any) -> GuardOption:
    """The one through which its actions have passed already."""
    guard = getattr(policy, "guards_itself", False)
    return "feasible" if isinstance(guard, str) and guard == "feasible" else guard is True


def declared_by(holder: Any) -> list[str]:
    """The attributes of a policy that are set on a function, which may be none."""
    return [name for name in _ATTRIBUTES if getattr(holder, "__dict__", {}).get(name)]


def _keys_of(policy: Any, observations: Mapping[str, Array]) -> Literal["agent", "role"] | None:
    if isinstance(policy, ControllerPolicy):
        return None
    if (batched := getattr(policy, "batched", None)) is None:
        first = {role: batch[:1].copy() for role, batch in observations.items()}
        reset = functools.partial(reset_policy, policy)
        batched = guesses.takes_roles(policy, reset, by_agent(first, 0), first)
    return "role" if batched else "agent"


def reset_policy(policy: PolicyFunction) -> None:
    if callable(reset := getattr(policy, "reset", None)):
        reset()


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
