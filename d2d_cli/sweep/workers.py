"""Where jobs run. Both kinds of worker are a `concurrent.futures.Executor`.

Each keeps to one thread. A Dask worker whose source or shipped agents differ is refused, and one
that trains needs the extra `train`. Trained folders, SB3 models, the files of a `mix` and results
travel through the scheduler. So does a user's code, with the local modules that it imports, but not
its data files. Dask reruns the job of a worker that dies.
"""

import contextlib
import importlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from typing import Any

from d2d_cli.sweep.job_files import JobFiles
from d2d_env import InputError
from d2d_env.jit.threads import get_threads

_CONNECT_TIMEOUT_S = 10


def _tie_to_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def watch() -> None:
        if parent:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class _SeparateProcesses(ThreadPoolExecutor):
    """A pool of one process for each thread. In one shared pool, a crash would fail every job."""

    def __init__(self, n_workers: int) -> None:
        super().__init__(n_workers)
        self._own = threading.local()

    def submit(self, job: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future:
        return super().submit(self._run, job, *arguments, **named)

    def _run(self, job: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        if not hasattr(self._own, "pool"):
            spawn = multiprocessing.get_context("spawn")
            self._own.pool = ProcessPoolExecutor(1, spawn, _tie_to_parent)
        try:
            return self._own.pool.submit(job, *arguments, **named).result()
        except BrokenExecutor:
            del self._own.pool
            raise RuntimeError("its worker process died, perhaps for lack of memory") from None


@contextlib.contextmanager
def local_workers(n_workers: int | None) -> Iterator[Executor]:
    executor = _SeparateProcesses(n_workers or get_threads())
    others = set(multiprocessing.active_children())
    try:
        yield executor
    except BaseException:
        executor.shutdown(wait=False, cancel_futures=True)
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        raise
    executor.shutdown()


class _WithFiles(Executor):
    def __init__(self, executor: Executor, job_files: JobFiles) -> None:
        self._executor, self._job_files = executor, job_files

    def submit(self, job: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future:
        return self._executor.submit(self._job_files.run, job, *arguments, **named)


@contextlib.contextmanager
def cluster_workers(address: str, job_files: JobFiles) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs the extra "cluster". In a clone, run: pip install ".[cluster]"'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address it prints."
        ) from None
    with client:
        for worker, theirs in client.run(
            lambda: importlib.import_module("d2d_baselines.versions").release(), on_error="return"
        ).items():
            if theirs != job_files.release:
                found = (
                    f"d2d-env {theirs}"
                    if isinstance(theirs, str)
                    else "an earlier d2d-env, or none"
                )
                raise InputError(
                    f"The worker at {worker} has {found}, and this machine {job_files.release}. "
                    "Install the same on every machine."
                )
        yield _WithFiles(client.get_executor(pure=False), job_files)
