"""The game as `d2d train` shows it to one role's learner."""

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from d2d_baselines.envs.learners import LearnerView
from d2d_baselines.policies.trained.network import N_FEATURES, features, guard_rate
from d2d_env.toolkit import Array
from d2d_train.settings import TrainingSettings
from d2d_train.vec_env import D2DVecEnv

# Own EE spans four decades between UEs, and regret is relative, so these are learnt in logarithms.
_RELATIVE_REWARDS = ("ee", "rate")
_LOGARITHMIC_ABOVE = 0.01


class LearningEnv(D2DVecEnv):
    """Features out, guarded actions in, and each reward less that of the same UE in twin copies.

    Twins play the same drop with their own exploration. Their mean reward does not depend on this
    copy's action, so taking it off leaves the gradient unbiased, and removes the luck of the drop.
    """

    def __init__(self, view: LearnerView, settings: TrainingSettings) -> None:
        super().__init__(view)
        size = N_FEATURES * view.action_space.shape[0]
        self.observation_space = Box(-np.inf, np.inf, (size,), np.float32)
        self._settings = settings
        self._no_infos: list[dict] = [{} for _ in range(self.num_envs)]

    def reset(self) -> Array:
        self._seen = super().reset()
        return features(self._seen).reshape(self.num_envs, -1)

    def step_wait(self) -> VecEnvStepReturn:
        actions = guard_rate(self._seen, self._actions, self._settings.rate_margin)
        observations, rewards, _ = self.view.step(actions)
        self._seen = observations.reshape(self.num_envs, -1)
        # With a discount of zero, no learner needs to hear that the episode ended.
        dones = np.zeros(self.num_envs, bool)
        inputs = features(self._seen).reshape(self.num_envs, -1)
        return inputs, self._advantages(rewards), dones, self._no_infos

    def _advantages(self, rewards: Array) -> Array:
        if self._settings.reward in _RELATIVE_REWARDS:
            rewards = np.arcsinh(rewards / _LOGARITHMIC_ABOVE)
        twins = rewards.reshape(-1, self._settings.copies_per_drop, rewards.shape[1])
        advantages = (twins - twins.mean(axis=1, keepdims=True)).ravel()
        return (advantages / (advantages.std() + 1e-12)).astype(np.float32)
