"""Gymnasium's single and vector interfaces over a batch with one learner in each copy."""

from collections.abc import Mapping
from typing import Any, Protocol

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from d2d_env.envs.batch import BatchEnv
from d2d_env.errors import InputError
from d2d_env.game.actions import check_action
from d2d_env.inputs.arrays import Array
from d2d_env.rendering.renderer import Renderer


class OneLearnerView(Protocol):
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
    metadata = Renderer.metadata()

    def __init__(self, view: OneLearnerView, render_mode: str | None) -> None:
        self._view, self._renderer = view, Renderer(render_mode)
        self.render_mode = render_mode
        self.scenario, self.role = view.batch.scenario, view.role
        self.observation_space: Box = view.observation_space
        self.action_space: Box = view.action_space

    @property
    def gains(self) -> Array:
        return self._view.batch.gains[0].copy()

    @property
    def powers_w(self) -> Array:
        return self._view.batch.powers_w[0].copy()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        observations = self._view.reset(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        self._renderer.follow(self._view.batch.simulator)
        return observations[0, 0], self._info()

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        action = check_action(self._view.name, action, self.action_space.shape[0])
        observations, rewards, truncated = self._view.step(action[None])
        self._renderer.follow(self._view.batch.simulator)
        return observations[0, 0], rewards.item(), False, truncated, self._info()

    def render(self) -> Any:
        return self._renderer.show(self._view.batch.simulator)

    def close(self) -> None:
        self._renderer.close()

    def _info(self) -> dict[str, Any]:
        return {name: values.item() for name, values in self._view.infos().items()}


class BatchedVectorEnv(VectorEnv):
    """All copies end together, and restart on the next step or, if asked, on the same one."""

    def __init__(
        self, view: OneLearnerView, render_mode: str | None, autoreset_mode: AutoresetMode | str
    ) -> None:
        self._view, self._renderer = view, Renderer(render_mode)
        self._mode = AutoresetMode(autoreset_mode)
        if self._mode is AutoresetMode.DISABLED:
            raise InputError("Copies cannot reset one by one. Use NEXT_STEP or SAME_STEP.")
        self.metadata = {**Renderer.metadata(), "autoreset_mode": self._mode}
        self.render_mode = render_mode
        self.scenario, self.num_envs = view.batch.scenario, view.batch.n_envs
        self.single_observation_space = view.observation_space
        self.single_action_space = view.action_space
        self.observation_space = batch_space(view.observation_space, self.num_envs)
        self.action_space = batch_space(view.action_space, self.num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        observations = self._view.reset(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        self._renderer.follow(self._view.batch.simulator)
        return observations[:, 0], self._infos()

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if self._view.batch.simulator.is_over:
            observations, infos = self.reset()
            return observations, np.zeros(self.num_envs), self._all(False), self._all(False), infos
        observed, rewards, truncated = self._view.step(actions)
        self._renderer.follow(self._view.batch.simulator)
        observations, infos = observed[:, 0], self._infos()
        if truncated and self._mode is AutoresetMode.SAME_STEP:
            final = self._with_masks({"final_obs": observations, "final_info": infos})
            observations, infos = self.reset()
            infos |= final
        return observations, rewards[:, 0], self._all(False), self._all(truncated), infos

    def render(self) -> Any:
        """One frame: that of the first copy."""
        frame = self._renderer.show(self._view.batch.simulator)
        return None if frame is None else (frame,)

    def close_extras(self, **kwargs: Any) -> None:
        self._renderer.close()

    def _all(self, flag: bool) -> Array:
        return np.full(self.num_envs, flag)

    def _with_masks(self, infos: dict[str, Any]) -> dict[str, Any]:
        return infos | {f"_{name}": self._all(True) for name in infos}

    def _infos(self) -> dict[str, Any]:
        return self._with_masks({name: values[:, 0] for name, values in self._view.infos().items()})
