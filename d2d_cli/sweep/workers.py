"""The workers that run a sweep's jobs: local processes, or a Dask cluster.

Both are used through a `concurrent.futures.Executor`, and each worker uses only one thread.

On a cluster:

- A worker whose source code or shipped agents differ from ours is refused.
- A worker that trains needs the package's `train` extra.
- These are sent through the scheduler: trained folders, Stable-Baselines3 models, the files of a
  `mix`, a user's code with the local modules that it imports, and the results. Data files that the
  user's code reads are not sent.
- Dask reruns the job of a worker that dies.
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
from typing import TYPE_CHECKING, Any

from d2d_cli.sweep.job_files import JobFiles
from d2d_env import InputError
from d2d_env.jit.threads import get_threads

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_TIMEOUT_S = 10


# Local processes


@contextlib.contextmanager
def local_workers(n_workers: int | None) -> Iterator[Executor]:
    """Yield an executor with a process for each worker, by default one for each core.

    If the block raises, as on Ctrl-C, the workers are killed instead of awaited.
    """
    executor = _SeparateProcesses(n_workers or get_threads())
    earlier_children = set(multiprocessing.active_children())
    try:
        yield executor
    except BaseException:
        executor.shutdown(wait=False, cancel_futures=True)
        for process in set(multiprocessing.active_children()) - earlier_children:
            process.kill()
        raise
    executor.shutdown()


class _SeparateProcesses(ThreadPoolExecutor):
    """A pool of threads, each of which hands its jobs to a process of its own.

    With one shared process pool, a single crash would fail every job.
    """

    def __init__(self, n_workers: int) -> None:
        super().__init__(n_workers)
        self._per_thread = threading.local()

    def submit(self, job: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        return super().submit(self._run_in_process, job, *args, **kwargs)

    def _run_in_process(self, job: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        """Run the job in this thread's process and return the result. Start a process if needed."""
        if not hasattr(self._per_thread, "pool"):
            self._per_thread.pool = ProcessPoolExecutor(
                max_workers=1,
                mp_context=multiprocessing.get_context("spawn"),
                initializer=_tie_to_parent,
            )

        try:
            return self._per_thread.pool.submit(job, *args, **kwargs).result()
        except BrokenExecutor:
            del self._per_thread.pool
            raise RuntimeError("its worker process died, perhaps for lack of memory") from None


def _tie_to_parent() -> None:
    """Make this worker ignore Ctrl-C, which its parent handles, and exit when the parent exits."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def exit_after_parent() -> None:
        if parent:
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_after_parent, daemon=True).start()


# A Dask cluster


@contextlib.contextmanager
def cluster_workers(address: str, job_files: JobFiles) -> Iterator[Executor]:
    """Yield an executor that sends each job, with the user's files, to a Dask scheduler."""
    with _connect(address) as client:
        _check_releases(client, job_files.release)
        yield _ExecutorWithFiles(client.get_executor(pure=False), job_files)


def _connect(address: str) -> "Client":
    """Return a client of the Dask scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs the extra "cluster". In a clone, run: pip install ".[cluster]"'
        ) from None

    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address it prints."
        ) from None


def _check_releases(client: "Client", our_release: str) -> None:
    """Raise if any of the cluster's workers has another release of d2d-env."""

    # Dask sends a nested function's code, and not just its name. So `find_release` runs even on a
    # worker that lacks this module.
    def find_release() -> str:
        return importlib.import_module("d2d_baselines.versions").release()

    # If `find_release` raises on a worker, that worker's answer is the exception.
    answers = client.run(find_release, on_error="return")
    for worker, answer in answers.items():
        if answer == our_release:
            continue
        installed = (
            f"d2d-env {answer}" if isinstance(answer, str) else "an earlier d2d-env, or none"
        )
        raise InputError(
            f"The worker at {worker} has {installed}, and this machine {our_release}. "
            "Install the same on every machine."
        )


class _ExecutorWithFiles(Executor):
    """An executor that puts the user's files in place on the worker before each job."""

    def __init__(self, executor: Executor, job_files: JobFiles) -> None:
        self._executor = executor
        self._job_files = job_files

    def submit(self, job: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        return self._executor.submit(self._job_files.run, job, *args, **kwargs)
