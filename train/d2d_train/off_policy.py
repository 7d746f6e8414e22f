"""`OffPolicyLearner`: one role's SAC or TD3 from Stable-Baselines3, an episode at a time."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3 import SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise, VectorizedActionNoise
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from d2d_baselines.envs.learners import LearnerView
from d2d_baselines.policies.trained.network import Network
from d2d_env.inputs.arrays import Array
from d2d_train import networks
from d2d_train.advantages import rescaled, standardised, subtract_group_baseline
from d2d_train.settings import TrainingSettings
from d2d_train.vec_env import D2DVecEnv

_EPISODES_IN_REPLAY = 8
_SAC_FINAL_SPREAD = 0.05


class _NoiseForAllRows(VectorizedActionNoise):
    """Draws all rows at once. SB3's own class loops over them."""

    def __init__(self, n_rows: int, n_channels: int, spread: float) -> None:
        shape = (n_rows, n_channels)
        self._draw = NormalActionNoise(np.zeros(shape), np.full(shape, spread))

    def reset(self, indices: Any = None) -> None:
        pass

    def __call__(self) -> Array:
        return self._draw()


class LearningEnv(D2DVecEnv):
    """Features out, guarded actions in, and advantages in place of rewards."""

    def __init__(self, view: LearnerView, settings: TrainingSettings) -> None:
        super().__init__(view)
        self._settings = settings
        self.features_and_head = settings.features_and_head(view.batch.scenario.task)
        size = self.features_and_head.n_inputs * view.action_space.shape[0]
        self.observation_space = Box(-np.inf, np.inf, (size,), np.float32)
        self._no_infos: list[dict] = [{} for _ in range(self.num_envs)]

    def reset(self) -> Array:
        return self._inputs(super().reset())

    def step_wait(self) -> VecEnvStepReturn:
        actions = self.features_and_head.finish(
            self._seen, self._actions, np.ones(self.num_envs, bool)
        )
        observations, rewards, _ = self.view.step(actions)
        advantages = subtract_group_baseline(
            rescaled(rewards, self._settings, self.features_and_head.task),
            self._settings.group_size,
        ).ravel()
        # With a discount of zero, no learner needs to hear that the episode ended.
        dones = np.zeros(self.num_envs, bool)
        return self._inputs(observations), standardised(advantages), dones, self._no_infos

    def _inputs(self, observations: Array) -> Array:
        layout = self.simulator.layouts[self.role]
        self._seen = layout.split(observations.reshape(self.num_envs, -1))
        return self.features_and_head.inputs(self._seen).reshape(self.num_envs, -1)


def _build_model(env: LearningEnv, settings: TrainingSettings, seed: int) -> BaseAlgorithm:
    n_steps, n_channels = env.view.batch.max_cycles, env.view.action_space.shape[0]
    n_samples = n_steps * env.num_envs
    common: dict[str, Any] = {
        "env": env,
        "gamma": 0.0,  # No action changes a later channel.
        "seed": seed,
        "device": "cpu",
        "policy_kwargs": {
            "size": (settings.width, env.features_and_head.n_inputs),
            "exploration": settings.exploration,
        },
    }
    n_batches = math.ceil(n_samples / settings["batch_size"])
    common |= {
        "buffer_size": _EPISODES_IN_REPLAY * n_samples,
        "batch_size": settings["batch_size"],
        "learning_starts": 0,
        "train_freq": n_steps,
        "gradient_steps": settings["passes"] * n_batches,
    }
    if settings.algo == "sac":
        entropy = n_channels * math.log(_SAC_FINAL_SPREAD * math.sqrt(2 * math.pi * math.e))
        return SAC(networks.SACPolicy, ent_coef="auto_0.1", target_entropy=entropy, **common)
    noise = _NoiseForAllRows(env.num_envs, n_channels, settings.exploration)
    return TD3(networks.TD3Policy, action_noise=noise, **common)


class OffPolicyLearner:
    def __init__(self, env: LearningEnv, settings: TrainingSettings, seed: int) -> None:
        self._env = env
        self.steps_per_episode = env.view.batch.max_cycles * env.num_envs
        self.model = _build_model(env, settings, seed)
        self.model.set_logger(Logger(None, []))

    def learn_episode(self, seed: int, learning_rate: float) -> None:
        """All randomness follows from `seed`, so a resumed run needs no generator's state."""
        self.model.set_env(self._env, force_reset=True)
        self.model.set_random_seed(seed)
        self.model.lr_schedule = lambda _: learning_rate
        self.model.learn(self.steps_per_episode, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]

    def network(self) -> Network:
        """A NumPy copy of the actor as it stands."""
        modules = self.model.actor.modules()  # type: ignore[attr-defined]
        return next(m for m in modules if isinstance(m, networks.ChannelNetwork)).in_numpy(
            self._env.features_and_head
        )

    def tensors(self) -> dict[str, Array]:
        """The weights and the optimisers' moments, flat, as safetensors stores them."""
        flat: dict[str, Array] = {}
        for part, state in self.model.get_parameters().items():
            if part.endswith("optimizer"):
                state = {
                    f"{index}/{name}": value
                    for index, moments in state["state"].items()
                    for name, value in moments.items()
                }
            flat |= {f"{part}/{name}": tensor.numpy() for name, tensor in state.items()}
        if isinstance(self.model, SAC) and self.model.log_ent_coef is not None:
            flat["temperature"] = self.model.log_ent_coef.detach().numpy()
        return flat

    def restore(self, flat: Mapping[str, Array]) -> None:
        parameters: dict[str, Any] = self.model.get_parameters()
        for key, array in flat.items():
            part, *path = key.split("/")
            if part == "temperature":
                self.model.log_ent_coef.data.copy_(torch.tensor(array))  # type: ignore[attr-defined]
            elif part.endswith("optimizer"):
                parameters[part]["state"].setdefault(int(path[0]), {})[path[1]] = torch.tensor(
                    array
                )
            else:
                parameters[part][path[0]] = torch.tensor(array)
        self.model.set_parameters(parameters, device="cpu")
