"""`rollout`: a policy plays some drops, through the view of the environment that it is written for.

Its simulator has the policy's options, and applies any `guard` and `levels` as in training.
"""

import abc
import contextlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.policies.interface import Interface, by_agent, by_role, reset_policy
from d2d_baselines.scoring.drop_set import Chunk, DropSet
from d2d_env import InputError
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
    learners: tuple[str, ...] = ()  # In a user's environment: the UEs that the policy played.
    caution: str = ""  # What its play has cast doubt on, as words to follow its name.


class View(abc.ABC):
    """An environment on the scored drops, which gives and takes what the policy does."""

    n_clipped = 0.0  # How many actions lay outside [-1, 1].
    learners: tuple[str, ...] = ()
    pairs_had_levels = False  # Whether a pair's action has stood for a channel and a level.

    @abc.abstractmethod
    def reset(self, chunk: Chunk, drops: slice) -> Any:
        """Start these of the chunk's drops, and give the first observations."""

    @abc.abstractmethod
    def step(self, actions: Any) -> Any:
        """Give the next observations."""

    @property
    @abc.abstractmethod
    def is_over(self) -> bool:
        """Whether every slot has been played."""

    @abc.abstractmethod
    def finish(self) -> Array:
        """End these episodes, and give the powers that were sent: (steps, drops, K, links)."""

    def playing(self) -> contextlib.AbstractContextManager[None]:
        """The block in which a chunk is played."""
        return contextlib.nullcontext()

    def ask(self, policy: Callable[..., Any], observations: Any) -> Any:
        return policy(observations)

    def batches(self, n_drops: int) -> list[slice]:
        """The drops that are played at once."""
        return [slice(0, n_drops)]


def rollout(policy: Callable[[Any], Any], view: View, chunk: Chunk) -> Rollout:
    """The one loop that plays an episode for its score."""
    powers_w = np.empty((chunk.n_steps, *chunk.start.gains.shape[:-1]))
    view.n_clipped = 0
    with view.playing():
        for drops in view.batches(len(chunk)):
            observations = view.reset(chunk, drops)
            reset_policy(policy)
            while not view.is_over:
                observations = view.step(view.ask(policy, observations))
            powers_w[:, drops] = view.finish()
    return Rollout(list(powers_w), view.n_clipped / powers_w[:, 0].size, learners=view.learners)


def count_clipped(actions: Any) -> int:
    return int(np.count_nonzero(np.abs(np.asarray(actions)) > _CLIPPED_ABOVE))


def check_same_gains(played: Array, scored: Array) -> None:
    """Drops that are drawn again must end on the gains that they are scored on."""
    if not np.allclose(played, scored, rtol=1e-9, atol=0):
        raise InputError(
            "The scenario's own channel or movement model gave other gains for the same "
            "drop. Take every random number from its `random` argument."
        )


class _OfBatchEnv(View):
    """The environment is one of ours, made with the options of the policy's interface."""

    def __init__(self, drop_set: DropSet, interface: Interface) -> None:
        self.drop_set, self.scenario, self.interface = drop_set, drop_set.scenario, interface

    @property
    def is_over(self) -> bool:
        return self._env.simulator.is_over

    def finish(self) -> Array:
        if self._last_gains is not None:
            check_same_gains(self._env.gains, self._last_gains)
        return np.stack(self._sent_w)

    def _start(self, chunk: Chunk, drops: slice) -> Array:
        """The simulator's first observations."""
        options = (self.interface.observation_options, self.interface.action_options)
        self._env = self.drop_set.environment(drops.stop - drops.start, *options)
        self._sent_w: list[Array] = []
        self._last_gains: Array | None = None
        if self._env.n_envs == len(chunk) and not own_models(self.scenario):
            return self._env.simulator.begin(chunk.start, chunk.random)
        self._last_gains = chunk.slots[-1].gains[drops]
        first_drop = chunk.first_drop + drops.start
        return self._env.simulator.reset(self.drop_set.seed, {"first_drop": first_drop})

    def _after_step(self, continuous_actions: list[Any]) -> None:
        self.n_clipped += sum(map(count_clipped, continuous_actions))
        self._sent_w.append(self._env.simulator.links.powers_w)


class RoleView(_OfBatchEnv):
    """Dicts by role, as in `batch_env`."""

    observations: dict[str, Array]  # The latest, by role.

    def reset(self, chunk: Chunk, drops: slice) -> Any:
        rows = self._start(chunk, drops)
        self.observations = self._env.simulator.rows.by_role(rows)
        return self.shown(self.observations)

    def step(self, actions: Any) -> Any:
        continuous = self.continuous(actions, self._env.n_envs)
        self.interface.warn_of_no_choices(actions)
        self.observations = self._env.step_continuous(continuous)[0]
        self._after_step([continuous[role] for role in roles_of(self.scenario)])
        return self.shown(self.observations)

    def shown(self, observations: Mapping[str, Array]) -> Mapping[str, Array]:
        """From observations by role to what the policy takes."""
        return observations

    def continuous(self, actions: Any, n_envs: int) -> Mapping[str, Any]:
        """From what the policy gave to actions by role. The simulator decodes any `levels`."""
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
        self.pairs_had_levels |= role == "pair"
        choices = self.interface.check_choices(actions, shape, role_shape(self.scenario, role)[1])
        return self._env.simulator.from_choices(role, choices, ues)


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


class CentralView(_OfBatchEnv):
    """One array for all UEs, as in `D2D/Central-v0`."""

    def __init__(self, drop_set: DropSet, interface: Interface) -> None:
        super().__init__(drop_set, interface)
        interface.action_options.warn_of_no_effect(self.scenario)
        self.pairs_had_levels = interface.action_options.levels is not None

    def reset(self, chunk: Chunk, drops: slice) -> Any:
        rows = self._start(chunk, drops)
        self._controller = Controller(self._env)
        return self._controller.begin(rows)[:, 0]

    def step(self, actions: Any) -> Any:
        observations = self._controller.step(actions)[0][:, 0]
        self._after_step([] if self.interface.action_options.levels else [actions])
        return observations


VIEW_BY_KEYS: dict[str | None, Callable[[DropSet, Interface], View]] = {
    "agent": AgentView,
    "role": RoleView,
    None: CentralView,
}
