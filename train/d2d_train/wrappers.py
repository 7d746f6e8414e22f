"""What the wrappers of a training environment do to observations and actions, redone on batches."""

import functools
import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium import wrappers as gym
from pettingzoo import ParallelEnv
from stable_baselines3.common import vec_env as sb3

from d2d_env import ActionsInWatts, InputError
from d2d_env.envs.adjustable import Adjustable
from d2d_env.errors import warn
from d2d_env.inputs.arrays import Array

Change = Callable[[Array], Array]
# These change rewards or keep records, or do what the environment does anyway.
_HARMLESS = {
    *(
        "Monitor",
        "TimeLimit",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "RecordVideo",
    ),
    *(
        "RenderCollection",
        "HumanRendering",
        "ClipAction",
        "NormalizeReward",
        "TransformReward",
        "ClipReward",
    ),
    *("VecMonitor", "VecCheckNan", "VecVideoRecorder", "SB3VecEnvWrapper"),
}


@dataclass
class Wrapping:
    """Both lists run from the outermost wrapper in. Each observer is made anew for an episode."""

    observers: list[Callable[[], Change]] = field(default_factory=list)
    action_changes: list[Change] = field(default_factory=list)
    innermost: Any = None  # Our environment, if it is within reach.
    normalize: Any = None  # The VecNormalize among the observers.
    changers: list[Any] = field(default_factory=list)  # The wrappers behind both lists.

    def observe_with(self, change: Change) -> None:
        self.observers.append(lambda: change)


class _Stack:
    """The last frames, oldest first. `padding` stands in for those before the first, if given."""

    def __init__(self, n_frames: int, padding: Any, is_flat: bool) -> None:
        self._frames: deque[Array] = deque(maxlen=n_frames)
        self._n_frames, self._padding, self._is_flat = n_frames, padding, is_flat

    def __call__(self, rows: Array) -> Array:
        if not self._frames:
            first = rows if self._padding is None else np.zeros_like(rows) + self._padding
            self._frames.extend([first] * self._n_frames)
        self._frames.append(rows.copy())
        return (
            np.concatenate(self._frames, axis=-1)
            if self._is_flat
            else np.stack(self._frames, axis=1)
        )


def _row_by_row(change: Change) -> Change:
    return lambda rows: np.stack([change(row) for row in rows])


def _refuse(name: str) -> InputError:
    return InputError(
        f"The model learnt under {name}, which as_policy cannot redo. Use "
        "evaluate(model, env), with its environment in this process."
    )


def _name_of_wrapper(env: ParallelEnv) -> str:
    """SuperSuit's classes are not named for the functions that users call."""
    is_supersuits = type(env).__module__.startswith("supersuit") or hasattr(env, "aec_env")
    if is_supersuits:
        return "a wrapper of SuperSuit or PettingZoo, such as padding other than our pad=True"
    return type(env).__name__


def _add(wrapping: Wrapping, wrapper: Any) -> None:
    n_changes = len(wrapping.observers) + len(wrapping.action_changes)
    _add_changes(wrapping, wrapper)
    if len(wrapping.observers) + len(wrapping.action_changes) > n_changes:
        wrapping.changers.append(wrapper)


def _add_changes(wrapping: Wrapping, wrapper: Any) -> None:
    kind = type(wrapper)
    if isinstance(wrapper, sb3.VecNormalize):
        wrapping.normalize = wrapper
        if wrapper.norm_obs:
            wrapping.observe_with(cast(Change, wrapper.normalize_obs))
    elif kind is sb3.VecFrameStack and not wrapper.stacked_obs.channels_first:
        wrapping.observers.append(functools.partial(_Stack, wrapper.stacked_obs.n_stack, 0.0, True))
    elif kind is gym.FrameStackObservation:
        padding = None if wrapper.padding_type == "reset" else wrapper.padding_value
        wrapping.observers.append(functools.partial(_Stack, wrapper.stack_size, padding, False))
    elif kind is gym.NormalizeObservation:
        statistics = wrapper.obs_rms  # Read, and never updated.
        wrapping.observe_with(
            lambda rows: (
                (rows - statistics.mean) / np.sqrt(statistics.var + wrapper.epsilon)
            ).astype(np.float32)
        )
    elif kind in (
        gym.TransformObservation,
        gym.RescaleObservation,
        gym.FlattenObservation,
        gym.DtypeObservation,
    ):
        wrapping.observe_with(_row_by_row(wrapper.observation))
    elif kind in (gym.TransformAction, gym.RescaleAction):
        wrapping.action_changes.append(_row_by_row(wrapper.action))
    elif kind.__name__ not in _HARMLESS and not isinstance(wrapper, gymnasium.RewardWrapper):
        raise _refuse(kind.__name__)


def wrapping_of(env: Any, normalize: sb3.VecNormalize | None) -> Wrapping:
    """`normalize` replaces the environment's own, or else goes around it."""
    wrapping = Wrapping()
    if normalize is not None and not (
        isinstance(env, sb3.VecEnvWrapper) and sb3.unwrap_vec_normalize(env)
    ):
        _add(wrapping, normalize)
    while isinstance(env, sb3.VecEnvWrapper):
        _add(wrapping, normalize or env if isinstance(env, sb3.VecNormalize) else env)
        env = env.venv
    if isinstance(
        env, sb3.SubprocVecEnv
    ):  # Its wrappers are in other processes, so we have only their names.
        *names, _ = re.findall(
            r"<(\w+)", re.sub(r"<D2D/.*", "", env.env_method("__str__", indices=0)[0])
        )
        for name in names:
            if name not in _HARMLESS:
                raise _refuse(f"{name} inside a SubprocVecEnv")
        return wrapping
    if isinstance(env, sb3.DummyVecEnv):
        env = env.envs[0]
    env = getattr(env, "vec_envs", [env])[0] if "supersuit" in type(env).__module__ else env
    env = env.par_env if type(env).__name__ == "MarkovVectorEnv" else env
    while isinstance(env, gymnasium.Wrapper):
        _add(wrapping, env)
        env = env.env
    if isinstance(env, Adjustable) and not isinstance(env, ActionsInWatts):
        wrapping.innermost = env
    elif isinstance(env, ParallelEnv):
        raise _refuse(_name_of_wrapper(env))
    elif env is not None:
        warn(f"as_policy cannot see inside {type(env).__name__}, and takes it to hold no wrapper.")
    return wrapping
