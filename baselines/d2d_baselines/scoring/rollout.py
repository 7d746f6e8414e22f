"""`rollout`: a policy plays some drops, through the view of the environment that it is written for.

The environment has the policy's options, so it applies any `guard` and `levels` as in training.
"""

import abc
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.policies.interface import Interface, by_agent, by_role, reset_policy, takes_roles
from d2d_baselines.scoring.drop_set import Chunk, DropSet
from d2d_env import BatchEnv, InputError
from d2d_env.envs.central import Controller
from d2d_env.game.actions import check_action_keys
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import role_shape, roles_of
from d2d_env.scenario.unused import own_models

_CLIPPED_ABOVE = 1 + 1e-6


class Rollout(NamedTuple):
    """What a method sent on one chunk. The shares are summed over its drops."""

    powers_w: list[Array]  # At each of the last steps: (drops, K, links).
    clipped: float = 0.0  # The share of actions outside [-1, 1].
    over_cap: float = 0.0  # The share of UEs whose powers were scaled into their cap.


def rollout(policy: Callable[[Any], Any], view: "View", chunk: Chunk) -> Rollout:
    """The one loop that plays an episode for its score."""
    powers_w = np.empty((chunk.n_steps, len(chunk), *view.scenario.powers_shape))
    view.n_clipped = 0
    for drops in view.batches(len(chunk)):
        observations = view.reset(chunk, drops)
        reset_policy(policy)
        for step in range(chunk.n_steps):
            observations = view.step(policy(observations))
            powers_w[step, drops] = view.env.powers_w
        view.check_gains(chunk, drops)
    return Rollout(list(powers_w), clipped=view.n_clipped / powers_w[:, 0].size)


class View(abc.ABC):
    """An environment on the scored drops, which gives and takes what the policy does."""

    env: BatchEnv

    def __init__(self, drop_set: DropSet, interface: Interface) -> None:
        self.drop_set, self.scenario, self.interface = drop_set, drop_set.scenario, interface
        self.n_clipped = 0

    @abc.abstractmethod
    def reset(self, chunk: Chunk, drops: slice) -> Any:
        """Start these of the chunk's drops, and give the first observations."""

    @abc.abstractmethod
    def step(self, actions: Any) -> Any:
        """Play one slot, and give the next observations."""

    def batches(self, n_drops: int) -> list[slice]:
        """The drops that are played at once."""
        return [slice(0, n_drops)]

    def check_gains(self, chunk: Chunk, drops: slice) -> None:
        """That the episodes ended on the gains that they are scored on."""
        if self._draws_again(chunk) and not np.allclose(
            self.env.gains, chunk.slots[-1].gains[drops], rtol=1e-9, atol=0
        ):
            raise InputError(
                "The scenario's own channel or movement model gave other gains for the same "
                "drop. Take every random number from its `random` argument."
            )

    def _start(self, chunk: Chunk, drops: slice) -> Array:
        """The simulator's first observations."""
        self.env = _environment(self.drop_set, self.interface, drops.stop - drops.start)
        if not self._draws_again(chunk):
            return self.env.simulator.begin(chunk.start, chunk.random)
        first_drop = chunk.first_drop + drops.start
        return self.env.simulator.reset(self.drop_set.seed, {"first_drop": first_drop})

    def _draws_again(self, chunk: Chunk) -> bool:
        """A chunk's slots hold all its drops. A user's model is run again, which tests it."""
        return self.env.n_envs < len(chunk) or bool(own_models(self.scenario))

    def _count_clipped(self, actions: Any) -> None:
        self.n_clipped += int(np.count_nonzero(np.abs(np.asarray(actions)) > _CLIPPED_ABOVE))


class RoleView(View):
    """Dicts by role, as in `batch_env`."""

    observations: dict[str, Array]  # The latest, by role.

    def reset(self, chunk: Chunk, drops: slice) -> Any:
        rows = self._start(chunk, drops)
        self.observations = self.env.simulator.rows.by_role(rows)
        return self.shown(self.observations)

    def step(self, actions: Any) -> Any:
        continuous = self.continuous(actions, self.env.n_envs)
        self.observations = self.env.step_continuous(continuous)[0]
        for role in roles_of(self.scenario):
            self._count_clipped(continuous[role])
        return self.shown(self.observations)

    def shown(self, observations: Mapping[str, Array]) -> Mapping[str, Array]:
        """From observations by role to what the policy takes."""
        return observations

    def continuous(self, actions: Any, n_envs: int) -> Mapping[str, Any]:
        """From what the policy gave to actions by role, with no `levels`."""
        if self.interface.action_options.levels is None:
            return actions
        check_action_keys(actions, roles := roles_of(self.scenario), ["pair", *roles])
        return {
            role: self._from_choices(
                role, actions[role], (n_envs, role_shape(self.scenario, role)[0])
            )
            for role in roles
        }

    def _from_choices(
        self, role: str, actions: Any, shape: tuple[int, ...], ues: slice = slice(None)
    ) -> Any:
        if not self.interface.are_choices(actions):
            return actions
        choices = self.interface.check_choices(actions, shape, role_shape(self.scenario, role)[1])
        return self.env.simulator.from_choices(role, choices, ues)


class AgentView(RoleView):
    """Dicts by agent, as in `parallel_env`: one drop at a time."""

    def batches(self, n_drops: int) -> list[slice]:
        return [slice(drop, drop + 1) for drop in range(n_drops)]

    def shown(self, observations: Mapping[str, Array]) -> Mapping[str, Array]:
        return by_agent(observations, 0)

    def continuous(self, actions: Any, n_envs: int) -> Mapping[str, Any]:
        stacked = by_role(
            self.scenario,
            actions,
            roles_of(self.scenario),
            lambda role, ue, action: self._from_choices(role, action, (), slice(ue, ue + 1)),
        )
        return {role: rows[None] for role, rows in stacked.items()}


class CentralView(View):
    """One array for all UEs, as in `D2D/Central-v0`."""

    def reset(self, chunk: Chunk, drops: slice) -> Any:
        rows = self._start(chunk, drops)
        self._controller = Controller(self.env)
        return self._controller.begin(rows)[:, 0]

    def step(self, actions: Any) -> Any:
        observations = self._controller.step(actions)[0][:, 0]
        if self.interface.action_options.levels is None:
            self._count_clipped(actions)
        return observations


def view_for(policy: Callable[[Any], Any], interface: Interface, drop_set: DropSet) -> View:
    if interface.is_controller:
        return CentralView(drop_set, interface)
    first = _environment(drop_set, interface, n_envs=1).reset(drop_set.seed)
    return (RoleView if takes_roles(policy, interface, first) else AgentView)(drop_set, interface)


def _environment(drop_set: DropSet, interface: Interface, n_envs: int) -> BatchEnv:
    return drop_set.environment(n_envs, interface.observation_options, interface.action_options)
