"""What differs by task: tables that `register_benchmark` fills, and steps of the solvers."""

from collections.abc import Callable
from typing import Concatenate, Generic, ParamSpec, TypeVar

from d2d_env import InputError, Scenario

Entry = TypeVar("Entry")
Arguments = ParamSpec("Arguments")


class ByTask(dict[str, Entry]):
    def __missing__(self, task: str) -> Entry:
        raise InputError(
            f"d2d_baselines cannot score or train the task {task!r}. Register a Benchmark for it, "
            "as docs/architecture.md describes."
        )


class TaskDispatch(Generic[Arguments, Entry]):
    """Decorates a function of a scenario, which a task may replace with its own.

    It works as `functools.singledispatch` does, on the scenario's task.
    """

    def __init__(self, of_the_game: Callable[Concatenate[Scenario, Arguments], Entry]) -> None:
        self._of_the_game = of_the_game
        self._by_task: dict[str, Callable[Concatenate[Scenario, Arguments], Entry]] = {}

    def register(
        self, task: str, function: Callable[Concatenate[Scenario, Arguments], Entry]
    ) -> None:
        self._by_task[task] = function

    def __call__(
        self, scenario: Scenario, /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Entry:
        return self._by_task.get(scenario.task, self._of_the_game)(scenario, *args, **kwargs)
