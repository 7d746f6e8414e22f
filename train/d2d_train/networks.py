"""The torch twin of the trained agents' network, fitted into Stable-Baselines3's policies."""

import math
from typing import Any, cast

import torch
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.sac import policies as sac
from stable_baselines3.td3 import policies as td3
from torch import Tensor, nn

from d2d_baselines.policies.trained.network import N_FEATURES, N_MIXING_LAYERS

_NO_STOCK_LAYERS: dict[str, Any] = {"net_arch": [], "optimizer_kwargs": {"fused": True}}


class ChannelNetwork(nn.Module):
    """(batch, channels * n_inputs) to one number per channel, with the same weights for each."""

    def __init__(
        self, width: int, n_inputs: int = N_FEATURES, n_layers: int = N_MIXING_LAYERS
    ) -> None:
        super().__init__()
        self.first = nn.Linear(n_inputs, width)
        self.own = nn.ModuleList(nn.Linear(width, width) for _ in range(n_layers))
        self.pooled = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(n_layers))
        self.last = nn.Linear(width, 1)
        # Start near action 0, a three-hundredth of the cap, whatever the observation.
        self.last.weight.data *= 0.1
        self.last.bias.data.zero_()

    def forward(self, inputs: Tensor) -> Tensor:
        hidden = self.first(inputs.reshape(len(inputs), -1, self.first.in_features)).relu()
        for own, pooled in zip(self.own, self.pooled, strict=True):
            hidden = (own(hidden) + pooled(hidden.sum(1, keepdim=True) / hidden.shape[1])).relu()
        return self.last(hidden).squeeze(-1)


class ActionValue(nn.Module):
    """A critic over SB3's [observation, action], also treating channels alike."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.network = ChannelNetwork(width, N_FEATURES + 1)

    def forward(self, joined: Tensor) -> Tensor:
        n_channels = joined.shape[1] // (N_FEATURES + 1)
        seen = joined[:, :-n_channels].reshape(-1, n_channels, N_FEATURES)
        inputs = torch.cat([seen, 4 * joined[:, -n_channels:, None]], dim=-1)
        return self.network(inputs).sum(dim=1, keepdim=True)


def _with_channel_critics(critic: ContinuousCritic, width: int) -> ContinuousCritic:
    critic.q_networks = [ActionValue(width) for _ in range(critic.n_critics)]
    for index, network in enumerate(critic.q_networks):
        critic.add_module(f"qf{index}", network)
    return critic


class PPOPolicy(ActorCriticPolicy):
    """Its value function is linear, as the rewards arrive with a baseline already taken off."""

    def __init__(self, *args: Any, width: int, exploration: float, **kwargs: Any) -> None:
        kwargs |= {"net_arch": [], "log_std_init": math.log(exploration)}
        super().__init__(*args, **kwargs)
        self.action_net = nn.Sequential(ChannelNetwork(width), nn.Tanh())
        self.value_net.weight.data.zero_()
        self.optimizer = torch.optim.Adam(self.parameters(), fused=True)


class SACPolicy(sac.SACPolicy):
    def __init__(self, *args: Any, width: int, exploration: float, **kwargs: Any) -> None:
        self._width, self._exploration = width, exploration
        super().__init__(*args, **kwargs | _NO_STOCK_LAYERS)

    def make_actor(self, features_extractor: Any = None) -> sac.Actor:
        actor = super().make_actor(features_extractor)
        actor.mu = ChannelNetwork(self._width)
        weight, bias = cast(nn.Linear, actor.log_std).parameters()
        weight.data.zero_()
        bias.data.fill_(math.log(self._exploration))
        return actor

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        return _with_channel_critics(super().make_critic(features_extractor), self._width)


class TD3Policy(td3.TD3Policy):
    def __init__(self, *args: Any, width: int, exploration: float, **kwargs: Any) -> None:
        self._width = width
        super().__init__(*args, **kwargs | _NO_STOCK_LAYERS)

    def make_actor(self, features_extractor: Any = None) -> td3.Actor:
        actor = super().make_actor(features_extractor)
        actor.mu = nn.Sequential(ChannelNetwork(self._width), nn.Tanh())
        return actor

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        return _with_channel_critics(super().make_critic(features_extractor), self._width)
