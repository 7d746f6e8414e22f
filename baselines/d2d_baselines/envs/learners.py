"""`LearnerView`: a batch in which some UEs take outside actions and a policy plays the rest."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_baselines.envs.fixed_players import FixedPlayers, check_given, trimmed
from d2d_baselines.policies.base import Policy
from d2d_baselines.policies.interface import observation_options_of
from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.trained.network import TrainedPolicy
from d2d_baselines.scoring.source import PolicyLike, caution_for, make_policy
from d2d_env import BatchEnv, InputError, Scenario
from d2d_env.errors import check_count, suggest, warn
from d2d_env.game.spaces import SpaceMetadata, observation_space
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
        self._layout = batch.simulator.version.layouts["pair" if role == "all" else role]
        self.observation_space = observation_space(self._layout)
        self._describe_space()
        self.action_space = batch.action_space("pair" if role == "all" else role)
        self._roles, self._others = listed_roles(scenario), others
        self._has_others = self.n_learners < scenario.n_ues
        if (
            not self._has_others
            and others != "dinkelbach"
            and not isinstance(others, TrainedPolicy)
        ):
            warn("others has no effect here, because every UE learns.")
        self._make_others()

    def _describe_space(self) -> None:
        """A model in this process shares the space, so its metadata follows a curriculum."""
        simulator = self.batch.simulator
        self._described_for = self._now_playing()
        SpaceMetadata.of(self.role, simulator, self._layout).put_on(self.observation_space)

    def _now_playing(self) -> tuple[Scenario, int, str]:
        simulator = self.batch.simulator
        return simulator.scenario, simulator.max_cycles, simulator.options.aim

    def _make_others(self) -> None:
        self._made_for, self._aim = self.batch.scenario, self.batch.simulator.options.aim
        self._policy = make_policy(self._others, self._made_for, objective=self._aim)
        is_declared = isinstance(self._policy, Policy) or hasattr(self._policy, "version")
        if self.batch.simulator.version.number and self._has_others and not is_declared:
            warn(
                "others gets version 0's observations and gives its actions, though the learners "
                "use version 1. If it is written so, give it version = 0. For a model of version "
                "1, pass as_policy(model) or its folder."
            )
        source = self.batch.simulator.source
        if source.digest() and (caution := caution_for(self._policy, self._made_for, source)):
            warn(f"others {caution}")
        self._playing: FixedPlayers | None = None
        self._others_options = observation_options_of(self._policy, self._made_for)
        check_given(self._others_options, self.batch.simulator.observation_options)

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> Array:
        self._observations, self._infos = self.batch.reset(seed, options), self.batch.infos()
        if self._described_for != self._now_playing():
            self._describe_space()
        if self._has_others:
            if (
                self.batch.scenario is not self._made_for
                or self.batch.simulator.options.aim != self._aim
            ):
                self._make_others()
            if isinstance(self._others, str) and isinstance(self._policy, Rule):
                # So that `random` follows the episode's seed.
                self._policy.reseed(
                    int(self.batch.simulator.random.uniform("others").flat[0] * 2**52)
                )
            if self._playing is None:
                self._playing = FixedPlayers(
                    self._policy, self._made_for, self._others_options, self._others_view()
                )
            self._playing.reset()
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
        if self._playing is None:
            by_role = {"pair": chosen[:, :n_pairs], "cellular": chosen[:, n_pairs:, :1]}
            return {role: by_role[role] for role in self._roles}
        actions = dict(self._playing(self._others_view()))
        if self._learners == slice(None):
            return {**actions, self.role: chosen}
        actions[self.role] = np.array(actions[self.role], np.float64).reshape(
            len(chosen), -1, chosen.shape[-1]
        )
        actions[self.role][:, self._learners] = chosen
        return actions

    def _others_view(self) -> dict[str, Array]:
        """A `Policy` acts on one role at a time, so it can skip a role that learns as a whole."""
        skips_learners = isinstance(self._policy, Policy) and self._learners == slice(None)
        return {
            role: trimmed(seen, self.batch.simulator.layouts[role], self._others_options)
            for role, seen in self.batch.simulator.version.for_fixed_players(
                self._observations
            ).items()
            if not (skips_learners and role == self.role)
        }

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
