"""Counts how often this process and its ancestors have forked, so that each child is told apart."""

import functools
import os

# This has one count for each ancestor, oldest first, and last for this process. An ancestor's count
# stopped when it forked the next in line. So a list that has grown shows that we are in a child.
_fork_counts = [0]


def fork_counts() -> tuple[int, ...]:
    """Return how often each ancestor had forked, oldest first, and then this process's count."""
    _start_counting()  # This waits for the first call, since an import must have no side effects.
    return tuple(_fork_counts)


def forks_since(earlier_counts: tuple[int, ...]) -> tuple[int, ...]:
    """Return the line of descent from the process that took `earlier_counts` to this process.

    (2, 1) is the first child of the second child that was forked after the counts were taken. In
    the process that took them, the result is empty.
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
