"""Code that joins actions, given by agent or by role, into the array that the simulator takes.

That array is float64, (copies, all links). It is ordered by channel, and by link within each
channel. Every action is checked as it is joined.
"""

import math
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_env.game.action_checks import (
    check_action,
    check_action_keys,
    check_finite_actions,
    check_role_actions,
)
from d2d_env.game.simulator import Simulator
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import kernel
from d2d_env.scenario.radio import links_of_role, nth_channel, radio_of
from d2d_env.scenario.roles import role_slice, roles_of


class AgentActionJoiner:
    """Joins a PettingZoo environment's dict of actions by agent into an array for one copy.

    `action_sizes` is the number of channels in each agent's action, including any padding.
    """

    def __init__(self, simulator: Simulator, agents: list[str], action_sizes: list[int]) -> None:
        self._simulator = simulator
        self._agents = agents
        self._action_sizes = action_sizes
        self._is_discrete = simulator.action_options.levels is not None
        self._get_actions = operator.itemgetter(*agents)

        # This index picks each link's action out of the agents' concatenated actions. It skips the
        # padding that follows a cellular UE's first action.
        scenario = simulator.scenario
        start_by_agent = np.cumsum([0, *action_sizes])
        action_index_by_link = start_by_agent[radio_of(scenario).owner] + nth_channel(scenario)
        self._action_index_by_link = action_index_by_link.reshape(1, -1)

    def join(self, actions: Mapping[str, Any]) -> Array:
        """Check the agents' actions, and return every link's action, (1, all links)."""
        if self._is_discrete:
            return self._join_choices(actions)

        flat_actions = self._concatenate_if_valid(actions)
        if flat_actions is None:
            flat_actions = self._check_and_concatenate(actions)
        return flat_actions[self._action_index_by_link]

    def check_action(self, agent: str, action: Any) -> Array:
        """Check one agent's action, and return a copy of it."""
        n_channels = self._action_sizes[self._agents.index(agent)]
        if self._is_discrete:
            return self._simulator.action_options.check_choices(
                f"the action of {agent}", action, shape=(), n_channels=n_channels
            )
        return check_action(agent, action, n_channels).copy()

    def _concatenate_if_valid(self, actions: Mapping[str, Any]) -> Array | None:
        """Concatenate the actions by a fast path, or return None if they need the full checks."""
        try:
            # With only one agent, `itemgetter` returns the action itself instead of a tuple. This
            # path then fails, so the full checks always run.
            parts = self._get_actions(actions)
            flat_actions = np.concatenate(parts, dtype=float)
            is_valid = (
                flat_actions.ndim == 1
                and len(actions) == len(self._agents)
                and list(map(len, parts)) == self._action_sizes
                # Any NaN or infinity makes the dot product non-finite. This is the fastest check.
                and math.isfinite(flat_actions.dot(flat_actions))
            )
        except (LookupError, TypeError, ValueError, RuntimeError):
            return None
        return flat_actions if is_valid else None

    def _check_and_concatenate(self, actions: Mapping[str, Any]) -> Array:
        """Return the concatenated actions, or raise an error that names the agent at fault."""
        check_action_keys(actions, required=self._agents, allowed=self._agents)
        checked = [
            check_action(agent, actions[agent], size)
            for agent, size in zip(self._agents, self._action_sizes, strict=True)
        ]
        return np.concatenate(checked)

    def _join_choices(self, choices: Mapping[str, Any]) -> Array:
        """Check the agents' discrete actions, and return every link's action in [-1, 1]."""
        check_action_keys(choices, required=self._agents, allowed=self._agents)
        checked = np.array([self.check_action(agent, choices[agent]) for agent in self._agents])

        scenario = self._simulator.scenario
        joined = np.empty(math.prod(scenario.powers_shape))
        for role in roles_of(scenario):
            actions = self._simulator.from_choices(role, checked[role_slice(scenario, role)])
            joined[links_of_role(scenario, role)] = actions
        return joined[None]


def check_role_keys(actions: Any, roles: list[str]) -> None:
    """Raise unless `actions` is a dict whose keys are these roles."""
    # A batch's observations have the key "pair" even if there are no pairs, so actions may too.
    check_action_keys(actions, required=roles, allowed=["pair", *roles])


def join_role_actions(
    links_by_role: Mapping[str, Array], n_envs: int, actions: Mapping[str, Any]
) -> Array:
    """Check a batch's actions by role, and return every link's action, (n_envs, all links).

    `links_by_role` holds `links_of_role` for each role that has UEs.
    """
    check_role_keys(actions, list(links_by_role))

    n_links = sum(links.size for links in links_by_role.values())
    joined = np.empty((n_envs, n_links))
    for role, links in links_by_role.items():
        checked = check_role_actions(role, actions[role], (n_envs, *links.shape))
        # Pass a contiguous, writeable array, since Numba would recompile the kernel for any other.
        contiguous = np.require(checked, requirements=["C", "W"])
        is_finite = _copy_to_links(links.ravel(), contiguous.reshape(n_envs, -1), joined)
        if not is_finite:
            check_finite_actions(role, checked)
    return joined


@kernel
def _copy_to_links(links: Array, actions: Array, joined: Array) -> bool:
    """Copy each column of `actions` to its link in `joined`, and return whether all are finite."""
    is_finite = True
    for drop in range(len(actions)):
        for column in range(len(links)):
            joined[drop, links[column]] = actions[drop, column]
            is_finite &= math.isfinite(actions[drop, column])
    return is_finite
