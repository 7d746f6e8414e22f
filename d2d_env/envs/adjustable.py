"""`Adjustable`: an environment's options as attributes. Setting one acts, or says it cannot."""

from typing import Any

from d2d_env.errors import InputError, warn
from d2d_env.game.simulator import Options, Simulator

OPTION_NAMES = tuple(Options.__dataclass_fields__)
FIXED_NAMES = (
    "neighbours",
    "observe",
    "gains",
    "positions",
    "stream",
    "others",
    "index",
    "pad",
    "guard",
    "levels",
    "version",
)


class _Option:
    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return self
        return vars(env).get(self._name, getattr(env.simulator.options, self._name))

    def __set__(self, env: Any, value: Any) -> None:
        try:
            self._change(env, value)
            vars(env).pop(self._name, None)
        except InputError as error:
            if not env.is_wrapper:
                raise
            warn(f"{self._name} stays on the wrapper, and the environment ignores it. {error}")
            vars(env)[self._name] = value

    def _change(self, env: Any, value: Any) -> None:
        env.simulator.change(**{self._name: value})


class _MaxCycles(_Option):
    def __get__(self, env: Any, owner: type | None = None) -> Any:
        return self if env is None else env.simulator.options.steps_in(env.scenario)


class Fixed(_Option):
    """An argument that is read only at the start. A wrapper may use the name for its own ends."""

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is not None and self._name not in vars(env):
            raise AttributeError(self._name)  # A wrapper then asks what it wraps.
        return self if env is None else vars(env)[self._name]

    def _change(self, env: Any, value: Any) -> None:
        raise InputError(f"{self._name} is fixed. Pass it as the environment is made.")


class _ActionOption(Fixed):
    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return self
        return vars(env).get(self._name, getattr(env.simulator.action_options, self._name))


class _VersionNumber(Fixed):
    def __get__(self, env: Any, owner: type | None = None) -> Any:
        return self if env is None else vars(env).get(self._name, env.simulator.version.number)


class Adjustable:
    simulator: Simulator
    is_wrapper = False  # A user's subclass of a wrapper may use an option's name for its own ends.
    scenario: Any = _Option()
    max_cycles: Any = _MaxCycles()
    reward: Any = _Option()
    qos_penalty: Any = _Option()
    objective: Any = _Option()
    cellular_weight: Any = _Option()
    observe: Any = Fixed()
    gains: Any = Fixed()
    positions: Any = Fixed()
    stream: Any = Fixed()
    pad: Any = Fixed()
    guard: Any = _ActionOption()
    levels: Any = _ActionOption()
    version: Any = _VersionNumber()

    @property
    def neighbours(self) -> int:
        """Fixed, as the spaces depend on it."""
        return self.simulator.observation_options.neighbours

    @property
    def terminates(self) -> bool:
        """Whether the last step is a deadline, and so a termination."""
        return self.simulator.task.has_deadline
