"""Spreading a batch over threads.

Kernels release the GIL and run on a plain thread pool. Numba's own thread pools abort, depending
on the backend, after a fork or when two threads call at once, and RL libraries do both.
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


@functools.lru_cache(maxsize=1)
def _pool(n_workers: int, process_id: int) -> ThreadPoolExecutor:
    """Return this process's pool. A forked child needs its own, since threads are not copied."""
    return ThreadPoolExecutor(n_workers, thread_name_prefix="d2d-env")


def run_over_drops(
    function: Callable[..., None], work_per_drop: int, shared: tuple, *per_drop: Any
) -> None:
    """Call `function(*shared, *per_drop)`, in parts on several threads if that pays.

    The arrays in `per_drop` have the drops first. `work_per_drop` roughly counts multiply-adds.
    """
    n_drops = len(per_drop[0])
    if n_drops == 1 or _n_threads == 1 or n_drops * work_per_drop < _MIN_WORK_FOR_THREADS:
        return function(*shared + per_drop)
    # Threads take small parts as they come, so one that wakes late holds nobody up.
    n_parts = min(n_drops, _PARTS_PER_THREAD * _n_threads)
    ends = itertools.pairwise(n_drops * part // n_parts for part in range(n_parts + 1))
    parts = deque([array[start:stop] for array in per_drop] for start, stop in ends)

    def work() -> None:
        while True:
            try:
                part = parts.popleft()
            except IndexError:
                return
            function(*shared, *part)

    helpers = []
    with contextlib.suppress(RuntimeError):  # Once the main thread ends, pools refuse work.
        for _ in range(min(_n_threads - 1, n_drops * work_per_drop // _MIN_WORK_FOR_THREADS)):
            helpers.append(_pool(_n_threads - 1, os.getpid()).submit(work))
    try:
        work()
    finally:
        parts.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
