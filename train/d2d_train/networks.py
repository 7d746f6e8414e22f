"""The torch twin of the trained agents' network, fitted into Stable-Baselines3's policies."""

import math
from typing import Any, cast

import torch
from stable_baselines3.common.policies import ContinuousCritic
from stable_baselines3.sac import policies as sac
from stable_baselines3.td3 import policies as td3
from torch import Tensor, nn

from d2d_baselines.policies.trained.features_and_head import FeaturesAndHead
from d2d_baselines.policies.trained.network import N_MIXING_LAYERS, Network

_NO_STOCK_LAYERS: dict[str, Any] = {"net_arch": [], "optimizer_kwargs": {"fused": True}}


class ChannelNetwork(nn.Module):
    """(batch, channels * n_inputs) to (batch, channels * n_outputs), the same for each channel."""

    def __init__(self, width: int, n_inputs: int, n_outputs: int = 1) -> None:
        super().__init__()
        layers = range(N_MIXING_LAYERS)
        self.first = nn.Linear(n_inputs, width)
        self.own = nn.ModuleList(nn.Linear(width, width) for _ in layers)
        self.pooled = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in layers)
        self.last = nn.Linear(width, n_outputs)
        # Start near action 0, a three-hundredth of the cap, whatever the observation.
        self.last.weight.data *= 0.1
        self.last.bias.data.zero_()

    def forward(self, inputs: Tensor) -> Tensor:
        hidden = self.first(inputs.reshape(-1, self.first.in_features)).relu_()
        shape = (len(inputs), len(hidden) // len(inputs), hidden.shape[1])
        layers: Any = zip(self.own, self.pooled, strict=True)
        for own, pooled in layers:
            if shape[1] == 1:  # One channel is its own mean.
                hidden = nn.functional.linear(hidden, own.weight + pooled.weight, own.bias).relu_()
            else:
                shared = nn.functional.linear(
                    hidden.view(shape).sum(1), pooled.weight / shape[1], own.bias
                )
                hidden = (
                    ((hidden @ own.weight.T).view(shape) + shared[:, None]).relu_().flatten(0, 1)
                )
        return self.last(hidden).view(len(inputs), -1)

    def in_numpy(self, features_and_head: FeaturesAndHead) -> Network:
        return Network(
            {name: value.numpy().copy() for name, value in self.state_dict().items()},
            features_and_head,
        )


class ActionValue(nn.Module):
    """A critic over SB3's [observation, action], also treating channels alike."""

    def __init__(self, width: int, n_inputs: int) -> None:
        super().__init__()
        self._n_inputs = n_inputs
        self.network = ChannelNetwork(width, n_inputs + 1)

    def forward(self, joined: Tensor) -> Tensor:
        n_channels = joined.shape[1] // (self._n_inputs + 1)
        seen = joined[:, :-n_channels].reshape(-1, n_channels, self._n_inputs)
        inputs = torch.cat([seen, 4 * joined[:, -n_channels:, None]], dim=-1)
        return self.network(inputs).sum(dim=1, keepdim=True)


def _with_channel_critics(critic: ContinuousCritic, size: tuple[int, int]) -> ContinuousCritic:
    critic.q_networks = [ActionValue(*size) for _ in range(critic.n_critics)]
    for index, network in enumerate(critic.q_networks):
        critic.add_module(f"qf{index}", network)
    return critic


class SACPolicy(sac.SACPolicy):
    def __init__(
        self, *args: Any, size: tuple[int, int], exploration: float, **kwargs: Any
    ) -> None:
        self._size, self._exploration = size, exploration
        super().__init__(*args, **kwargs | _NO_STOCK_LAYERS)

    def make_actor(self, features_extractor: Any = None) -> sac.Actor:
        actor = super().make_actor(features_extractor)
        actor.mu = ChannelNetwork(*self._size)
        weight, bias = cast(nn.Linear, actor.log_std).parameters()
        weight.data.zero_()
        bias.data.fill_(math.log(self._exploration))
        return actor

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        return _with_channel_critics(super().make_critic(features_extractor), self._size)


class TD3Policy(td3.TD3Policy):
    def __init__(
        self, *args: Any, size: tuple[int, int], exploration: float, **kwargs: Any
    ) -> None:
        self._size = size
        super().__init__(*args, **kwargs | _NO_STOCK_LAYERS)

    def make_actor(self, features_extractor: Any = None) -> td3.Actor:
        actor = super().make_actor(features_extractor)
        actor.mu = nn.Sequential(ChannelNetwork(*self._size), nn.Tanh())
        return actor

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        return _with_channel_critics(super().make_critic(features_extractor), self._size)
