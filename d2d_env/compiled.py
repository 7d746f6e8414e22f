"""How kernels are compiled, cached and spread over threads.

Kernels release the GIL and run on a plain thread pool. Numba's own thread pools abort, depending
on the backend, after a fork or when two threads call at once, and RL libraries do both.
"""

import functools
import hashlib
import itertools
import os
import sys
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from d2d_env.errors import check_count

Function = TypeVar("Function", bound=Callable[..., Any])

# Below this many multiply-adds, waking a thread costs more than it saves.
_MIN_WORK_FOR_THREADS = 100_000
_PARTS_PER_THREAD = 6
_source_digests: dict[str, str] = {}
_n_threads: int = numba.config.NUMBA_NUM_THREADS


def kernel(function: Function, **options: Any) -> Function:
    """Compile with Numba on first use, cached on disk, with strict IEEE arithmetic."""
    # Numba's cache misses edits to kernels called from other files. It keys on this name.
    function.__qualname__ += f"_{_digest_of_sources(function)}"
    compile_with = functools.partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        return cast(Function, compile_with(cache=True)(function))
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        return cast(Function, compile_with(cache=False)(function))


def uncounted(function: Function, **options: Any) -> Function:
    """A kernel that neither makes nor returns arrays, and so keeps no reference counts.

    The counts are atomic, and threads that share an array would queue for them.
    """
    return kernel(function, _nrt=False, **options)


def inlined(function: Function) -> Function:
    """An uncounted kernel that is compiled into its callers."""
    return uncounted(function, forceinline=True)


def fused(function: Function) -> Function:
    """An inlined kernel whose multiply-adds may round once instead of twice."""
    return uncounted(function, forceinline=True, fastmath={"contract"})


def _digest_of_sources(function: Callable[..., Any]) -> str:
    """A hash of the function's file and of every file whose kernels that file imports."""
    if function.__module__ not in _source_digests:
        imported = {
            _source_digests.get(value.py_func.__module__, "")
            for value in function.__globals__.values()
            if numba.extending.is_jitted(value)
        }
        text = Path(function.__code__.co_filename).read_bytes() + "".join(sorted(imported)).encode()
        _source_digests[function.__module__] = hashlib.sha256(text).hexdigest()[:8]
    return _source_digests[function.__module__]


class _CompileNotice(event.Listener):
    shown = False

    def on_start(self, started: Any) -> None:
        if not self.shown and started.data["dispatcher"].py_func.__module__ in _source_digests:
            self.shown = True
            print("d2d-env: compiling the simulator; later runs reuse it.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def set_threads(n_threads: int) -> None:
    """Set how many threads the simulator uses. Results do not depend on it."""
    global _n_threads
    _n_threads = check_count("n_threads", n_threads)


def get_threads() -> int:
    return _n_threads


@functools.lru_cache(maxsize=1)
def _pool(n_workers: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(n_workers, thread_name_prefix="d2d-env")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_over_drops(
    range_kernel: Callable[..., None], n_drops: int, work_per_drop: int, *arguments: Any
) -> None:
    """Call `range_kernel(start, stop, *arguments)` so as to cover all drops, on threads if it pays.

    `work_per_drop` is a rough count of multiply-adds.
    """
    if n_drops == 1 or _n_threads == 1 or n_drops * work_per_drop < _MIN_WORK_FOR_THREADS:
        range_kernel(0, n_drops, *arguments)
        return
    # Threads take small parts as they come, so one that wakes late holds nobody up.
    n_parts = min(n_drops, _PARTS_PER_THREAD * _n_threads)
    parts = deque(itertools.pairwise(n_drops * part // n_parts for part in range(n_parts + 1)))

    def work() -> None:
        while True:
            try:
                start, stop = parts.popleft()
            except IndexError:
                return
            range_kernel(start, stop, *arguments)

    n_helpers = min(_n_threads - 1, n_drops * work_per_drop // _MIN_WORK_FOR_THREADS)
    helpers = [_pool(_n_threads - 1).submit(work) for _ in range(n_helpers)]
    try:
        work()
    finally:
        parts.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()


@inlined
def indices(start: int, stop: int) -> range:
    """`range`, unsigned, which spares each array access its check for a negative index."""
    return range(np.uint64(start), np.uint64(stop))
