"""The layers of Stable-Baselines3's plain `MlpPolicy`, and its normalising, as an `Mlp`."""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy

from d2d_baselines.policies.trained.mlp import ACTIVATIONS, Ending, Mlp, Normalising
from d2d_env.inputs.arrays import Array


class NotExportable(Exception):
    """The message says why, as words to follow "This model cannot be exported:"."""


def plain_mlp_of(model: Any, normalisers: list[Any]) -> Mlp:
    """Return a copy of the network that gives the model's likeliest action."""
    modules, ending = _acting_modules(model.policy)
    if model.policy.features_extractor_class is not FlattenExtractor:
        raise NotExportable("it has a features extractor of its own")
    if not isinstance(model.action_space, Box | Discrete):
        raise NotExportable("a wrapper changes its actions")
    linear, between = modules[::2], modules[1::2]
    activation = model.policy.activation_fn.__name__
    if activation not in ACTIVATIONS:
        raise NotExportable(f"its activation is none of {', '.join(ACTIVATIONS)}")
    is_chain = all(type(module) is torch.nn.Linear for module in linear)
    if not is_chain or len(linear) != len(between) + 1:
        raise NotExportable("it has further layers, as SAC has with use_sde=True")
    try:
        return Mlp(
            [(_in_numpy(layer.weight), _in_numpy(layer.bias)) for layer in linear],
            activation,
            "argmax" if isinstance(model.action_space, Discrete) else ending,
            _normalising_of(normalisers[0]) if normalisers else None,
        )
    except ValueError as error:
        raise NotExportable(str(error)) from None


def _acting_modules(policy: Any) -> tuple[list[Any], Ending]:
    """Return the modules from an observation to the last linear layer, and what follows that."""
    if type(policy) is ActorCriticPolicy:
        ending: Ending = "tanh" if policy.squash_output else "clip"
        return [*policy.mlp_extractor.policy_net, policy.action_net], ending
    if type(policy) is SACPolicy:
        return [*policy.actor.latent_pi, policy.actor.mu], "tanh"
    if type(policy) is TD3Policy:
        return list(policy.actor.mu)[:-1], "tanh"
    if type(policy) is DQNPolicy:
        return list(policy.q_net.q_net), "argmax"
    raise NotExportable("it is no plain MlpPolicy of PPO, A2C, SAC, TD3 or DQN")


def _in_numpy(tensor: torch.Tensor) -> Array:
    return tensor.detach().cpu().numpy().copy()


def _normalising_of(normaliser: Any) -> Normalising:
    statistics = normaliser.obs_rms
    most = float(vars(normaliser).get("clip_obs", np.inf))
    deviation = np.sqrt(statistics.var + normaliser.epsilon)
    return Normalising(statistics.mean.copy(), deviation, most if np.isfinite(most) else None)
