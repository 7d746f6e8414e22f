"""Gymnasium's single and vector interfaces over a batch with one learner in each copy.

`gymnasium.make` and `make_vec` take the options of `batch_env`. A vector's `autoreset_mode` is
NEXT_STEP, or SAME_STEP if asked. Its copies share their options and end together, so a partial
`reset_mask` is refused. `max_episode_steps`, as an argument or in a spec, sets `max_cycles`, or
shortens one that was chosen.
"""

import sys
from collections.abc import Mapping
from typing import Any, Protocol

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from d2d_env.channels.recorded import check_may_train_on, scenario_for
from d2d_env.envs.adjustable import OPTION_NAMES, Adjustable, Fixed
from d2d_env.envs.batch import BatchEnv
from d2d_env.errors import InputError, suggest
from d2d_env.game.actions import check_action
from d2d_env.inputs.arrays import Array
from d2d_env.rendering.renderer import Renderer
from d2d_env.scenario.fields import Scenario


class OneLearnerView(Protocol):
    """Arrays are (n_envs, 1, ...)."""

    batch: BatchEnv
    role: str
    name: str
    observation_space: Box
    action_space: Any
    arguments: dict[str, Any]  # Its own, beside those of the batch.

    def reset(self, seed: int | None, options: Mapping[str, Any] | None) -> Array: ...

    def step(self, actions: Any) -> tuple[Array, Array, bool]: ...

    def infos(self) -> dict[str, Array]: ...


def with_time_limit(options: dict[str, Any]) -> dict[str, Any]:
    """Check an entry point's options, and take Gymnasium's `max_episode_steps` as `max_cycles`."""
    # `make_vec` passes it on. `make` keeps it for a wrapper, which can only shorten an episode,
    # and tells the environment nothing. So a longer limit can be read only from its variables.
    caller = sys._getframe(2)
    from_make = caller.f_locals if caller.f_code is gymnasium.make.__code__ else {}
    options = dict(options)
    check_may_train_on(options.get("gains"), options.get("stream", "training"))
    limit = options.pop("max_episode_steps", from_make.get("max_episode_steps"))
    if limit is None:  # That of a registered id, or of the spec of an earlier environment.
        limit = getattr(from_make.get("env_spec"), "max_episode_steps", None)
    if limit not in (None, -1):
        own = (
            options.get("max_cycles")
            or scenario_for(options.get("scenario"), options.get("gains")).max_cycles
        )
        was_chosen = options.get("max_cycles") or own != Scenario.model_fields["max_cycles"].default
        options["max_cycles"] = min(limit, own) if was_chosen else limit
    return options


class SingleEnv(Adjustable, gymnasium.Env):
    metadata = Renderer.metadata()
    others, index = Fixed(), Fixed()

    def __init__(self, view: OneLearnerView, render_mode: str | None) -> None:
        self.view, self._renderer = view, Renderer(render_mode)
        self.render_mode = render_mode
        self.simulator, self.role = view.batch.simulator, view.role
        self.observation_space: Box = view.observation_space
        self.action_space: Any = view.action_space
        # Readable, since `set_wrapper_attr` passes on only what it can read.
        vars(self).update(
            observe=self.simulator.observation_options.observe,
            positions=self.simulator.source.positions,
            stream=self.simulator.stream,
            **view.arguments,
        )

    @property
    def gains(self) -> Array:
        return self.view.batch.gains[0].copy()

    @property
    def powers_w(self) -> Array:
        return self.view.batch.powers_w[0].copy()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        observations = self.view.reset(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        self._renderer.follow(self.simulator)
        return observations[0, 0], self._info()

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if isinstance(self.action_space, Box):
            action = check_action(self.view.name, action, self.action_space.shape[0])
        observations, rewards, is_over = self.view.step([action])
        self._renderer.follow(self.simulator)
        ends = (is_over and self.terminates, is_over and not self.terminates)
        return observations[0, 0], rewards.item(), *ends, self._info()

    def render(self) -> Any:
        return self._renderer.show(self.simulator)

    def close(self) -> None:
        self._renderer.close()

    def _info(self) -> dict[str, Any]:
        return {name: values.item() for name, values in self.view.infos().items()}


class BatchedVectorEnv(Adjustable, VectorEnv):
    """All copies end together, and restart on the next step or, if asked, on the same one."""

    def __init__(
        self, view: OneLearnerView, render_mode: str | None, autoreset_mode: AutoresetMode | str
    ) -> None:
        self.view, self._renderer = view, Renderer(render_mode)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise InputError("Copies cannot reset one by one. Use NEXT_STEP or SAME_STEP.")
        self.metadata = {**Renderer.metadata(), "autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode
        self.simulator, self.role, self.num_envs = (
            view.batch.simulator,
            view.role,
            view.batch.n_envs,
        )
        self.single_observation_space = view.observation_space
        self.single_action_space = view.action_space
        self.observation_space = batch_space(view.observation_space, self.num_envs)
        self.action_space = batch_space(view.action_space, self.num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise InputError(
                'All copies reset together. For a reset_mask, use vectorization_mode="sync".'
            )
        observations = self.view.reset(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        self._renderer.follow(self.simulator)
        return observations[:, 0], self._infos()

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if self.simulator.is_over:
            observations, infos = self.reset()
            return observations, np.zeros(self.num_envs), self._all(False), self._all(False), infos
        observed, rewards, is_over = self.view.step(actions)
        self._renderer.follow(self.simulator)
        observations, infos = observed[:, 0], self._infos()
        if is_over and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = self._with_masks({"final_obs": observations, "final_info": infos})
            observations, infos = self.reset()
            infos |= final
        ends = (self._all(is_over and self.terminates), self._all(is_over and not self.terminates))
        return observations, rewards[:, 0], *ends, infos

    def render(self) -> Any:
        """A frame for each copy. A window shows the first."""
        if self.render_mode in (None, "human"):
            return self._renderer.show(self.simulator)
        return tuple(self._renderer.show(self.simulator, copy=i) for i in range(self.num_envs))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """As on Gymnasium's own vector environments: one result for each copy."""
        if name in ("reset", "step", "close"):
            raise InputError(
                f"All copies {name} together. Call {name}() on the vector environment."
            )
        if name == "render":
            return self.render() or (None,) * self.num_envs
        if name in ("gains", "powers_w"):
            return tuple(getattr(self.view.batch, name).copy())
        found = getattr(self, f"single_{name}" if name.endswith("_space") else name)
        is_method = callable(found) and name not in OPTION_NAMES
        return (found(*args, **kwargs) if is_method else found,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        values = values if isinstance(values, list | tuple) else [values] * self.num_envs
        if name not in OPTION_NAMES:
            raise InputError(f"{name!r} cannot be set. {suggest(name, OPTION_NAMES)}")
        if len(values) != self.num_envs or any(value != values[0] for value in values):
            raise InputError(f"All copies share one {name}. Give one value.")
        setattr(self, name, values[0])

    def close_extras(self, **kwargs: Any) -> None:
        self._renderer.close()

    def _all(self, flag: bool) -> Array:
        return np.full(self.num_envs, flag)

    def _with_masks(self, infos: dict[str, Any]) -> dict[str, Any]:
        return infos | {f"_{name}": self._all(True) for name in infos}

    def _infos(self) -> dict[str, Any]:
        return self._with_masks({name: values[:, 0] for name, values in self.view.infos().items()})
