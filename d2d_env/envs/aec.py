"""The turn-by-turn (AEC) form. Actions take effect together, once the last agent has chosen."""

from typing import Any

from pettingzoo.utils import OrderEnforcingWrapper
from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from d2d_env.envs.adjustable import Adjustable


class OrderedEnv(Adjustable, OrderEnforcingWrapper):
    """PettingZoo's wrapper would keep an option that is set on it to itself."""

    is_wrapper, observe = True, OrderEnforcingWrapper.observe

    def __getattr__(self, name: str) -> Any:
        if name == "env":  # Asked for while unpickling, before there is anything to forward to.
            raise AttributeError(name)
        return super().__getattr__(name)

    def __str__(self) -> str:
        return str(self.env)


class D2DAECEnv(Adjustable, parallel_to_aec_wrapper):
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
