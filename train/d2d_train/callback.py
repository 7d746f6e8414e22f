"""`CurveCallback`: a `LearningCurve` for Stable-Baselines3."""

import copy
import os
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from d2d_baselines import LearningCurve
from d2d_env.errors import check_steps
from d2d_train.process_state import restoring_global_generators

_USUAL_STEPS_APART = 20_000


class CurveCallback(BaseCallback):
    """A callback that keeps a model's learning curve, for `d2d curves`.

    It scores the model at the start, at the end, and between its updates. The model learns just as
    without it. The steps are the model's `num_timesteps`. Under another callback, such as
    `EveryNTimesteps` or `EvalCallback`, it scores the model when that one calls it.

    Args:
        folder: Where `curve.json` is kept. Each seed needs its own.
        every: A point is added at the first update after each multiple of so many steps. By default
            20,000, or under another callback each call.
        env: The environment to score in, if the model's own runs in other processes. It needs the
            same wrappers, and its `VecNormalize` is given the model's statistics.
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
        if hasattr(env, "possible_agents"):  # The model counts each agent as a row.
            self._options.setdefault("actions_per_step", 1)

    def _init_callback(self) -> None:
        env = self.training_env if self._env is None else self._env
        self._curve = LearningCurve(self._folder, env, **self._options)
        self._options["resume"] = False  # A second `learn` from 0 must not replace the curve.
        self._last_steps = self.model.num_timesteps
        self._sees_updates = False  # Under another callback, it is told of none.

    def _on_training_start(self) -> None:
        self._add_point()

    def _on_rollout_start(self) -> None:
        self._sees_updates = True
        self._add_point_if_due(self._every or _USUAL_STEPS_APART)

    def _on_step(self) -> bool:
        if not self._sees_updates:
            self._add_point_if_due(self._every or 1)
        return True

    def _on_training_end(self) -> None:
        self._add_point()
        del self._curve  # Another process may go on with its file now.

    def _add_point_if_due(self, every: int) -> None:
        if self.model.num_timesteps // every > self._last_steps // every:
            self._add_point()

    def _share_statistics(self) -> None:
        """Give the model's running statistics to the `VecNormalize` in which it is scored."""
        learnt = self.model.get_vec_normalize_env()
        scored = unwrap_vec_normalize(self._env) if isinstance(self._env, VecEnv) else None
        if learnt and scored and scored is not learnt and learnt.norm_obs:
            scored.obs_rms = copy.deepcopy(learnt.obs_rms)

    def _add_point(self) -> None:
        self._share_statistics()
        self._last_steps = self.model.num_timesteps
        with restoring_global_generators():  # A wrapper may draw from them too.
            self._curve.add(self._last_steps, self.model)
