"""Two ways to look up task-specific behaviour: a table, and a function that dispatches by task."""

from collections.abc import Callable
from typing import Concatenate, Generic, ParamSpec, TypeVar

from d2d_env import InputError, Scenario

Entry = TypeVar("Entry")
Returned = TypeVar("Returned")
Arguments = ParamSpec("Arguments")


class ByTask(dict[str, Entry]):
    """A dict keyed by task name. `register_benchmark` adds the entries."""

    def __missing__(self, task: str) -> Entry:
        raise InputError(
            f"d2d_baselines cannot score or train the task {task!r}. Register a Benchmark for it, "
            "as docs/architecture.md describes."
        )


class TaskDispatch(Generic[Arguments, Returned]):
    """A decorator that lets each task replace a function whose first argument is a scenario.

    It works like `functools.singledispatch`, but dispatches on `scenario.task`. The decorated
    function is the default, used for the game and for any task that registers no replacement.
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
