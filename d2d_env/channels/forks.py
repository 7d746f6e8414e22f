"""Counts the forks of this process and its ancestors, so that each child can be identified."""

import functools
import os

# How many times each process has forked: the ancestors, oldest first, and then this process. An
# ancestor's count is frozen at the fork that led to this process. Each child appends an entry, so
# if the list has grown since it was last read, this process is a child of the one that read it.
_fork_counts = [0]


def fork_counts() -> tuple[int, ...]:
    """Return the fork count of each ancestor, oldest first, and then the count of this process."""
    _start_counting()  # Counting starts here, since an import must have no side effects.
    return tuple(_fork_counts)


def forks_since(earlier_counts: tuple[int, ...]) -> tuple[int, ...]:
    """Return how this process descends from the process that recorded `earlier_counts`.

    For example, (2, 1) means the first child of the second child forked after the recording.
    The result is empty in the process that recorded the counts.
    """
    generation = len(earlier_counts)
    if len(_fork_counts) <= generation:
        return ()
    nth_child = _fork_counts[generation - 1] - earlier_counts[-1]
    later_descent = _fork_counts[generation:-1]
    return (nth_child, *later_descent)


@functools.cache
def _start_counting() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_count_fork, after_in_child=_start_own_count)


def _count_fork() -> None:
    _fork_counts[-1] += 1


def _start_own_count() -> None:
    _fork_counts.append(0)
