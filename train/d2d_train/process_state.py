"""Context managers that restore process-wide state: thread counts and global random generators."""

import contextlib
import random
from collections.abc import Iterator

import numpy as np
import torch
from threadpoolctl import threadpool_limits


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Limit torch and the native thread pools to one thread, until the block ends.

    More threads would reorder sums, and the weights would then depend on the number of cores.
    """
    n_threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(limits=1):
            yield
    finally:
        torch.set_num_threads(n_threads)


@contextlib.contextmanager
def restoring_global_generators() -> Iterator[None]:
    """Restore the global generators of Python, NumPy and torch when the block ends.

    Stable-Baselines3 seeds all three, and draws from them.
    """
    python_state = random.getstate()
    numpy_state = np.random.get_state(legacy=False)  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
