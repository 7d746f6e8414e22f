"""`TrainedPolicy`: the `Policy` that plays a saved agent, with a player for each role."""

import functools
from collections.abc import Mapping

import numpy as np

from d2d_baselines.policies.base import Policy, actual_layout
from d2d_baselines.policies.rules import make_rule
from d2d_baselines.policies.trained.caps import (
    common_cap_w,
)
from d2d_baselines.policies.trained.mlp import PlainNetwork, act_in_blocks
from d2d_baselines.policies.trained.network import Network
from d2d_baselines.policies.trained.players import (
    AnyNetwork,
    FixedRule,
    Learners,
    OneAmongOthers,
    RolePlayer,
    networks_of,
    parts_of,
)
from d2d_baselines.policies.trained.recurrent import RecurrentNetwork
from d2d_baselines.policies.trained.recurrent_player import RecurrentPlayer
from d2d_baselines.policies.trained.training_distribution import TrainingDistribution
from d2d_baselines.policies.version_1_steps import FirstStepDetector
from d2d_env import InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.game.action_options import ActionOptions
from d2d_env.game.guard import GuardOption
from d2d_env.game.layout import Layout
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import role_shape, roles_of


def _learnt_action_options(part: AnyNetwork | FixedRule) -> ActionOptions:
    """Return the guard and the levels that a network learnt with. A rule has neither."""
    if isinstance(part, PlainNetwork):
        return part.options
    if isinstance(part, RecurrentNetwork):
        return ActionOptions(guard="feasible")
    if isinstance(part, Network):
        return ActionOptions(guard=part.features_and_head.guard)
    return ActionOptions(guard=False)


class TrainedPolicy(Policy):
    """A policy in which networks play the UEs that learnt, and a fixed player plays any others.

    Its actions are usually final: in [-1, 1], and guarded if the network learnt with a guard. The
    exception is when all UEs learnt with the same `levels`, and their caps have not changed since.
    The policy then declares those `levels`, and returns integers.
    """

    def __init__(
        self,
        scenario: Scenario,
        players: Mapping[str, RolePlayer],
        seed: int | None = None,
        distribution: TrainingDistribution | None = None,
        learners: Learners = Learners(),  # noqa: B008 (immutable)
    ) -> None:
        super().__init__(scenario)
        self.players = dict(players)
        self.training_distribution = distribution
        self.learners = learners
        self._check_can_play()

        self._rules = {
            part: make_rule(part.name, scenario, seed, part.objective)
            for part in self._role_parts(*self.players)
            if isinstance(part, FixedRule)
        }
        self._declare_neighbours()
        self._declare_guard_and_levels()

        self._first_step_detector = FirstStepDetector(self.scenario)
        self._recurrent_players = {
            role: RecurrentPlayer(part, self.scenario, role)
            for role in self.players
            for part in self._role_parts(role)
            if isinstance(part, RecurrentNetwork)
        }

    def _role_parts(self, *roles: str) -> list[AnyNetwork | FixedRule]:
        """Return each network and rule that plays one of these roles."""
        return [part for role in roles for part in parts_of(self.players[role])]

    def _check_can_play(self) -> None:
        """Raise if a player does not fit the scenario's UEs, task or channels."""
        for role, player in self.players.items():
            n_ues, _ = role_shape(self.scenario, role)
            if isinstance(player, OneAmongOthers) and player.ue >= n_ues:
                raise InputError(f"This agent plays {role}_{player.ue}, which is not here.")
            for network in networks_of([player]):
                self._check_task(role, network)
                if n_ues and isinstance(network, PlainNetwork):
                    network.check_fits(self.scenario, role)

    def _check_task(self, role: str, network: AnyNetwork) -> None:
        """Raise if the network learnt a task that does not carry over to the scenario's task."""
        task = self.scenario.task
        # A network from "game" can play "one-channel" if its UE uses only one channel anyway. For
        # such a UE, the two tasks differ only in what the other UEs may do.
        uses_one_channel = role == "cellular" or _learnt_action_options(network).levels is not None
        carries_over = uses_one_channel and network.task == "game" and task == "one-channel"
        if network.task != task and not carries_over:
            raise InputError(
                f"This agent learnt the task {network.task!r}, not {task!r}. Train one for it."
            )

    def _declare_neighbours(self) -> None:
        """Set `neighbours` to the largest number of reports that any network or rule reads."""
        network_report_counts = [
            network.neighbours for network in networks_of(self.players.values())
        ]
        rule_report_counts = [rule.neighbours for rule in self._rules.values()]
        self.neighbours = max(network_report_counts + rule_report_counts)

    def _declare_guard_and_levels(self) -> None:
        """Declare the strictest guard of any player, and the levels if all players share them."""
        parts = self._role_parts(*roles_of(self.scenario))
        all_options = [_learnt_action_options(part) for part in parts]
        guards = [options.guard for options in all_options]
        self._guard: GuardOption = "feasible" if "feasible" in guards else any(guards)

        can_share_levels = len(set(all_options)) == 1 and not self._plays_under_another_cap()
        self.levels = all_options[0].levels if can_share_levels else None
        # With levels, the policy returns integers and leaves the guard to the environment.
        self.guards_itself = False if self.levels else self._guard

    def _plays_under_another_cap(self) -> bool:
        """Return whether any network's learnt cap differs from its role's cap in this scenario."""
        for role in roles_of(self.scenario):
            for part in self._role_parts(role):
                if not isinstance(part, Network | PlainNetwork) or part.cap_w is None:
                    continue
                if part.cap_w != common_cap_w([self.scenario], role):
                    return True
        return False

    @property
    def guard(self) -> GuardOption:
        """The guard that the agent learnt with, which cannot be changed."""
        return self._guard

    @guard.setter
    def guard(self, value: GuardOption) -> None:
        if value != self._guard:
            raise InputError(
                f"This agent learnt with guard={self._guard!r}, and keeps that. For another, train "
                "one with it."
            )

    @property
    def has_tuned_guard(self) -> bool:
        """Whether any network's guard differs from the guard that an environment would apply."""
        networks = [part for part in self._role_parts(*self.players) if isinstance(part, Network)]
        is_tuned = any(network.features_and_head.has_tuned_guard for network in networks)
        return is_tuned or bool(self._recurrent_players)

    @property
    def used_model_gradients(self) -> bool:
        """Whether any of the policy's UEs learnt by the analytic policy gradient."""
        return bool(self._recurrent_players)

    @property
    def pairs_have_levels(self) -> bool:
        """Whether any network that plays pairs learnt with discrete actions."""
        return any(_learnt_action_options(part).levels for part in self._role_parts("pair"))

    def reset(self) -> None:
        self._first_step_detector.reset()
        for player in self._recurrent_players.values():
            player.reset()
        for rule in self._rules.values():
            rule.reset()

    def tune_on(self, drops: DropSource) -> None:
        """Tune the fixed rules' constants on the user's data in these drops."""
        for rule in self._rules.values():
            rule.tune_on(drops)

    def reseed(self, seed: int | None) -> None:
        """Seed the fixed rules. The networks draw no random numbers."""
        for rule in self._rules.values():
            rule.reseed(seed)

    def act(self, role: str, observations: Array) -> Array:
        layout = actual_layout(self, role, observations)
        if self._learnt_in_version_1(role):
            is_first_step = self._first_step_detector.detect(role, layout, observations)
        else:
            is_first_step = np.array(False)  # No player of this role reads the flag.
        return self._player_actions(self.players[role], role, layout, observations, is_first_step)

    def _learnt_in_version_1(self, role: str) -> bool:
        return any(
            isinstance(part, PlainNetwork) and part.version for part in self._role_parts(role)
        )

    def _player_actions(
        self,
        player: RolePlayer,
        role: str,
        layout: Layout,
        observations: Array,
        is_first_step: Array,
    ) -> Array:
        """Return one player's actions for all the UEs in the observations."""
        if isinstance(player, Network):
            return act_in_blocks(functools.partial(player.act, layout), observations)

        if isinstance(player, RecurrentNetwork):
            self._check_has_every_ue(role, observations)
            return self._recurrent_players[role].act(layout, observations)

        if isinstance(player, FixedRule):
            rule = self._rules[player]
            rule_layout = layout.with_extras(rule.neighbours, n_observed=0)
            return rule.act(role, layout.convert(observations, rule_layout))

        if isinstance(player, OneAmongOthers):
            self._check_has_every_ue(role, observations)
            actions = self._player_actions(player.rest, role, layout, observations, is_first_step)
            network_actions = self._player_actions(
                player.network, role, layout, observations, is_first_step
            )
            # Only the UE that learnt takes its action from the network.
            ue_axis = observations.ndim - 2
            learner_action = np.moveaxis(network_actions, ue_axis, 0)[player.ue]
            np.moveaxis(actions, ue_axis, 0)[player.ue] = learner_action
            return actions

        # The player is a `PlainNetwork`.
        if self.levels:
            return player.choose(role, layout, observations, is_first_step)
        return player.act(role, layout, observations, is_first_step)

    def _check_has_every_ue(self, role: str, observations: Array) -> None:
        """Raise unless the observations include every UE of the role."""
        n_ues, _ = role_shape(self.scenario, role)
        if observations.shape[-2:-1] != (n_ues,):
            raise InputError(
                f"This agent tells all {n_ues} {role} UEs apart by their places. Give it the "
                f"observations of all {n_ues} in each call."
            )
