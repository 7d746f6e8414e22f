"""The agents' network, which treats channels alike. docs/training.md describes its knowledge."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from d2d_baselines.policies.base import Policy
from d2d_baselines.policies.named_rules import make_rule
from d2d_baselines.policies.trained.design import Design
from d2d_env import InputError, Scenario
from d2d_env.game.shapes import Blocks, split_observation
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

    def __call__(self, blocks: Blocks) -> Array:
        weights, inputs = self.weights, self.design.inputs(blocks)
        n_channels, width = inputs.shape[-2], len(weights["first.bias"])
        hidden = inputs.reshape(-1, inputs.shape[-1]) @ weights["first.weight"].T
        hidden += weights["first.bias"]
        zeros = np.zeros_like(
            hidden
        )  # NumPy compares two arrays faster than an array and a number.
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
            blocks, np.tanh(outputs[..., 0]), outputs[..., -1].sum(axis=-1) > 0
        )


class TrainedPolicy(Policy):
    """A network for each role that has one, and a named rule for the other."""

    def __init__(
        self,
        scenario: Scenario,
        players: Mapping[str, Network | str],
        seed: int | None = None,
    ) -> None:
        super().__init__(scenario)
        self.players = dict(players)
        names = {player for player in players.values() if isinstance(player, str)}
        self._rules = {name: make_rule(name, scenario, seed) for name in names}
        designs = [player.design for player in players.values() if not isinstance(player, str)]
        for design in (design for design in designs if design.task != scenario.task):
            raise InputError(
                f"This agent learnt the task {design.task!r}, not {scenario.task!r}. Train one "
                "for it."
            )
        self.neighbours = max(part.neighbours for part in [*designs, *self._rules.values()])  # type: ignore[attr-defined]

    def reseed(self, seed: int | None) -> None:
        for rule in self._rules.values():
            rule.reseed(seed)

    def act(self, role: str, observations: Array) -> Array:
        player = self.players[role]
        if isinstance(player, str):
            return self._rules[player]({role: observations})[role]
        rows = observations.reshape(-1, observations.shape[-1])
        parts = (
            rows[first : first + _UES_PER_BLOCK] for first in range(0, len(rows), _UES_PER_BLOCK)
        )
        actions = np.concatenate([player(split_observation(self.scenario, part)) for part in parts])
        return actions.reshape(*observations.shape[:-1], -1)
