"""Gymnasium's single and vector interfaces over a batch with one learner in each copy."""

from collections.abc import Mapping
from typing import Any, Protocol

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from d2d_env.actions import check_action
from d2d_env.arrays import Array
from d2d_env.batch import BatchEnv
from d2d_env.errors import InputError
from d2d_env.screen import Screen


class OneSeat(Protocol):
    """Arrays are (n_envs, 1, ...)."""

    batch: BatchEnv
    role: str
    name: str
    observation_space: Box
    action_space: Box

    def reset(self, seed: int | None, options: Mapping[str, Any] | None) -> Array: ...

    def step(self, actions: Any) -> tuple[Array, Array, bool]: ...

    def infos(self) -> dict[str, Array]: ...


class SingleEnv(gymnasium.Env):
    metadata = Screen.metadata()

    def __init__(self, seat: OneSeat, render_mode: str | None) -> None:
        self._seat, self._screen = seat, Screen(render_mode)
        self.render_mode = render_mode
        self.scenario, self.role = seat.batch.scenario, seat.role
        self.observation_space: Box = seat.observation_space
        self.action_space: Box = seat.action_space

    @property
    def gains(self) -> Array:
        return self._seat.batch.gains[0].copy()

    @property
    def powers_w(self) -> Array:
        return self._seat.batch.powers_w[0].copy()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        observations = self._seat.reset(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        self._screen.follow(self._seat.batch.simulator)
        return observations[0, 0], self._info()

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        action = check_action(self._seat.name, action, self.action_space.shape[0])
        observations, rewards, truncated = self._seat.step(action[None])
        self._screen.follow(self._seat.batch.simulator)
        return observations[0, 0], rewards.item(), False, truncated, self._info()

    def render(self) -> Any:
        return self._screen.show(self._seat.batch.simulator)

    def close(self) -> None:
        self._screen.close()

    def _info(self) -> dict[str, Any]:
        return {name: values.item() for name, values in self._seat.infos().items()}


class BatchedVectorEnv(VectorEnv):
    """All copies end together, and restart on the next step or, if asked, on the same one."""

    def __init__(
        self, seat: OneSeat, render_mode: str | None, autoreset_mode: AutoresetMode | str
    ) -> None:
        self._seat, self._screen = seat, Screen(render_mode)
        self._mode = AutoresetMode(autoreset_mode)
        if self._mode is AutoresetMode.DISABLED:
            raise InputError("Copies cannot reset one by one. Use NEXT_STEP or SAME_STEP.")
        self.metadata = {**Screen.metadata(), "autoreset_mode": self._mode}
        self.render_mode = render_mode
        self.scenario, self.num_envs = seat.batch.scenario, seat.batch.n_envs
        self.single_observation_space = seat.observation_space
        self.single_action_space = seat.action_space
        self.observation_space = batch_space(seat.observation_space, self.num_envs)
        self.action_space = batch_space(seat.action_space, self.num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        observations = self._seat.reset(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        self._screen.follow(self._seat.batch.simulator)
        return observations[:, 0], self._infos()

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if self._seat.batch.simulator.is_over:
            observations, infos = self.reset()
            return observations, np.zeros(self.num_envs), self._all(False), self._all(False), infos
        seated, rewards, truncated = self._seat.step(actions)
        self._screen.follow(self._seat.batch.simulator)
        observations, infos = seated[:, 0], self._infos()
        if truncated and self._mode is AutoresetMode.SAME_STEP:
            final = self._with_masks({"final_obs": observations, "final_info": infos})
            observations, infos = self.reset()
            infos |= final
        return observations, rewards[:, 0], self._all(False), self._all(truncated), infos

    def render(self) -> Any:
        """One frame: that of the first copy."""
        frame = self._screen.show(self._seat.batch.simulator)
        return None if frame is None else (frame,)

    def close_extras(self, **kwargs: Any) -> None:
        self._screen.close()

    def _all(self, flag: bool) -> Array:
        return np.full(self.num_envs, flag)

    def _with_masks(self, infos: dict[str, Any]) -> dict[str, Any]:
        return infos | {f"_{name}": self._all(True) for name in infos}

    def _infos(self) -> dict[str, Any]:
        return self._with_masks({name: values[:, 0] for name, values in self._seat.infos().items()})
