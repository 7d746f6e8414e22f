"""Each task's `Contest` by the task's name. The folders in tasks/ fill this when imported."""

from typing import TYPE_CHECKING

from d2d_env import InputError

if TYPE_CHECKING:
    from d2d_baselines.tasks.contest import Contest

CONTESTS: dict[str, "Contest"] = {}


def contest_of(task: str) -> "Contest":
    if task not in CONTESTS:
        raise InputError(
            f"d2d_baselines cannot score or train the task {task!r}. Register a Contest for it, "
            "as docs/architecture.md describes."
        )
    return CONTESTS[task]


def rule_names() -> list[str]:
    """Of every task."""
    return list(dict.fromkeys(name for each in CONTESTS.values() for name in each.rules))


def method_names() -> list[str]:
    """The centralised methods of every task."""
    return list(dict.fromkeys(name for each in CONTESTS.values() for name in each.judge.methods))
