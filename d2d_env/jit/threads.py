"""Spreads the drops of a batch over several threads.

Kernels release the GIL and run on a plain thread pool. Depending on the backend, Numba's own thread
pools abort after a fork or when two threads call them at once, and RL libraries do both.
"""

import contextlib
import functools
import itertools
import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba

from d2d_env.errors import check_count

# Below this many multiply-adds, waking a thread costs more than it saves.
_MIN_WORK_FOR_THREADS = 100_000
# A batch is split into this many parts per thread. Each thread takes a part whenever it is free, so
# a thread that wakes late does not delay the batch.
_PARTS_PER_THREAD = 6

_n_threads: int = numba.config.NUMBA_NUM_THREADS


def get_threads() -> int:
    return _n_threads


def set_threads(n_threads: int) -> None:
    """Set how many threads the simulator uses. Results do not depend on it.

    Args:
        n_threads: 1 or more. The default is Numba's: one for each core.
    """
    global _n_threads
    _n_threads = check_count("n_threads", n_threads)


def run_over_drops(
    function: Callable[..., None], work_per_drop: int, shared: tuple, *per_drop: Any
) -> None:
    """Call `function(*shared, *per_drop)`, in parts on several threads if that is quicker.

    The first axis of each array in `per_drop` is the drop. `work_per_drop` is a rough count of the
    multiply-adds for one drop.
    """
    n_drops = len(per_drop[0])
    if n_drops == 1 or _n_threads == 1 or n_drops * work_per_drop < _MIN_WORK_FOR_THREADS:
        function(*shared, *per_drop)
        return

    parts = _split_drops(per_drop, n_parts=min(n_drops, _PARTS_PER_THREAD * _n_threads))
    n_workers = min(_n_threads - 1, n_drops * work_per_drop // _MIN_WORK_FOR_THREADS)
    _run_parts(function, shared, parts, n_workers)


def _split_drops(arrays: tuple[Any, ...], n_parts: int) -> deque[list[Any]]:
    """Return a queue of parts, each of which holds the same range of drops from every array."""
    n_drops = len(arrays[0])
    bounds = [n_drops * part // n_parts for part in range(n_parts + 1)]
    parts: deque[list[Any]] = deque()
    for start, stop in itertools.pairwise(bounds):
        parts.append([array[start:stop] for array in arrays])
    return parts


def _run_parts(
    function: Callable[..., None], shared: tuple, parts: deque[list[Any]], n_workers: int
) -> None:
    """Call `function(*shared, *part)` for each part, on this thread and on `n_workers` more."""

    def work_until_done() -> None:
        while True:
            try:
                part = parts.popleft()
            except IndexError:
                return
            function(*shared, *part)

    futures = []
    with contextlib.suppress(RuntimeError):  # A pool raises this once the main thread has ended.
        for _ in range(n_workers):
            pool = _pool(_n_threads - 1, os.getpid())
            futures.append(pool.submit(work_until_done))

    try:
        work_until_done()
    finally:
        parts.clear()  # After an error, this stops the workers from taking more parts.
        for future in futures:
            has_started = not future.cancel()
            if has_started:
                future.result()


@functools.lru_cache(maxsize=1)
def _pool(n_workers: int, process_id: int) -> ThreadPoolExecutor:
    """Return this process's pool.

    `process_id` is only a cache key. A fork copies no threads, so a child needs a new pool.
    """
    return ThreadPoolExecutor(n_workers, thread_name_prefix="d2d-env")
