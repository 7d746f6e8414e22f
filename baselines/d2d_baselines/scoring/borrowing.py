"""`BorrowedEnv`: plays the scored drops in a user's environment, and then restores it.

A *layer* is the environment or one of its wrappers. While the environment is borrowed, each layer
works on a copy of its attributes. The layers remain the same objects, so a policy that queries the
environment, for example for action masks, sees the scored episode.
"""

import contextlib
import copy
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any

from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import TimeLimit

from d2d_baselines.policies.base import describe_differences
from d2d_baselines.scoring.wrapped_env import WrappedEnv
from d2d_env import InputError, Positions, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.rendering.renderer import Renderer

_SIZE_FIELDS = ("n_pairs", "n_cells", "n_channels", "task")
# These types are never copied. They can be large, and hold no mutable state that affects episodes.
_SHARED_TYPES = (Scenario, Positions, EnvSpec, Renderer)


class BorrowedEnv:
    """A user's environment, with a spare set of attributes on which it plays the scored drops.

    The spare attributes persist between calls to `playing`, so a wrapper's random generator
    carries on instead of restarting.

    Args:
        env: The user's environment.
        source: The drops to play.
        not_copied: Objects to share instead of copying, if a wrapper holds them.
    """

    def __init__(self, env: WrappedEnv, source: DropSource, not_copied: Iterable[Any] = ()) -> None:
        if differences := describe_differences(env.scenario, source.scenario, _SIZE_FIELDS):
            raise InputError(
                f"The drops do not fit the environment: {differences}. Make one that fits them."
            )
        self.env = env
        self._holders = [*env.layers, *env.simulators]
        # `deepcopy` skips objects that are already in its memo, so these objects stay shared.
        memo = {id(each): each for each in (*self._holders, *not_copied)}
        self._spare_attributes = [
            {name: copy_of(value, memo) for name, value in vars(layer).items()}
            for layer in env.layers
        ]
        # A simulator never writes to its earlier arrays, so it needs no deep copy.
        self._spare_attributes += [dict(vars(simulator)) for simulator in env.simulators]

        with self.playing():
            self._stop_learning_and_logging()
            for simulator in env.simulators:
                if simulator.source is not source:
                    simulator.switch_to(source)
            self._update_time_limits(source.scenario.max_cycles)

    @contextlib.contextmanager
    def playing(self) -> Iterator[None]:
        """Swap in the spare attributes, and restore the original attributes on exit."""
        self._swap_attributes()
        try:
            yield
        finally:
            self._swap_attributes()

    def _swap_attributes(self) -> None:
        current_attributes = [vars(holder) for holder in self._holders]
        for holder, attributes in zip(self._holders, self._spare_attributes, strict=True):
            # This bypasses any `__setattr__` with which a wrapper forwards attributes.
            object.__setattr__(holder, "__dict__", attributes)
        self._spare_attributes = current_attributes

    def _update_time_limits(self, n_steps: int) -> None:
        """Change any `TimeLimit` from the environment's episode length to `n_steps`.

        `gymnasium.make` adds a limit of that length. Limits of other lengths are left unchanged.
        """
        for layer in self.env.layers:
            limit = vars(layer).get("_max_episode_steps")
            if isinstance(layer, TimeLimit) and limit == self.env.scenario.max_cycles:
                layer._max_episode_steps = n_steps

    def _stop_learning_and_logging(self) -> None:
        """Freeze running statistics and stop monitors from logging, using the wrappers' flags."""
        if not self.env.has_empty_statistics:
            for layer in self.env.normalisers:
                layer.training = False  # Stable-Baselines3's switch.
                layer.update_running_mean = False  # Gymnasium's switch.
        for layer in self.env.layers:
            if "results_writer" in vars(layer):
                layer.results_writer = None


def copy_of(value: Any, memo: dict[int, Any]) -> Any:
    """Return a deep copy, which shares only what cannot be copied, such as a file or a lock."""
    if isinstance(value, _SHARED_TYPES):
        return value
    n_copied_before = len(memo)
    try:
        return copy.deepcopy(value, memo)
    except Exception:
        while len(memo) > n_copied_before:  # Discard any half-finished copies.
            memo.popitem()
    return _copy_by_parts(value, memo)


def _copy_by_parts(value: Any, memo: dict[int, Any]) -> Any:
    """Copy a value part by part after `deepcopy` failed. Share parts that cannot be copied."""
    if type(value) in (list, tuple):
        return type(value)(copy_of(item, memo) for item in value)
    # An object with `__del__` is not copied, since the copy could close a file that both share.
    has_parts = isinstance(value, dict) or hasattr(value, "__dict__")
    if not has_parts or hasattr(value, "__del__") or isinstance(value, ModuleType):
        return value
    try:
        duplicate = copy.copy(value)
    except Exception:
        return value
    memo[id(value)] = duplicate
    parts = duplicate if isinstance(duplicate, dict) else vars(duplicate)
    parts.update({name: copy_of(part, memo) for name, part in parts.items()})
    return duplicate
