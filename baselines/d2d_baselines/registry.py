"""Two ways to look up what differs from task to task: a table, and a dispatched function."""

from collections.abc import Callable
from typing import Concatenate, Generic, ParamSpec, TypeVar

from d2d_env import InputError, Scenario

Entry = TypeVar("Entry")
Returned = TypeVar("Returned")
Arguments = ParamSpec("Arguments")


class ByTask(dict[str, Entry]):
    """A table with one entry for each task's name, which `register_benchmark` fills."""

    def __missing__(self, task: str) -> Entry:
        raise InputError(
            f"d2d_baselines cannot score or train the task {task!r}. Register a Benchmark for it, "
            "as docs/architecture.md describes."
        )


class TaskDispatch(Generic[Arguments, Returned]):
    """A decorator for a function of a scenario, which a task may replace with its own.

    It works as `functools.singledispatch` does, but on the scenario's task. The decorated function
    serves the game, and any task that has registered no replacement.
    """

    def __init__(self, default: Callable[Concatenate[Scenario, Arguments], Returned]) -> None:
        self._default = default
        self._by_task: dict[str, Callable[Concatenate[Scenario, Arguments], Returned]] = {}

    def register(
        self, task: str, function: Callable[Concatenate[Scenario, Arguments], Returned]
    ) -> None:
        """Make `function` the replacement for scenarios of this task."""
        self._by_task[task] = function

    def __call__(
        self, scenario: Scenario, /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Returned:
        function = self._by_task.get(scenario.task, self._default)
        return function(scenario, *args, **kwargs)
