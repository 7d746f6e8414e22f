"""An environment's options as attributes. Setting an option either takes effect or raises.

Each option is a descriptor, which reads from and writes to the environment's simulator.

A wrapper does not raise, since a user's subclass may use an option's name for another purpose. If
the simulator rejects a value, the wrapper warns, and stores the value as an ordinary attribute.
"""

from typing import Any

from d2d_env.errors import InputError, warn
from d2d_env.game.options import Options
from d2d_env.game.simulator import Simulator

# These options can be changed after an environment is made.
OPTION_NAMES = tuple(Options.__dataclass_fields__)
# These options can be set only when the environment is made.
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
    """An attribute that forwards to the field of the same name in the simulator's `Options`."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:  # The attribute was read from the class.
            return self
        return self._read(env)

    def __set__(self, env: Any, value: Any) -> None:
        try:
            self._change(env, value)
        except InputError as error:
            if not env.is_wrapper:
                raise
            warn(f"{self._name} stays on the wrapper, and the environment ignores it. {error}")
            vars(env)[self._name] = value
        else:
            # Remove any value that a wrapper stored earlier, since it would hide the new value.
            vars(env).pop(self._name, None)

    def _read(self, env: Any) -> Any:
        return self._stored_value_or_default(env, getattr(env.simulator.options, self._name))

    def _change(self, env: Any, value: Any) -> None:
        env.simulator.change(**{self._name: value})

    def _stored_value_or_default(self, env: Any, default: Any) -> Any:
        """Return the value stored on `env` under this name, if any, or else `default`."""
        return vars(env).get(self._name, default)


class _MaxCycles(_Option):
    """The length of an episode. It comes from the scenario unless the option is set."""

    def _read(self, env: Any) -> Any:
        return env.simulator.options.episode_length(env.scenario)


class FixedOption(_Option):
    """An option that cannot be set once the environment is made."""

    def _read(self, env: Any) -> Any:
        if self._name not in vars(env):
            # On a wrapper, this error triggers `__getattr__`, which asks the wrapped environment.
            raise AttributeError(self._name)
        return vars(env)[self._name]

    def _change(self, env: Any, value: Any) -> None:
        raise InputError(f"{self._name} is fixed. Pass it as the environment is made.")


class _ActionOption(FixedOption):
    """A fixed option that is read from the simulator's `ActionOptions`."""

    def _read(self, env: Any) -> Any:
        return self._stored_value_or_default(env, getattr(env.simulator.action_options, self._name))


class _VersionNumber(FixedOption):
    """The fixed option `version`, which is read from the simulator's `Version`."""

    def _read(self, env: Any) -> Any:
        return self._stored_value_or_default(env, env.simulator.version.number)


class Adjustable:
    """A base class that exposes the options of an environment or wrapper as attributes."""

    simulator: Simulator
    is_wrapper = False

    scenario: Any = _Option()
    max_cycles: Any = _MaxCycles()
    reward: Any = _Option()
    qos_penalty: Any = _Option()
    objective: Any = _Option()
    cellular_weight: Any = _Option()

    observe: Any = FixedOption()
    gains: Any = FixedOption()
    positions: Any = FixedOption()
    stream: Any = FixedOption()
    pad: Any = FixedOption()
    guard: Any = _ActionOption()
    levels: Any = _ActionOption()
    version: Any = _VersionNumber()

    @property
    def neighbours(self) -> int:
        """The number of neighbours that report to a UE. It is fixed, as the spaces depend on it."""
        return self.simulator.observation_options.neighbours

    @property
    def terminates(self) -> bool:
        """Whether the last step is a deadline, which terminates the episode."""
        return self.simulator.task.has_deadline
