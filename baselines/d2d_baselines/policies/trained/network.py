"""The agents' network, which treats channels alike. docs/training.md describes its knowledge."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.policies.base import Policy, layout_given_to
from d2d_baselines.policies.rules import make_rule
from d2d_baselines.policies.trained.design import Design
from d2d_env import InputError, Scenario
from d2d_env.game.layout import Levels
from d2d_env.inputs.arrays import Array

N_MIXING_LAYERS = 2
_UES_PER_BLOCK = 1024  # So that the layers stay in the processor's cache.


def weight_shapes(width: int, design: Design) -> dict[str, tuple[int, ...]]:
    n_outputs = 1 + design.can_sleep
    shapes: dict[str, tuple[int, ...]] = {
        "first.weight": (width, design.n_inputs),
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
    design: Design

    def __call__(self, levels: Levels) -> Array:
        weights, inputs = self.weights, self.design.inputs(levels)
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
        return self.design.finish(
            levels, np.tanh(outputs[..., 0]), outputs[..., -1].sum(axis=-1) > 0
        )


class FixedRule(NamedTuple):
    """What played a role that did not learn."""

    name: str
    objective: str = "ee"


class TrainedPolicy(Policy):
    """A network for each role that has one, and a named rule for the other."""

    def __init__(
        self,
        scenario: Scenario,
        players: Mapping[str, Network | FixedRule],
        seed: int | None = None,
    ) -> None:
        super().__init__(scenario)
        self.players = dict(players)
        fixed = {player for player in players.values() if isinstance(player, FixedRule)}
        self._rules = {rule: make_rule(rule.name, scenario, seed, rule.objective) for rule in fixed}
        designs = [player.design for player in players.values() if isinstance(player, Network)]
        for design in designs:
            if design.task != scenario.task:
                raise InputError(
                    f"This agent learnt the task {design.task!r}, not {scenario.task!r}. Train "
                    "one for it."
                )
        self.neighbours = max(
            [design.neighbours for design in designs]
            + [rule.neighbours for rule in self._rules.values()]
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 0.2 pickled a fixed rule as its name."""

        def renewed(player: Any) -> Any:
            return FixedRule(player) if isinstance(player, str) else player

        vars(self).update(state)
        self.players = {role: renewed(player) for role, player in self.players.items()}
        self._rules = {renewed(player): rule for player, rule in self._rules.items()}

    def reseed(self, seed: int | None) -> None:
        for rule in self._rules.values():
            rule.reseed(seed)

    def act(self, role: str, observations: Array) -> Array:
        player, layout = self.players[role], layout_given_to(self, role, observations)
        if isinstance(player, FixedRule):
            rule = self._rules[player]
            return rule.act(role, layout.convert(observations, layout.having(rule.neighbours, 0)))
        rows = observations.reshape(-1, observations.shape[-1])
        blocks = np.split(rows, range(_UES_PER_BLOCK, len(rows), _UES_PER_BLOCK))
        actions = np.concatenate([player(layout.split(block)) for block in blocks])
        return actions.reshape(*observations.shape[:-1], -1)
