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
from d2d_env.game.actions import check_action, check_action_keys, power_to_action
from d2d_env.inputs.arrays import as_real_array
from d2d_env.scenario.radio import radio_of
from d2d_env.scenario.roles import role_of


class _Forwarding(Adjustable):
    """Stands before a PettingZoo wrapper, which forwards other attributes to its `env`."""

    is_wrapper = True

    def __getattr__(self, name: str) -> Any:
        if name == "env":  # Asked for while unpickling, before there is anything to forward to.
            raise AttributeError(name)
        return super().__getattr__(name)  # type: ignore[misc]


class ActionsInWatts(_Forwarding, BaseParallelWrapper):
    """Takes each channel's power in watts. Powers whose sum passes the cap are scaled down.

    Args:
        env: A `parallel_env` with continuous actions. An action then runs from 0 W to the cap,
            (channels,).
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
        caps_w = radio_of(env.unwrapped.scenario).max_power_w
        self._caps_w = dict(zip(env.possible_agents, caps_w.tolist(), strict=True))
        self.action_spaces = {
            agent: Box(0.0, cap_w, env.action_space(agent).shape, np.float32)
            for agent, cap_w in self._caps_w.items()
        }

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def step(self, actions: Mapping[str, ArrayLike]) -> Any:
        self.simulator.check_running()
        check_action_keys(actions, list(self._caps_w), list(self._caps_w))
        scaled = {}
        caps_w = self.simulator.task.radio.max_power_w  # A curriculum may change them.
        for agent, cap_w in zip(self._caps_w, caps_w, strict=True):
            given_w = as_real_array(actions[agent], f"the action of {agent}")  # Whole watts too.
            powers_w = check_action(agent, given_w, self.action_spaces[agent].shape[0])
            if role_of(agent) == "cellular":  # Padding must not count against the cap.
                powers_w = np.full_like(powers_w, powers_w[0])[:, None]
            # Nor must a power that the task does not let it send.
            powers_w = self.simulator.task.confine(powers_w, 0.0)
            scaled[agent] = power_to_action(powers_w, cap_w).ravel()
        return self.env.step(scaled)


class OrderedEnv(_Forwarding, OrderEnforcingWrapper):
    """PettingZoo's wrapper would keep an option that is set on it to itself."""

    observe = OrderEnforcingWrapper.observe

    def __str__(self) -> str:
        return str(self.env)


class D2DAECEnv(Adjustable, parallel_to_aec_wrapper):
    """Actions take effect together, once the last agent has chosen."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.simulator = env.simulator

    def step(self, action: Any) -> None:
        if not getattr(self, "agents", None):
            self.env.simulator.check_running()
        agent = self.agent_selection
        if not (self.truncations[agent] or self.terminations[agent]):
            # Refuse now. The parallel step would only notice on the last agent's turn.
            action = self.env.check_action(agent, action)
        super().step(action)

    def observe(self, agent: str) -> Any:
        return parallel_to_aec_wrapper.observe(self, agent).copy()

    def __getattr__(self, name: str) -> Any:
        if name in ("np_random", "gains", "powers_w", "positions"):
            return getattr(self.env, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
