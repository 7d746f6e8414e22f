"""One role's learner for SAC or TD3, which runs Stable-Baselines3 an episode at a time."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3 import SAC, TD3
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise, VectorizedActionNoise

from d2d_baselines.policies.trained.network import Network
from d2d_env.inputs.arrays import Array
from d2d_train.networks import ChannelNetwork
from d2d_train.off_policy_env import OffPolicyEnv
from d2d_train.off_policy_networks import ChannelSacPolicy, ChannelTd3Policy
from d2d_train.settings import TrainingSettings

_EPISODES_IN_REPLAY = 8
_SAC_FINAL_STD = 0.05  # SAC tunes its temperature towards the entropy of a Gaussian this wide.


class OffPolicyLearner:
    """One role's SAC or TD3 model, and the environment in which it learns."""

    def __init__(self, env: OffPolicyEnv, settings: TrainingSettings, seed: int) -> None:
        self._env = env
        self._samples_per_episode = env.view.batch.max_cycles * env.num_envs
        self._model = self._make_model(settings, seed)
        self._model.set_logger(Logger(folder=None, output_formats=[]))

    def _make_model(self, settings: TrainingSettings, seed: int) -> SAC | TD3:
        env = self._env
        n_batches = math.ceil(self._samples_per_episode / settings["batch_size"])
        options: dict[str, Any] = {
            "env": env,
            "gamma": 0.0,  # No action affects later gains, so only the next reward counts.
            "seed": seed,
            "device": "cpu",
            "buffer_size": _EPISODES_IN_REPLAY * self._samples_per_episode,
            "batch_size": settings["batch_size"],
            "learning_starts": 0,
            "train_freq": env.view.batch.max_cycles,  # The model updates once, after each episode.
            "gradient_steps": settings["passes"] * n_batches,
        }
        network_size = {"width": settings.width, "n_inputs": env.features_and_head.n_inputs}

        if settings.algo == "sac":
            entropy_per_channel = math.log(_SAC_FINAL_STD * math.sqrt(2 * math.pi * math.e))
            return SAC(
                ChannelSacPolicy,
                policy_kwargs={**network_size, "exploration": settings.exploration},
                ent_coef="auto_0.1",
                target_entropy=env.n_channels * entropy_per_channel,
                **options,
            )

        noise = _NoiseForAllRows(env.num_envs, env.n_channels, settings.exploration)
        return TD3(ChannelTd3Policy, policy_kwargs=network_size, action_noise=noise, **options)

    def learn_episode(self, seed: int, learning_rate: float) -> None:
        """Play one episode, and then update the model from its replay buffer.

        All randomness follows from `seed`, so a checkpoint need not store any random state.
        """
        self._model.set_env(self._env, force_reset=True)
        self._model.set_random_seed(seed)
        self._model.lr_schedule = lambda _: learning_rate
        self._model.learn(
            self._samples_per_episode,
            reset_num_timesteps=False,
            log_interval=None,  # type: ignore[arg-type]
        )

    def network(self) -> Network:
        """Return a NumPy copy of the current actor."""
        modules = self._model.actor.modules()
        actor = next(module for module in modules if isinstance(module, ChannelNetwork))
        return actor.to_numpy(self._env.features_and_head)

    def tensors(self) -> dict[str, Array]:
        """Return the weights, the optimisers' moments and SAC's temperature, for a checkpoint.

        A weight's key is `<part>/<name>`. A moment's key is `<part>/<parameter index>/<name>`.
        """
        tensors: dict[str, Array] = {}
        for part, state_dict in self._model.get_parameters().items():
            if part.endswith("optimizer"):
                for parameter_index, moments in state_dict["state"].items():
                    for name, moment in moments.items():
                        tensors[f"{part}/{parameter_index}/{name}"] = moment.numpy()
            else:
                for name, weight in state_dict.items():
                    tensors[f"{part}/{name}"] = weight.numpy()

        if isinstance(self._model, SAC) and self._model.log_ent_coef is not None:
            tensors["temperature"] = self._model.log_ent_coef.detach().numpy()
        return tensors

    def restore(self, tensors: Mapping[str, Array]) -> None:
        """Load the state that `tensors` returned."""
        state_dicts: dict[str, Any] = self._model.get_parameters()
        for key, array in tensors.items():
            part, _, key_in_part = key.partition("/")
            tensor = torch.tensor(array)
            if part == "temperature":
                self._model.log_ent_coef.data.copy_(tensor)  # type: ignore[union-attr]
            elif part.endswith("optimizer"):
                parameter_index, name = key_in_part.split("/")
                moments = state_dicts[part]["state"].setdefault(int(parameter_index), {})
                moments[name] = tensor
            else:
                state_dicts[part][key_in_part] = tensor
        self._model.set_parameters(state_dicts, device="cpu")


class _NoiseForAllRows(VectorizedActionNoise):
    """TD3's Gaussian exploration noise, drawn for all rows at once instead of row by row."""

    def __init__(self, n_rows: int, n_channels: int, std: float) -> None:
        shape = (n_rows, n_channels)
        self._draw = NormalActionNoise(mean=np.zeros(shape), sigma=np.full(shape, std))

    def reset(self, indices: Any = None) -> None:
        """Do nothing, since this noise has no state."""

    def __call__(self) -> Array:
        return self._draw()
