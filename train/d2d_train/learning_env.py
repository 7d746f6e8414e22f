"""The game as `d2d train` shows it to one role's SAC or TD3."""

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from d2d_baselines.envs.learners import LearnerView
from d2d_env.inputs.arrays import Array
from d2d_train.advantages import rescaled, standardised, subtract_group_baseline
from d2d_train.settings import TrainingSettings
from d2d_train.vec_env import D2DVecEnv


class LearningEnv(D2DVecEnv):
    """Features out, guarded actions in, and advantages in place of rewards."""

    def __init__(self, view: LearnerView, settings: TrainingSettings) -> None:
        super().__init__(view)
        self._settings, self.features_and_head = (
            settings,
            settings.features_and_head(view.batch.scenario.task),
        )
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
