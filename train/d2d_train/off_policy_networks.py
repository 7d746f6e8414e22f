"""Stable-Baselines3's SAC and TD3 policies, with `ChannelNetwork`s as their actors and critics."""

import math
from typing import Any, cast

import torch
from stable_baselines3.common.policies import ContinuousCritic
from stable_baselines3.sac import policies as sac
from stable_baselines3.td3 import policies as td3
from torch import Tensor, nn

from d2d_train.networks import ChannelNetwork

# An empty `net_arch` leaves out Stable-Baselines3's own hidden layers.
_POLICY_OPTIONS: dict[str, Any] = {"net_arch": [], "optimizer_kwargs": {"fused": True}}
_ACTION_INPUT_SCALE = 4  # A critic multiplies each action by this factor before its first layer.


class ChannelQNetwork(nn.Module):
    """An action-value function that is a sum over the channels, which all share its weights."""

    def __init__(self, width: int, n_inputs: int) -> None:
        super().__init__()
        self._n_inputs = n_inputs
        self.network = ChannelNetwork(width, n_inputs + 1)  # The extra input is the action.

    def forward(self, observations_and_actions: Tensor) -> Tensor:
        """Return the values, (batch, 1). A row holds all channels' inputs, then all actions."""
        n_channels = observations_and_actions.shape[1] // (self._n_inputs + 1)
        flat_observations = observations_and_actions[:, :-n_channels]
        observations = flat_observations.reshape(-1, n_channels, self._n_inputs)
        actions = observations_and_actions[:, -n_channels:, None]

        inputs = torch.cat([observations, _ACTION_INPUT_SCALE * actions], dim=-1)
        return self.network(inputs).sum(dim=1, keepdim=True)


def _replace_q_networks(critic: ContinuousCritic, width: int, n_inputs: int) -> None:
    critic.q_networks = [ChannelQNetwork(width, n_inputs) for _ in range(critic.n_critics)]
    for index, network in enumerate(critic.q_networks):
        critic.add_module(f"qf{index}", network)  # This replaces the default Q-network.


class ChannelSacPolicy(sac.SACPolicy):
    """SAC's networks. The actions start with the standard deviation `exploration`."""

    def __init__(
        self, *args: Any, width: int, n_inputs: int, exploration: float, **kwargs: Any
    ) -> None:
        self._width = width
        self._n_inputs = n_inputs
        self._exploration = exploration
        super().__init__(*args, **(kwargs | _POLICY_OPTIONS))

    def make_actor(self, features_extractor: Any = None) -> sac.Actor:
        actor = super().make_actor(features_extractor)
        actor.mu = ChannelNetwork(self._width, self._n_inputs)

        log_std_layer = cast(nn.Linear, actor.log_std)
        log_std_layer.weight.data.zero_()
        log_std_layer.bias.data.fill_(math.log(self._exploration))
        return actor

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        critic = super().make_critic(features_extractor)
        _replace_q_networks(critic, self._width, self._n_inputs)
        return critic


class ChannelTd3Policy(td3.TD3Policy):
    """TD3's networks."""

    def __init__(self, *args: Any, width: int, n_inputs: int, **kwargs: Any) -> None:
        self._width = width
        self._n_inputs = n_inputs
        super().__init__(*args, **(kwargs | _POLICY_OPTIONS))

    def make_actor(self, features_extractor: Any = None) -> td3.Actor:
        actor = super().make_actor(features_extractor)
        actor.mu = nn.Sequential(ChannelNetwork(self._width, self._n_inputs), nn.Tanh())
        return actor

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        critic = super().make_critic(features_extractor)
        _replace_q_networks(critic, self._width, self._n_inputs)
        return critic
