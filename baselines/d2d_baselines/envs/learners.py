"""`LearnerView`: a batch in which some UEs take outside actions and a policy plays the rest."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_baselines.envs.fixed_players import FixedPlayers
from d2d_baselines.policies.trained.network import TrainedPolicy
from d2d_baselines.scoring.source import PolicyLike
from d2d_env import BatchEnv, InputError
from d2d_env.errors import check_count, suggest
from d2d_env.game.spaces import observation_space
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.scenario.roles import ROLES, listed_roles, role_shape, role_slice


class LearnerView:
    """Arrays are (n_envs, learner, ...). The learners are one role's UEs, one UE of it, or all UEs.

    With `role="all"`, cellular UEs are padded to a pair's spaces.
    """

    def __init__(
        self, batch: BatchEnv, role: str, others: PolicyLike, index: int | None = None
    ) -> None:
        if role not in (*ROLES, "all"):
            raise InputError(f"Unknown role {role!r}. {suggest(role, (*ROLES, 'all'))}")
        self.batch, self.role = batch, role
        self.arguments: dict[str, Any] = {"others": others, "index": index}
        scenario = batch.scenario
        n_ues = scenario.n_ues if role == "all" else role_shape(scenario, role)[0]
        if n_ues == 0:
            names, count = ("pairs", "n_pairs") if role == "pair" else ("cellular UEs", "n_cells")
            raise InputError(
                f"The scenario has no {names} to train. Raise {count}, or change role."
            )
        if index is not None and check_count("index", index, minimum=0) >= n_ues:
            raise InputError(f"There is no {role}_{index}. Give an index below {n_ues}.")
        self._learners = slice(None) if index is None else slice(index, index + 1)
        self.name = role if index is None else f"{role}_{index}"
        self.n_learners = n_ues if index is None else 1
        if role != "all":  # The others play as they would on their own.
            batch.simulator.choose_learners({role: self._learners})
        role_of_spaces = "pair" if role == "all" else role
        self._layout = batch.simulator.version.layouts[role_of_spaces]
        self.observation_space = observation_space(batch.simulator, role_of_spaces, role)
        self.action_space = batch.action_space(role_of_spaces)
        self._roles = listed_roles(scenario)
        self._has_others = self.n_learners < scenario.n_ues
        if (
            not self._has_others
            and others != "dinkelbach"
            and not isinstance(others, TrainedPolicy)
        ):
            raise InputError("Every UE learns here, so none is left for others. Leave it out.")
        self.fixed_players = FixedPlayers(others, batch.simulator)

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> Array:
        self._observations, self._infos = self.batch.reset(seed, options), self.batch.infos()
        if self._has_others:
            self.fixed_players.reset()
        return self._learners_observations()

    def step(self, actions: Any) -> tuple[Array, Array, bool]:
        """Observations, rewards, and whether the episodes ended."""
        self.batch.simulator.check_running()
        self._observations, rewards, truncated, self._infos = self.batch.step_continuous(
            self._all_actions(self._continuous(actions))
        )
        return self._learners_observations(), self._select(rewards), bool(truncated)

    def _continuous(self, actions: Any) -> Array:
        """The learners' checked actions in [-1, 1], (n_envs, learner, channels)."""
        simulator, whose = self.batch.simulator, f"the {self.role} actions"
        options, n_channels = simulator.action_options, self._layout.n_channels
        shape = (self.batch.n_envs, self.n_learners)
        size = n_channels if options.levels is None else 1
        chosen = as_real_array(actions, whose)
        if chosen.size != size * math.prod(shape) or (size > 1 and chosen.shape[-1] != size):
            raise InputError(
                f"The {self.role} actions have shape {chosen.shape}. Give {size} numbers for "
                f"each of {math.prod(shape)} agents."
            )
        if options.levels is None:
            return chosen.reshape(*shape, size)
        choices = options.check_choices(whose, chosen.reshape(shape), shape, n_channels)
        if self.role != "all":
            return simulator.from_choices(self.role, choices, self._learners)
        padded = np.empty((*shape, n_channels))
        for role in self._roles:
            ues = role_slice(self.batch.scenario, role)
            padded[:, ues] = simulator.from_choices(role, choices[:, ues])
        return padded

    def infos(self) -> dict[str, Array]:
        infos = self._infos
        return {
            name: self._select({r: infos[r][name] for r in self._roles}) for name in infos["pair"]
        }

    def _all_actions(self, chosen: Array) -> dict[str, Any]:
        n_pairs = self.batch.scenario.n_pairs
        if self.role == "cellular":  # Version 1 pads it.
            chosen = chosen[..., :1]
        if not self._has_others:
            by_role = {"pair": chosen[:, :n_pairs], "cellular": chosen[:, n_pairs:, :1]}
            return {role: by_role[role] for role in self._roles}
        actions = dict(self.fixed_players(self._others_view()))
        if self._learners == slice(None):
            return {**actions, self.role: chosen}
        actions[self.role] = np.array(actions[self.role], np.float64).reshape(
            len(chosen), -1, chosen.shape[-1]
        )
        actions[self.role][:, self._learners] = chosen
        return actions

    def _others_view(self) -> dict[str, Array]:
        """Return version 0's observations of each role that does not learn as a whole."""
        observations = self.batch.simulator.version.for_fixed_players(self._observations)
        learning_role = self.role if self._learners == slice(None) else None
        return {role: seen for role, seen in observations.items() if role != learning_role}

    def _select(self, by_role: Mapping[str, Array]) -> Array:
        if self.role == "all":
            return np.concatenate([by_role[role] for role in self._roles], axis=1)
        return by_role[self.role][:, self._learners].copy()

    def _learners_observations(self) -> Array:
        by_role = dict(self._observations)
        if self.role == "all" and "cellular" in by_role:
            layouts = self.batch.simulator.version.layouts
            by_role["cellular"] = layouts["cellular"].convert(by_role["cellular"], layouts["pair"])
        return self._select(by_role)
