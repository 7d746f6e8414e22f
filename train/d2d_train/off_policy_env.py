"""The environment in which SAC and TD3 learn. It gives them the same training aids as our PPO."""

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from d2d_baselines.envs.learners import LearnerView
from d2d_env.inputs.arrays import Array
from d2d_train.advantages import compress_rewards, scale_to_unit_std, subtract_group_baseline
from d2d_train.settings import TrainingSettings
from d2d_train.vec_env import D2DVecEnv


class OffPolicyEnv(D2DVecEnv):
    """A `VecEnv` that applies the guard to the actions.

    It returns features in place of observations, and advantages in place of rewards.
    """

    def __init__(self, view: LearnerView, settings: TrainingSettings) -> None:
        super().__init__(view)
        self._settings = settings
        self._empty_infos: list[dict] = [{} for _ in range(self.num_envs)]
        self.features_and_head = settings.features_and_head(view.batch.scenario.task)

        self.n_channels = view.action_space.shape[0]
        n_features = self.features_and_head.n_inputs * self.n_channels
        self.observation_space = Box(-np.inf, np.inf, (n_features,), np.float32)

    def reset(self) -> Array:
        return self._observe(super().reset())

    def step_wait(self) -> VecEnvStepReturn:
        is_awake = np.ones(self.num_envs, bool)
        actions = self.features_and_head.finish(self._fields, self._actions, is_awake)
        observations, rewards, _ = self.view.step(actions)

        rewards = compress_rewards(rewards, self._settings, self.features_and_head.task)
        advantages = subtract_group_baseline(rewards, self._settings.group_size).ravel()

        # With a discount of zero, the learner need not know that the episode has ended.
        dones = np.zeros(self.num_envs, bool)
        return self._observe(observations), scale_to_unit_std(advantages), dones, self._empty_infos

    def _observe(self, observations: Array) -> Array:
        """Return each row's features, and keep the observed fields for the next step's guard."""
        layout = self.simulator.layouts[self.role]
        self._fields = layout.split(observations.reshape(self.num_envs, -1))
        return self.features_and_head.inputs(self._fields).reshape(self.num_envs, -1)
