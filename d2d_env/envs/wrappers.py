"""Wrappers of the parallel environment: actions in watts, and the turn-by-turn (AEC) form."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper, OrderEnforcingWrapper
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from d2d_env.envs.adjustable import Adjustable
from d2d_env.errors import InputError
from d2d_env.game.action_checks import check_action, check_action_keys
from d2d_env.game.actions import power_to_action
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.scenario.radio import radio_of
from d2d_env.scenario.roles import role_of


class _Forwarding(Adjustable):
    """A mixin for a PettingZoo wrapper, so that setting an option reaches the simulator.

    List this mixin first among the base classes. PettingZoo's base class then forwards reads of all
    other attributes to the wrapped `env`.
    """

    is_wrapper = True

    def __getattr__(self, name: str) -> Any:
        # During unpickling, `env` is not set yet, and forwarding its lookup would recurse forever.
        if name == "env":
            raise AttributeError(name)
        return super().__getattr__(name)  # type: ignore[misc]


class ActionsInWatts(_Forwarding, BaseParallelWrapper):
    """A wrapper whose actions are each channel's power in watts.

    If a UE's total power exceeds its cap, its powers are scaled down to fit.

    Args:
        env: A `parallel_env` with continuous actions. Once it is wrapped, an action has shape
            (channels,), and runs from 0 W to the cap.
    """

    def __init__(self, env: ParallelEnv) -> None:
        super().__init__(env)
        self.simulator = env.unwrapped.simulator
        if self.simulator.action_options.levels is not None:
            raise InputError(
                "ActionsInWatts takes any power, so leave out levels, or this wrapper."
            )
        if self.simulator.version.number:
            raise InputError(
                "ActionsInWatts sets each power outright, and version 1 moves it in steps. Wrap "
                'version 0, which has reward="scaled" too.'
            )

        self._all_agents = list(env.possible_agents)
        caps_w = radio_of(env.unwrapped.scenario).max_power_w.tolist()
        self.action_spaces = {
            agent: Box(0.0, cap_w, env.action_space(agent).shape, np.float32)
            for agent, cap_w in zip(self._all_agents, caps_w, strict=True)
        }

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def step(self, actions: Mapping[str, ArrayLike]) -> Any:
        self.simulator.check_running()
        check_action_keys(actions, required=self._all_agents, allowed=self._all_agents)

        # The caps are read at each step, since a curriculum may change them.
        caps_w = self.simulator.task.radio.max_power_w
        converted = {
            agent: self._from_watts(agent, actions[agent], cap_w)
            for agent, cap_w in zip(self._all_agents, caps_w, strict=True)
        }
        return self.env.step(converted)

    def _from_watts(self, agent: str, action_w: ArrayLike, cap_w: float) -> Array:
        """Check one agent's powers, and return the action in [-1, 1] that sends them."""
        # Convert to floats first, or `check_action` would mistake integers for discrete actions.
        float_action_w = as_real_array(action_w, f"the action of {agent}")
        powers_w = check_action(agent, float_action_w, self.action_spaces[agent].shape[0])

        # A cellular UE's padding must not count against its cap, but `power_to_action` caps the sum
        # over the last axis. So copy the real power into every entry, and make the shape (n, 1).
        if role_of(agent) == "cellular":
            powers_w = np.full_like(powers_w, powers_w[0])[:, None]

        # Zero any power that the task forbids, so that it does not count against the cap either.
        allowed_w = self.simulator.task.confine(powers_w, 0.0)
        return power_to_action(allowed_w, cap_w).ravel()


class OrderedEnv(_Forwarding, OrderEnforcingWrapper):
    """PettingZoo's `OrderEnforcingWrapper`, extended so that options can be set through it.

    The original class would store a new value on the wrapper, where the environment ignores it.
    """

    # In an AEC environment, `observe` is a method. The option of that name must not hide it.
    observe = OrderEnforcingWrapper.observe

    def __str__(self) -> str:
        return str(self.env)


class D2DAECEnv(Adjustable, parallel_to_aec_wrapper):
    """The turn-by-turn (AEC) form. Actions take effect together, once the last agent has chosen."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.simulator = env.simulator

    def step(self, action: Any) -> None:
        # There are no agents before the first reset or after the last step, and the check raises.
        if not getattr(self, "agents", None):
            self.env.simulator.check_running()

        agent = self.agent_selection
        is_done = self.truncations[agent] or self.terminations[agent]
        if not is_done:
            # Reject a bad action now. The parallel step would only notice on the last agent's turn.
            action = self.env.check_action(agent, action)
        super().step(action)

    def observe(self, agent: str) -> Any:
        # `super()` would find the option `observe` instead of PettingZoo's method.
        return parallel_to_aec_wrapper.observe(self, agent).copy()

    def __getattr__(self, name: str) -> Any:
        if name in ("np_random", "gains", "powers_w", "positions"):
            return getattr(self.env, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
