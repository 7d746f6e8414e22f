"""The conversion of Stable-Baselines3's plain `MlpPolicy`, and its normaliser, to a NumPy `Mlp`."""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy

from d2d_baselines.policies.trained.mlp import ACTIVATIONS, Ending, Mlp, ObservationNormaliser
from d2d_env.inputs.arrays import Array


class NotExportable(Exception):
    """Raised to refuse an export. The message follows "This model cannot be exported:"."""


def extract_mlp(model: Any, normalisers: list[Any]) -> Mlp:
    """Return a NumPy copy of the network that computes the model's deterministic action.

    `normalisers` are the wrappers, such as `VecNormalize`, that rescale the model's observations.
    """
    modules, ending = _actor_modules(model.policy)
    if model.policy.features_extractor_class is not FlattenExtractor:
        raise NotExportable("it has a features extractor of its own")
    if not isinstance(model.action_space, Box | Discrete):
        raise NotExportable("a wrapper changes its actions")
    if isinstance(model.action_space, Discrete):
        ending = "argmax"

    activation = model.policy.activation_fn.__name__
    if activation not in ACTIVATIONS:
        raise NotExportable(f"its activation is none of {', '.join(ACTIVATIONS)}")

    linear_layers = _linear_layers(modules)
    try:
        layers = [(_to_numpy(layer.weight), _to_numpy(layer.bias)) for layer in linear_layers]
        normaliser = _copy_normaliser(normalisers[0]) if normalisers else None
        return Mlp(layers, activation, ending, normaliser)
    except ValueError as error:  # `Mlp` refuses weights that are not finite or do not form a chain.
        raise NotExportable(str(error)) from None


def _actor_modules(policy: Any) -> tuple[list[Any], Ending]:
    """Return the modules up to the last linear layer, and the ending that follows that layer."""
    if type(policy) is ActorCriticPolicy:
        ending: Ending = "tanh" if policy.squash_output else "clip"
        return [*policy.mlp_extractor.policy_net, policy.action_net], ending
    if type(policy) is SACPolicy:
        return [*policy.actor.latent_pi, policy.actor.mu], "tanh"
    if type(policy) is TD3Policy:
        modules_before_tanh = list(policy.actor.mu)[:-1]
        return modules_before_tanh, "tanh"
    if type(policy) is DQNPolicy:
        return list(policy.q_net.q_net), "argmax"
    raise NotExportable("it is no plain MlpPolicy of PPO, A2C, SAC, TD3 or DQN")


def _linear_layers(modules: list[Any]) -> list[torch.nn.Linear]:
    """Return the linear layers. Raise unless linear layers and activations alternate."""
    layers = modules[::2]
    activations = modules[1::2]
    are_all_linear = all(type(layer) is torch.nn.Linear for layer in layers)
    if not are_all_linear or len(layers) != len(activations) + 1:
        raise NotExportable("it has further layers, as SAC has with use_sde=True")
    return layers


def _copy_normaliser(wrapper: Any) -> ObservationNormaliser:
    """Return the mean, standard deviation and limit with which a wrapper rescales observations."""
    statistics = wrapper.obs_rms
    std = np.sqrt(statistics.var + wrapper.epsilon)

    # Not every normaliser clips. `vars` reads only this wrapper, and not the wrappers inside it.
    clip_obs = float(vars(wrapper).get("clip_obs", np.inf))
    limit = clip_obs if np.isfinite(clip_obs) else None
    return ObservationNormaliser(statistics.mean.copy(), std, limit)


def _to_numpy(tensor: torch.Tensor) -> Array:
    return tensor.detach().cpu().numpy().copy()
