"""The agents' network, which treats channels alike. docs/training.md describes its knowledge."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from d2d_baselines.policies.base import Policy
from d2d_baselines.policies.rules import RULES
from d2d_env import Scenario, action_to_power, power_to_action
from d2d_env.toolkit import CAP, GAINS, INTERFERENCES, LAST_POWERS, MIN_RATE, NATS_PER_UNIT, Array

N_FEATURES = 7
N_MIXING_LAYERS = 2
_FEATURE_LIMIT = 6.0


def _log_floors(observations: Array) -> Array:
    """ln(floor / cap) for each channel."""
    levels = observations[..., INTERFERENCES] - observations[..., GAINS]
    return NATS_PER_UNIT * (levels - observations[..., CAP, None])


def features(observations: Array) -> Array:
    """A fixed rescaling of the observation, (..., channels, N_FEATURES)."""
    log_floors, last_powers = _log_floors(observations), observations[..., LAST_POWERS]
    out = np.empty((*log_floors.shape, N_FEATURES), np.float32)
    out[..., 0] = log_floors / 4 + 1
    out[..., 1] = (log_floors - log_floors.min(axis=-1, keepdims=True)) / 2
    out[..., 2] = observations[..., INTERFERENCES] * 4
    out[..., 3] = last_powers * 2
    out[..., 4] = last_powers.max(axis=-1, keepdims=True) * 2
    out[..., 5] = observations[..., CAP, None]
    out[..., 6] = observations[..., MIN_RATE, None]
    return np.clip(out, -_FEATURE_LIMIT, _FEATURE_LIMIT, out=out)


def guard_rate(observations: Array, actions: Array, rate_margin: float) -> Array:
    """Top up the best channel where the actions would miss the minimum rate as last measured."""
    floors = np.exp(_log_floors(observations).astype(np.float64))
    shares = action_to_power(actions, 1.0)
    wanted_nats = np.expm1(observations[..., MIN_RATE]) * math.log(2) * (1 + rate_margin)
    missing_nats = np.clip(wanted_nats - np.log1p(shares / floors).sum(axis=-1), 0.0, 100.0)
    is_best = np.arange(floors.shape[-1]) == (floors + shares).argmin(axis=-1)[..., None]
    is_live = floors < 1e25
    shares += is_best * is_live * (floors + shares) * np.expm1(missing_nats)[..., None]
    return power_to_action(shares, 1.0)


def weight_shapes(width: int) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {
        "first.weight": (width, N_FEATURES),
        "first.bias": (width,),
        "last.weight": (1, width),
        "last.bias": (1,),
    }
    for layer in range(N_MIXING_LAYERS):
        shapes[f"own.{layer}.weight"] = shapes[f"pooled.{layer}.weight"] = (width, width)
        shapes[f"own.{layer}.bias"] = (width,)
    return shapes


@dataclass(frozen=True)
class Network:
    """One role's weights. Each layer sees one channel and the mean over the UE's channels."""

    weights: Mapping[str, Array]
    rate_margin: float

    def __call__(self, observations: Array) -> Array:
        weights, inputs = self.weights, features(observations)
        n_channels, width = inputs.shape[-2], len(weights["first.bias"])
        hidden = inputs.reshape(-1, N_FEATURES) @ weights["first.weight"].T
        hidden += weights["first.bias"]
        for layer in range(N_MIXING_LAYERS):
            np.maximum(hidden, 0.0, out=hidden)
            pooled = hidden.reshape(-1, n_channels, width).mean(axis=1)
            shared = pooled @ weights[f"pooled.{layer}.weight"].T + weights[f"own.{layer}.bias"]
            hidden = hidden @ weights[f"own.{layer}.weight"].T
            hidden.reshape(-1, n_channels, width)[...] += shared[:, None]
        outputs = np.maximum(hidden, 0.0) @ weights["last.weight"].T + weights["last.bias"]
        actions = np.tanh(outputs).reshape(inputs.shape[:-1])
        return guard_rate(observations, actions, self.rate_margin)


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
        self.reseed(seed)

    def reseed(self, seed: int | None) -> None:
        names = (player for player in self.players.values() if isinstance(player, str))
        self._rules = {name: RULES[name](self.scenario, seed) for name in names}

    def act(self, role: str, observations: Array) -> Array:
        player = self.players[role]
        if isinstance(player, str):
            return self._rules[player].act(role, observations)
        return player(observations)
