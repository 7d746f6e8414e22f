"""`CurveCallback`: a `LearningCurve` for Stable-Baselines3."""

import copy
import os
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from d2d_baselines import LearningCurve
from d2d_env.errors import check_steps
from d2d_train.process_state import restoring_global_generators

_DEFAULT_STEPS_BETWEEN_POINTS = 20_000


class CurveCallback(BaseCallback):
    """A callback that records a model's learning curve, for `d2d curves`.

    It scores the model at the start, at the end, and between updates, without affecting training.
    The steps are the model's `num_timesteps`. When nested in another callback, such as
    `EveryNTimesteps` or `EvalCallback`, it scores the model when the parent callback calls it.

    Args:
        folder: Where `curve.json` is written. Each seed needs its own folder.
        every: The number of steps between points. A point is added at the first update after each
            multiple of `every`. The default is 20,000. A nested callback defaults to every call.
        env: The environment to score in, needed if the training environment runs in other
            processes. It must have the same wrappers as the training environment. Its
            `VecNormalize` is given the model's statistics.
        **options: The other arguments of `LearningCurve`.

    Examples:
        >>> from stable_baselines3 import A2C
        >>> callback = d2d_train.CurveCallback("runs/a2c/seed0", every=50, n_drops=5)
        >>> model = A2C("MlpPolicy", d2d_train.make_vec_env("paper")).learn(100, callback)
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        every: int | None = None,
        env: Any = None,
        **options: Any,
    ) -> None:
        super().__init__()
        self._every = None if every is None else check_steps("every", every, minimum=1)
        self._folder = folder
        self._env = env
        self._options = options
        # In a PettingZoo environment, the model counts each agent's action as one step.
        if hasattr(env, "possible_agents"):
            self._options.setdefault("actions_per_step", 1)

    def _init_callback(self) -> None:
        env = self.training_env if self._env is None else self._env
        self._curve = LearningCurve(self._folder, env, **self._options)
        # Only the first `learn` may resume. A later `learn` that restarts from step 0 would
        # otherwise replace the curve.
        self._options["resume"] = False
        self._steps_at_last_point = self.model.num_timesteps
        # A nested callback gets no `_on_rollout_start` calls, so it adds its points in `_on_step`.
        self._gets_rollout_calls = False

    def _on_training_start(self) -> None:
        self._add_point()

    def _on_rollout_start(self) -> None:
        self._gets_rollout_calls = True
        self._add_point_if_due(self._every or _DEFAULT_STEPS_BETWEEN_POINTS)

    def _on_step(self) -> bool:
        if not self._gets_rollout_calls:
            self._add_point_if_due(self._every or 1)
        return True

    def _on_training_end(self) -> None:
        self._add_point()
        del self._curve  # Release the curve's file, so that another process can continue it.

    def _add_point_if_due(self, every: int) -> None:
        if self.model.num_timesteps // every > self._steps_at_last_point // every:
            self._add_point()

    def _share_statistics(self) -> None:
        """Copy the model's running statistics to the scoring environment's `VecNormalize`."""
        source = self.model.get_vec_normalize_env()
        target = unwrap_vec_normalize(self._env) if isinstance(self._env, VecEnv) else None
        if source and target and target is not source and source.norm_obs:
            target.obs_rms = copy.deepcopy(source.obs_rms)

    def _add_point(self) -> None:
        self._share_statistics()
        self._steps_at_last_point = self.model.num_timesteps
        with restoring_global_generators():  # A wrapper may draw from the global generators.
            self._curve.add(self._steps_at_last_point, self.model)
