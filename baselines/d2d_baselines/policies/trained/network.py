"""The agents' network, which treats channels alike. docs/training.md describes its knowledge."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.policies.base import Policy, layout_given_to
from d2d_baselines.policies.other_version import FirstStep
from d2d_baselines.policies.rules import make_rule
from d2d_baselines.policies.trained.caps import (
    as_under_cap,
    has_another_cap,
    only_cap_w,
    under_true_cap,
)
from d2d_baselines.policies.trained.features_and_head import FeaturesAndHead
from d2d_baselines.policies.trained.mlp import PlainNetwork, in_blocks
from d2d_baselines.policies.trained.recurrent import RecurrentNetwork
from d2d_baselines.policies.trained.recurrent_player import RecurrentPlayer
from d2d_baselines.policies.trained.training_distribution import TrainingDistribution
from d2d_env import InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.game.action_options import ActionOptions
from d2d_env.game.fields import Fields
from d2d_env.game.guard import GuardOption
from d2d_env.game.layout import Layout
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import agent_names, role_of, role_shape, roles_of

N_MIXING_LAYERS = 2


def weight_shapes(width: int, features_and_head: FeaturesAndHead) -> dict[str, tuple[int, ...]]:
    n_outputs = 1 + features_and_head.can_sleep
    shapes: dict[str, tuple[int, ...]] = {
        "first.weight": (width, features_and_head.n_inputs),
        "first.bias": (width,),
        "last.weight": (n_outputs, width),
        "last.bias": (n_outputs,),
    }
    for layer in range(N_MIXING_LAYERS):
        shapes[f"own.{layer}.weight"] = shapes[f"pooled.{layer}.weight"] = (width, width)
        shapes[f"own.{layer}.bias"] = (width,)
    return shapes


@dataclass(frozen=True)
class Network:
    """One role's weights. Each layer sees one channel and the mean over the UE's channels."""

    weights: Mapping[str, Array]
    features_and_head: FeaturesAndHead
    cap_w: float | None = None  # If it learnt under one cap alone. It then acts in watts.

    @property
    def neighbours(self) -> int:
        return self.features_and_head.neighbours

    @property
    def task(self) -> str:
        return self.features_and_head.task

    def act(self, layout: Layout, observations: Array) -> Array:
        seen, features_and_head = layout.split(observations), self.features_and_head
        if self.cap_w and has_another_cap(seen, self.cap_w):
            actions, is_awake = self._choose(seen | as_under_cap(seen, self.cap_w))
            actions = under_true_cap(self.task, seen, actions, self.cap_w)
            features_and_head = features_and_head.for_another_cap(seen, self.cap_w)
        else:
            actions, is_awake = self._choose(seen)
        return features_and_head.finish(seen, features_and_head.damped(seen, actions), is_awake)

    def _choose(self, fields: Fields) -> tuple[Array, Array]:
        """Its actions, and whether it would be awake."""
        weights, inputs = self.weights, self.features_and_head.inputs(fields)
        n_channels, width = inputs.shape[-2], len(weights["first.bias"])
        hidden = inputs.reshape(-1, inputs.shape[-1]) @ weights["first.weight"].T
        hidden += weights["first.bias"]
        zeros = np.zeros_like(hidden)  # NumPy compares two arrays faster than with a number.
        for layer in range(N_MIXING_LAYERS):
            np.maximum(hidden, zeros, out=hidden)
            pooled = np.einsum("ukw->uw", hidden.reshape(-1, n_channels, width)) / n_channels
            shared = pooled @ weights[f"pooled.{layer}.weight"].T + weights[f"own.{layer}.bias"]
            hidden = hidden @ weights[f"own.{layer}.weight"].T
            hidden.reshape(-1, n_channels, width)[...] += shared[:, None]
        outputs = (
            np.maximum(hidden, zeros, out=hidden) @ weights["last.weight"].T + weights["last.bias"]
        )
        outputs = outputs.reshape(*inputs.shape[:-1], -1)
        return np.tanh(outputs[..., 0]), outputs[..., -1].sum(axis=-1) > 0


class FixedRule(NamedTuple):
    """What played a role that did not learn."""

    name: str
    objective: str = "ee"


class OneAmongOthers(NamedTuple):
    """A network that plays one UE of its role, as in `D2D/Pair`, and what plays the rest."""

    ue: int
    network: PlainNetwork
    rest: "RolePlayer"


AnyNetwork = Network | PlainNetwork | RecurrentNetwork
RolePlayer = AnyNetwork | FixedRule | OneAmongOthers


class Learners(NamedTuple):
    """Which UEs learnt, and beside whom."""

    role: str = "all"
    ue: int | None = None  # If only one UE of that role learnt.
    others: str = ""  # The name of what played the rest.

    def agents_in(self, scenario: Scenario) -> tuple[str, ...]:
        if self.ue is not None:
            return (f"{self.role}_{self.ue}",)
        return tuple(a for a in agent_names(scenario) if self.role in ("all", role_of(a)))


def parts_of(player: RolePlayer) -> list[AnyNetwork | FixedRule]:
    """Return each network and rule that plays for a role."""
    if isinstance(player, OneAmongOthers):
        return [player.network, *parts_of(player.rest)]
    return [player]


def _options_of(player: AnyNetwork | FixedRule) -> ActionOptions:
    if isinstance(player, PlainNetwork):
        return player.options
    if isinstance(player, RecurrentNetwork):
        return ActionOptions("feasible")
    return ActionOptions(player.features_and_head.guard if isinstance(player, Network) else False)


class TrainedPolicy(Policy):
    """A network for the UEs that learnt, and the fixed player of any others.

    If all of them learnt with the same `levels`, under the caps that they have here, so has the
    policy, and it gives whole numbers. Otherwise its actions are final: in [-1, 1], and guarded
    where a network learnt so.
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
        parts = [part for player in players.values() for part in parts_of(player)]
        networks = [part for part in parts if not isinstance(part, FixedRule)]
        self._check_can_play()
        self._rules = {
            rule: make_rule(rule.name, scenario, seed, rule.objective)
            for rule in parts
            if isinstance(rule, FixedRule)
        }
        readers: list[Any] = [*networks, *self._rules.values()]
        self.neighbours = max(each.neighbours for each in readers)
        self._declare_actions()
        self._first_step = FirstStep(self.scenario)
        self._recurrent_players = {
            role: RecurrentPlayer(part, self.scenario, role)
            for role in self.players
            for part in self._parts_of(role)
            if isinstance(part, RecurrentNetwork)
        }

    def _check_task(self, role: str, network: AnyNetwork) -> None:
        task = self.scenario.task
        uses_one_channel = role == "cellular" or _options_of(network).levels is not None
        # For such a UE, these two tasks differ only in what the other UEs may do.
        has_moved_over = uses_one_channel and (network.task, task) == ("game", "one-channel")
        if network.task != task and not has_moved_over:
            raise InputError(
                f"This agent learnt the task {network.task!r}, not {task!r}. Train one for it."
            )

    def _check_can_play(self) -> None:
        for role, player in self.players.items():
            n_ues = role_shape(self.scenario, role)[0]
            if isinstance(player, OneAmongOthers) and player.ue >= n_ues:
                raise InputError(f"This agent plays {role}_{player.ue}, which is not here.")
            for part in parts_of(player):
                if not isinstance(part, FixedRule):
                    self._check_task(role, part)
                if n_ues and isinstance(part, PlainNetwork):
                    part.check_fits(self.scenario, role)

    def _parts_of(self, *roles: str) -> list[AnyNetwork | FixedRule]:
        return [part for role in roles for part in parts_of(self.players[role])]

    def _declare_actions(self) -> None:
        options = [_options_of(part) for part in self._parts_of(*roles_of(self.scenario))]
        guards = [each.guard for each in options]
        self._guard: GuardOption = "feasible" if "feasible" in guards else any(guards)
        gives_choices = len(set(options)) == 1 and not self._meets_another_cap()
        self.levels = options[0].levels if gives_choices else None
        self.guards_itself = False if self.levels else self._guard

    def _meets_another_cap(self) -> bool:
        return any(
            part.cap_w not in (None, only_cap_w([self.scenario], role))
            for role in roles_of(self.scenario)
            for part in self._parts_of(role)
            if isinstance(part, Network | PlainNetwork)
        )

    @property
    def guard(self) -> GuardOption:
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
        networks = [part for part in self._parts_of(*self.players) if isinstance(part, Network)]
        is_tuned = any(network.features_and_head.has_tuned_guard for network in networks)
        return is_tuned or bool(self._recurrent_players)

    @property
    def used_model_gradients(self) -> bool:
        """Whether any of its UEs learnt by the analytic policy gradient."""
        return bool(self._recurrent_players)

    @property
    def pairs_have_levels(self) -> bool:
        return any(_options_of(part).levels for part in self._parts_of("pair"))

    def reset(self) -> None:
        self._first_step.reset()
        for player in self._recurrent_players.values():
            player.reset()
        for rule in self._rules.values():
            rule.reset()

    def tune_on(self, drops: DropSource) -> None:
        for rule in self._rules.values():
            rule.tune_on(drops)

    def reseed(self, seed: int | None) -> None:
        for rule in self._rules.values():
            rule.reseed(seed)

    def act(self, role: str, observations: Array) -> Array:
        layout = layout_given_to(self, role, observations)
        is_first_step = np.array(False)
        if any(isinstance(part, PlainNetwork) and part.version for part in self._parts_of(role)):
            is_first_step = self._first_step(role, layout, observations)

        def actions_of(player: RolePlayer) -> Array:
            if isinstance(player, OneAmongOthers):
                self._check_has_every_ue(role, observations)
                actions = actions_of(player.rest)
                ue_axis = observations.ndim - 2
                own = np.moveaxis(actions_of(player.network), ue_axis, 0)[player.ue]
                np.moveaxis(actions, ue_axis, 0)[player.ue] = own
                return actions
            if isinstance(player, FixedRule):
                rule = self._rules[player]
                trimmed = layout.convert(observations, layout.having(rule.neighbours, 0))
                return rule.act(role, trimmed)
            if isinstance(player, RecurrentNetwork):
                self._check_has_every_ue(role, observations)
                return self._recurrent_players[role].act(layout, observations)
            if isinstance(player, Network):
                return in_blocks(functools.partial(player.act, layout), observations)
            act = player.choose if self.levels else player.act
            return act(role, layout, observations, is_first_step)

        return actions_of(self.players[role])

    def _check_has_every_ue(self, role: str, observations: Array) -> None:
        n_ues = role_shape(self.scenario, role)[0]
        if observations.shape[-2:-1] != (n_ues,):
            raise InputError(
                f"This agent tells all {n_ues} {role} UEs apart by their places. Give it the "
                f"observations of all {n_ues} in each call."
            )
