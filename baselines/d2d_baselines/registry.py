"""`ByTask`: a table with an entry for each task. `register_benchmark` fills every such table."""

from typing import TypeVar

from d2d_env import InputError

Entry = TypeVar("Entry")


class ByTask(dict[str, Entry]):
    def __missing__(self, task: str) -> Entry:
        raise InputError(
            f"d2d_baselines cannot score or train the task {task!r}. Register a Benchmark for it, "
            "as docs/architecture.md describes."
        )
