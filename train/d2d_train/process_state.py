"""Borrowing what belongs to the whole process, and giving it back."""

import contextlib
import random
from collections.abc import Iterator

import numpy as np
import torch
from threadpoolctl import threadpool_limits


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Keep to one thread. More would reorder sums, so weights would depend on the core count."""
    n_threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(n_threads)


@contextlib.contextmanager
def same_random_numbers_afterwards() -> Iterator[None]:
    """Restore the global generators, which Stable-Baselines3 seeds and draws from."""
    of_python = random.getstate()
    of_numpy = np.random.get_state(legacy=False)  # noqa: NPY002
    try:
        with torch.random.fork_rng([]):
            yield
    finally:
        random.setstate(of_python)
        np.random.set_state(of_numpy)  # noqa: NPY002
