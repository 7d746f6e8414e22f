"""`LearnerView`: a batch in which the caller controls some UEs and a policy plays the rest."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_baselines.envs.fixed_players import FixedPlayers
from d2d_baselines.policies.trained.trained_policy import TrainedPolicy
from d2d_baselines.scoring.source import PolicyLike
from d2d_env import BatchEnv, InputError, Scenario
from d2d_env.errors import check_count, suggest
from d2d_env.game.spaces import observation_space
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.scenario.roles import ROLES, batch_roles, role_shape, role_slice


class LearnerView:
    """A batch as its learners see it. Arrays are (n_envs, learners, ...).

    Args:
        batch: The environments.
        role: The role that learns, or "all". With "all", a cellular UE's observation and action
            are padded to the same sizes as a pair's observation and action.
        others: The policy that plays the UEs that do not learn.
        index: The index of the only UE that learns, or None if the whole role learns.
    """

    def __init__(
        self, batch: BatchEnv, role: str, others: PolicyLike, index: int | None = None
    ) -> None:
        scenario = batch.scenario
        self.batch = batch
        self.role = role
        self.arguments: dict[str, Any] = {"others": others, "index": index}
        self.n_learners = _count_learners(scenario, role, index)
        self.name = role if index is None else f"{role}_{index}"
        self._roles = batch_roles(scenario)

        self._whole_role_learns = index is None
        self._learner_slice = slice(None) if index is None else slice(index, index + 1)
        if role != "all":  # Apply the environment's guard and version only to the learners.
            batch.simulator.choose_learners({role: self._learner_slice})

        spaces_role = "pair" if role == "all" else role
        self._layout = batch.simulator.version.layouts[spaces_role]
        self.observation_space = observation_space(batch.simulator, spaces_role, role)
        self.action_space = batch.action_space(spaces_role)

        self._has_others = self.n_learners < scenario.n_ues
        if not self._has_others:
            _refuse_unused_others(others)
        self.fixed_players = FixedPlayers(others, batch.simulator)

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> Array:
        """Start new episodes, and return the learners' observations."""
        self._observations = self.batch.reset(seed, options)
        self._infos = self.batch.infos()
        if self._has_others:
            self.fixed_players.reset()
        return self._learners_observations()

    def step(self, actions: Any) -> tuple[Array, Array, bool]:
        """Return the learners' next observations and rewards, and whether the episodes ended."""
        self.batch.simulator.check_running()
        all_actions = self._all_actions(self._continuous_actions(actions))
        self._observations, rewards, truncated, self._infos = self.batch.step_continuous(
            all_actions
        )
        return self._learners_observations(), self._select_learners(rewards), bool(truncated)

    def infos(self) -> dict[str, Array]:
        """Return the learners' infos from the latest step or reset, by name."""
        infos = {}
        for name in self._infos["pair"]:
            by_role = {role: self._infos[role][name] for role in self._roles}
            infos[name] = self._select_learners(by_role)
        return infos

    def _continuous_actions(self, actions: Any) -> Array:
        """Check the learners' actions, and return them in [-1, 1], (n_envs, learners, channels)."""
        options = self.batch.simulator.action_options
        n_channels = self._layout.n_channels
        shape = (self.batch.n_envs, self.n_learners)
        label = f"the {self.role} actions"
        chosen = as_real_array(actions, label)

        if options.levels is None:
            self._check_action_size(chosen, action_size=n_channels)
            return chosen.reshape(*shape, n_channels)

        self._check_action_size(chosen, action_size=1)
        choices = options.check_choices(label, chosen.reshape(shape), shape, n_channels)
        return self._actions_from_choices(choices)

    def _check_action_size(self, chosen: Array, action_size: int) -> None:
        """Raise unless there are `action_size` numbers for each learner of each environment."""
        n_agents = self.batch.n_envs * self.n_learners
        has_right_size = chosen.size == action_size * n_agents
        if not has_right_size or (action_size > 1 and chosen.shape[-1] != action_size):
            raise InputError(
                f"The {self.role} actions have shape {chosen.shape}. Give {action_size} numbers "
                f"for each of {n_agents} agents."
            )

    def _actions_from_choices(self, choices: Array) -> Array:
        """Return the continuous actions for the learners' discrete choices."""
        simulator = self.batch.simulator
        if self.role != "all":
            return simulator.from_choices(self.role, choices, self._learner_slice)

        actions = np.empty((*choices.shape, self._layout.n_channels))
        for role in self._roles:
            ues = role_slice(self.batch.scenario, role)
            actions[:, ues] = simulator.from_choices(role, choices[:, ues])
        return actions

    def _all_actions(self, learner_actions: Array) -> dict[str, Any]:
        """Combine the learners' actions with the fixed players' actions, keyed by role."""
        if self.role == "cellular":  # Remove version 1's padding: a cellular UE has one channel.
            learner_actions = learner_actions[..., :1]
        if not self._has_others:
            return self._split_by_role(learner_actions)

        actions = dict(self.fixed_players(self._others_observations()))
        if self._whole_role_learns:
            actions[self.role] = learner_actions
            return actions

        # The fixed players acted for the whole role, so overwrite their action for the learner.
        n_envs, _, n_channels = learner_actions.shape
        role_actions = np.array(actions[self.role], np.float64).reshape(n_envs, -1, n_channels)
        role_actions[:, self._learner_slice] = learner_actions
        actions[self.role] = role_actions
        return actions

    def _split_by_role(self, actions: Array) -> dict[str, Array]:
        """Return the actions of all UEs by role, without the cellular UEs' padding."""
        n_pairs = self.batch.scenario.n_pairs
        by_role = {"pair": actions[:, :n_pairs], "cellular": actions[:, n_pairs:, :1]}
        return {role: by_role[role] for role in self._roles}

    def _others_observations(self) -> dict[str, Array]:
        """Return version 0 observations for each role, except a role whose UEs all learn."""
        observations = self.batch.simulator.version.for_fixed_players(self._observations)
        learning_role = self.role if self._whole_role_learns else None
        return {role: rows for role, rows in observations.items() if role != learning_role}

    def _learners_observations(self) -> Array:
        by_role = dict(self._observations)
        if self.role == "all" and "cellular" in by_role:  # Pad the cellular UEs to a pair's layout.
            layouts = self.batch.simulator.version.layouts
            by_role["cellular"] = layouts["cellular"].convert(by_role["cellular"], layouts["pair"])
        return self._select_learners(by_role)

    def _select_learners(self, by_role: Mapping[str, Array]) -> Array:
        """Return the learners' part of arrays that are keyed by role, as one new array."""
        if self.role == "all":
            return np.concatenate([by_role[role] for role in self._roles], axis=1)
        return by_role[self.role][:, self._learner_slice].copy()


def _count_learners(scenario: Scenario, role: str, index: int | None) -> int:
    """Return how many UEs learn. Raise if the role or the index matches no UE."""
    known_roles = (*ROLES, "all")
    if role not in known_roles:
        raise InputError(f"Unknown role {role!r}. {suggest(role, known_roles)}")

    n_ues = scenario.n_ues if role == "all" else role_shape(scenario, role)[0]
    if n_ues == 0 and role == "pair":
        raise InputError("The scenario has no pairs to train. Raise n_pairs, or change role.")
    if n_ues == 0:
        raise InputError(
            "The scenario has no cellular UEs to train. Raise n_cells, or change role."
        )

    if index is None:
        return n_ues
    if check_count("index", index, minimum=0) >= n_ues:
        raise InputError(f"There is no {role}_{index}. Give an index below {n_ues}.")
    return 1


def _refuse_unused_others(others: PolicyLike) -> None:
    """Raise if the user passed `others`. Call this when every UE learns, so `others` is unused."""
    # Two values are accepted anyway: "dinkelbach", which is the default, and a `TrainedPolicy`,
    # which our own trainer always passes.
    if others != "dinkelbach" and not isinstance(others, TrainedPolicy):
        raise InputError("Every UE learns here, so none is left for others. Leave it out.")
