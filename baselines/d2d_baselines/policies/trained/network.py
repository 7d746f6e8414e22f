"""The agents' network, which treats channels alike. docs/training.md describes its knowledge."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.compat.old_paths import renamed
from d2d_baselines.policies.base import Policy, layout_given_to
from d2d_baselines.policies.other_version import FirstStep
from d2d_baselines.policies.rules import make_rule
from d2d_baselines.policies.trained.caps import as_under_cap, has_another_cap, under_true_cap
from d2d_baselines.policies.trained.features_and_head import FeaturesAndHead
from d2d_baselines.policies.trained.mlp import PlainNetwork
from d2d_baselines.policies.trained.training_distribution import TrainingDistribution
from d2d_env import InputError, Scenario
from d2d_env.errors import warn
from d2d_env.game.action_options import PLAIN_ACTIONS, ActionOptions, PowerLevels
from d2d_env.game.fields import Fields
from d2d_env.game.guard import GuardOption
from d2d_env.game.layout import Layout
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import roles_of

N_MIXING_LAYERS = 2
_UES_PER_BLOCK = 1024  # So that the layers stay in the processor's cache.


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

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(renamed(state))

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


RolePlayer = Network | PlainNetwork | FixedRule


def _options_of(player: RolePlayer) -> ActionOptions:
    if isinstance(player, PlainNetwork):
        return player.options
    return ActionOptions(player.features_and_head.guard if isinstance(player, Network) else False)


class AsLearnt(Policy):
    """If every role learnt with the same `levels`, so has the policy, and it gives whole numbers.

    Otherwise its actions are final: in [-1, 1], and guarded where a network learnt so.
    """

    levels: PowerLevels = None
    levels_of_pairs: PowerLevels = None  # Whatever the other role has.
    training_distribution: TrainingDistribution | None = None
    _guard: GuardOption = False

    def declare(self, options_by_role: Mapping[str, ActionOptions]) -> None:
        first, *others = options = list(options_by_role.values())
        guards = [each.guard for each in options]
        self._guard = "feasible" if "feasible" in guards else any(guards)
        self.levels = first.levels if all(each == first for each in others) else None
        self.levels_of_pairs = options_by_role.get("pair", PLAIN_ACTIONS).levels

    @property
    def guard(self) -> GuardOption:
        return self._guard

    @guard.setter
    def guard(self, value: GuardOption) -> None:
        if value is True and self._guard == "feasible":  # As programs did with the older agents.
            warn('This policy was made with guard="feasible", and keeps that.')
        elif value != self._guard:
            raise InputError(
                f"This policy was made with guard={self._guard!r}, and keeps that. For the other, "
                "use as_policy(model, guard=...), or train with or without the guard."
            )

    @property
    def guards_itself(self) -> GuardOption:
        return False if self.levels else self._guard


class TrainedPolicy(AsLearnt):
    """A network for each role that has one, and a named rule for the other."""

    def __init__(
        self,
        scenario: Scenario,
        players: Mapping[str, RolePlayer],
        seed: int | None = None,
        distribution: TrainingDistribution | None = None,
    ) -> None:
        super().__init__(scenario)
        self.players, self.training_distribution = dict(players), distribution
        fixed = {player for player in players.values() if isinstance(player, FixedRule)}
        self._rules = {rule: make_rule(rule.name, scenario, seed, rule.objective) for rule in fixed}
        networks = [player for player in players.values() if not isinstance(player, FixedRule)]
        for network in networks:
            if network.task != scenario.task:
                raise InputError(
                    f"This agent learnt the task {network.task!r}, not {scenario.task!r}. Train "
                    "one for it."
                )
        self.neighbours = max(
            [network.neighbours for network in networks]
            + [rule.neighbours for rule in self._rules.values()]
        )
        for role in roles_of(scenario):
            if isinstance(player := players[role], PlainNetwork):
                player.check_fits(scenario, role)
        self._declare_options()
        self._first_step = FirstStep(self.scenario)

    def reset(self) -> None:
        self._first_step.reset()
        for rule in self._rules.values():
            rule.reset()

    @property
    def has_tuned_guard(self) -> bool:
        networks = [player for player in self.players.values() if isinstance(player, Network)]
        return any(network.features_and_head.has_tuned_guard for network in networks)

    def _declare_options(self) -> None:
        self.declare({role: _options_of(self.players[role]) for role in roles_of(self.scenario)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 0.2 pickled a fixed rule as its name."""

        def renewed(player: Any) -> Any:
            return FixedRule(player) if isinstance(player, str) else player

        vars(self).update(renamed(state))
        self.players = {role: renewed(player) for role, player in self.players.items()}
        self._rules = {renewed(player): rule for player, rule in self._rules.items()}
        vars(self).setdefault("_first_step", FirstStep(self.scenario))
        self._declare_options()

    def reseed(self, seed: int | None) -> None:
        for rule in self._rules.values():
            rule.reseed(seed)

    def act(self, role: str, observations: Array) -> Array:
        player, layout = self.players[role], layout_given_to(self, role, observations)
        if isinstance(player, FixedRule):
            rule = self._rules[player]
            return rule.act(role, layout.convert(observations, layout.having(rule.neighbours, 0)))
        if isinstance(player, PlainNetwork):
            act: Any = functools.partial(player.choose if self.levels else player.act, role)
            if player.version:
                observations = self._first_step(role, layout, observations)
        else:
            act = player.act
        rows = observations.reshape(-1, observations.shape[-1])
        blocks = np.split(rows, range(_UES_PER_BLOCK, len(rows), _UES_PER_BLOCK))
        actions = np.concatenate([act(layout, block) for block in blocks])
        return actions.reshape(observations.shape[:-1] + actions.shape[1:])
