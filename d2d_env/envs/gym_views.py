"""Gymnasium's single and vector interfaces over a batch with one learner in each copy.

`gymnasium.make` and `make_vec` take the options of `batch_env`, with these limits:

- A vector environment's `autoreset_mode` is NEXT_STEP by default, or SAME_STEP.
- All copies share their options and end together, so a partial `reset_mask` is rejected.
- `max_episode_steps`, as an argument or in a spec, sets `max_cycles`. If the user has chosen a
  `max_cycles` too, the smaller value applies.
"""

import sys
from collections.abc import Mapping
from types import FrameType
from typing import Any, Protocol

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from d2d_env.channels.recorded import check_may_train_on, scenario_for
from d2d_env.envs.adjustable import OPTION_NAMES, Adjustable, FixedOption
from d2d_env.envs.batch import BatchEnv
from d2d_env.errors import InputError, suggest
from d2d_env.game.action_checks import check_action
from d2d_env.inputs.arrays import Array
from d2d_env.rendering.renderer import Renderer
from d2d_env.scenario.fields import Scenario

_NO_TIME_LIMIT = (None, -1)  # The values of `max_episode_steps` that set no limit.


class OneLearnerView(Protocol):
    """A view of a batch with one learner per copy. Observations and rewards are (n_envs, 1, ...).

    Attributes:
        name: The learner's name in error messages.
        arguments: The options that the view takes in addition to the batch's options.
    """

    batch: BatchEnv
    role: str
    name: str
    observation_space: Box
    action_space: Any
    arguments: dict[str, Any]

    def reset(self, seed: int | None, options: Mapping[str, Any] | None) -> Array:
        """Start an episode in every copy, and return the observations."""

    def step(self, actions: Any) -> tuple[Array, Array, bool]:
        """Play one slot. Return the observations, the rewards, and whether the episodes ended."""

    def infos(self) -> dict[str, Array]:
        """Return the learner's infos by name, each as (n_envs, 1)."""


class SingleEnv(Adjustable, gymnasium.Env):
    """A Gymnasium environment over a view of one copy."""

    metadata = Renderer.metadata()
    others = FixedOption()
    index = FixedOption()

    def __init__(self, view: OneLearnerView, render_mode: str | None) -> None:
        self.view = view
        self.simulator = view.batch.simulator
        self.role = view.role
        self._renderer = Renderer(render_mode)
        self.render_mode = render_mode
        self.observation_space: Box = view.observation_space
        self.action_space: Any = view.action_space

        # Gymnasium's `set_wrapper_attr` forwards a value only to an attribute that already exists.
        # So store the fixed options, or an attempt to set one through a wrapper would not raise.
        vars(self).update(
            observe=self.simulator.observation_options.observe,
            positions=self.simulator.source.positions,
            stream=self.simulator.stream,
            **view.arguments,
        )

    @property
    def gains(self) -> Array:
        """A copy of the true gains of the last step, (K, links, links)."""
        return self.view.batch.gains[0].copy()

    @property
    def powers_w(self) -> Array:
        """A copy of the powers of the last step, (K, links)."""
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

        terminated = is_over and self.terminates
        truncated = is_over and not self.terminates
        return observations[0, 0], rewards.item(), terminated, truncated, self._info()

    def render(self) -> Any:
        return self._renderer.show(self.simulator)

    def close(self) -> None:
        self._renderer.close()

    def _info(self) -> dict[str, Any]:
        return {name: values.item() for name, values in self.view.infos().items()}


class BatchedVectorEnv(Adjustable, VectorEnv):
    """A Gymnasium vector environment over a view of many copies.

    All copies end together. They reset on the next step, or on the same step with SAME_STEP.
    """

    def __init__(
        self, view: OneLearnerView, render_mode: str | None, autoreset_mode: AutoresetMode | str
    ) -> None:
        self.view = view
        self.simulator = view.batch.simulator
        self.role = view.role
        self.num_envs = view.batch.n_envs
        self._renderer = Renderer(render_mode)
        self.render_mode = render_mode

        self.autoreset_mode = AutoresetMode(autoreset_mode)
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise InputError("Copies cannot reset one by one. Use NEXT_STEP or SAME_STEP.")
        self.metadata = {**Renderer.metadata(), "autoreset_mode": self.autoreset_mode}

        self.single_observation_space = view.observation_space
        self.single_action_space = view.action_space
        self.observation_space = batch_space(view.observation_space, self.num_envs)
        self.action_space = batch_space(view.action_space, self.num_envs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        options = dict(options or {})
        reset_mask = options.pop("reset_mask", True)
        if not np.all(reset_mask):
            raise InputError(
                'All copies reset together. For a reset_mask, use vectorization_mode="sync".'
            )

        observations = self.view.reset(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        self._renderer.follow(self.simulator)
        return observations[:, 0], self._infos()

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if self.simulator.is_over:
            return self._reset_as_step()

        learner_observations, rewards, is_over = self.view.step(actions)
        self._renderer.follow(self.simulator)
        observations = learner_observations[:, 0]
        infos = self._infos()

        if is_over and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final_infos = self._with_masks({"final_obs": observations, "final_info": infos})
            observations, infos = self.reset()
            infos |= final_infos

        terminated = np.full(self.num_envs, is_over and self.terminates)
        truncated = np.full(self.num_envs, is_over and not self.terminates)
        return observations, rewards[:, 0], terminated, truncated, infos

    def _reset_as_step(self) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Reset, and return the result as a step with no reward, as NEXT_STEP requires."""
        observations, infos = self.reset()
        rewards = np.zeros(self.num_envs)
        terminated = np.zeros(self.num_envs, bool)
        truncated = np.zeros(self.num_envs, bool)
        return observations, rewards, terminated, truncated, infos

    def render(self) -> Any:
        """Return a frame for each copy. A window shows only the first copy."""
        if self.render_mode in (None, "human"):
            return self._renderer.show(self.simulator)
        return tuple(
            self._renderer.show(self.simulator, batch_index=index) for index in range(self.num_envs)
        )

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Return a method's result or an attribute once for each copy, as Gymnasium does."""
        if name in ("reset", "step", "close"):
            raise InputError(
                f"All copies {name} together. Call {name}() on the vector environment."
            )

        # The frames, gains and powers differ from copy to copy.
        if name == "render":
            return self.render() or (None,) * self.num_envs
        if name in ("gains", "powers_w"):
            return tuple(getattr(self.view.batch, name).copy())

        # Anything else is the same for all copies.
        attribute_name = f"single_{name}" if name.endswith("_space") else name
        attribute = getattr(self, attribute_name)
        is_method = callable(attribute) and name not in OPTION_NAMES  # A reward can be a function.
        result = attribute(*args, **kwargs) if is_method else attribute
        return (result,) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set an option for all copies. `values` is one value, or the same value once per copy."""
        if name not in OPTION_NAMES:
            raise InputError(f"{name!r} cannot be set. {suggest(name, OPTION_NAMES)}")

        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs or any(value != values[0] for value in values):
            raise InputError(f"All copies share one {name}. Give one value.")
        setattr(self, name, values[0])

    def close_extras(self, **kwargs: Any) -> None:
        self._renderer.close()

    def _infos(self) -> dict[str, Any]:
        infos = {name: values[:, 0] for name, values in self.view.infos().items()}
        return self._with_masks(infos)

    def _with_masks(self, infos: dict[str, Any]) -> dict[str, Any]:
        """Return the infos with Gymnasium's `_name` masks, which are true for every copy."""
        masks = {f"_{name}": np.ones(self.num_envs, bool) for name in infos}
        return infos | masks


def with_time_limit(options: dict[str, Any]) -> dict[str, Any]:
    """Check an entry point's options, and return them with any time limit as `max_cycles`.

    Call this function directly from the entry point. It inspects the stack frame two levels up,
    which must be the entry point's caller.
    """
    options = dict(options)
    check_may_train_on(options.get("gains"), options.get("stream", "training"))

    caller_frame = sys._getframe(2)
    limit = _pop_time_limit(options, caller_frame)
    if limit not in _NO_TIME_LIMIT:
        chosen_length = _chosen_max_cycles(options)
        options["max_cycles"] = limit if chosen_length is None else min(limit, chosen_length)
    return options


def _pop_time_limit(options: dict[str, Any], caller: FrameType) -> int | None:
    """Return Gymnasium's `max_episode_steps`, and remove it from the options if it is there."""
    # `make_vec` passes the limit on as an option. `make` instead gives it to a `TimeLimit` wrapper,
    # which can only shorten an episode. To allow longer episodes, the limit must be read from the
    # local variables of `make`.
    make_locals = caller.f_locals if caller.f_code is gymnasium.make.__code__ else {}
    limit = options.pop("max_episode_steps", make_locals.get("max_episode_steps"))
    if limit is not None:
        return limit

    # Otherwise, use any limit in the spec. `make` looks the spec up by its registered id, or is
    # passed the spec of an earlier environment.
    return getattr(make_locals.get("env_spec"), "max_episode_steps", None)


def _chosen_max_cycles(options: Mapping[str, Any]) -> int | None:
    """Return the episode length that the options or their scenario set, or None for the default."""
    if options.get("max_cycles"):
        return options["max_cycles"]

    scenario = scenario_for(options.get("scenario"), options.get("gains"))
    is_default = scenario.max_cycles == Scenario.model_fields["max_cycles"].default
    return None if is_default else scenario.max_cycles
