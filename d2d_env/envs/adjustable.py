"""`Adjustable`: an environment's options as attributes that act when they are set."""

from typing import Any

from d2d_env.errors import warn
from d2d_env.game.simulator import Options, Simulator


class _Option:
    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        return self if env is None else getattr(env.simulator.options, self._name)

    def __set__(self, env: Any, value: Any) -> None:
        env.simulator.change(**{self._name: value})


class Adjustable:
    simulator: Simulator
    scenario: Any = _Option()
    max_cycles: Any = _Option()
    reward: Any = _Option()
    qos_penalty: Any = _Option()
    objective: Any = _Option()
    cellular_weight: Any = _Option()

    @property
    def neighbours(self) -> int:
        """Fixed, as the spaces depend on it."""
        return self.simulator.observation_options.neighbours

    @property
    def observe(self) -> Any:
        """Absent unless it was set, since having an `observe` marks PettingZoo's AEC form."""
        if "observe" not in vars(self):
            raise AttributeError("observe")
        return vars(self)["observe"]

    @observe.setter
    def observe(self, value: Any) -> None:
        warn("Setting observe has no effect, as the spaces are fixed. Pass observe= at the start.")
        vars(self)["observe"] = value

    @property
    def terminates(self) -> bool:
        """Whether the last step is a deadline, and so a termination."""
        return self.simulator.task.has_deadline


OPTION_NAMES = tuple(Options.__dataclass_fields__)
