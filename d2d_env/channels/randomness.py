"""Random numbers addressed by seed, drop, purpose and slot.

Each number is a hash of its address (the SplitMix64 generator). So drop i of a seed is the same
in any batch and on any number of threads, and a new option never shifts another's numbers.
"""

import functools
import math
import os
import zlib
from typing import Any

import numpy as np
from scipy.special import ndtri

from d2d_env.errors import InputError, check_count, suggest
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import fused, kernel, subroutine
from d2d_env.jit.threads import run_over_drops
from d2d_env.jit.vector_math import between_0_and_1, log

STREAMS = ("training", "validation", "evaluation")


@subroutine
def _split(key: np.uint64, index: int) -> np.uint64:
    """Output number `index` of SplitMix64 started at `key`."""
    bits = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@fused
def uniform_at(address: np.uint64, index: int) -> float:
    """52 bits and a half: never 0 or 1, so logarithms and quantiles stay finite."""
    return between_0_and_1(_split(address, index) >> np.uint64(12))


@fused
def exponential_at(address: np.uint64, index: int) -> float:
    return -log(uniform_at(address, index))


@kernel
def _fill_addresses(key: np.uint64, drops: Array, purpose: int, slot: int, out: Array) -> None:
    for row in range(len(drops)):
        out[row] = _split(_split(_split(key, drops[row]), purpose), slot)


@kernel
def _fill(exponential: bool, addresses: Array, out: Array) -> None:
    for drop in range(len(out)):
        address = addresses[drop]
        for index in range(out.shape[1]):
            out[drop, index] = uniform_at(address, index)
        if exponential:
            for index in range(out.shape[1]):
                out[drop, index] = -log(out[drop, index])


class DropRandom:
    """The random numbers of some drops of one seed. `drops` holds their numbers.

    The same `purpose` and `slot` give the same numbers again. Results are (n_drops, *shape).
    """

    def __init__(self, key: np.uint64, drops: Array) -> None:
        self.key = key
        self.drops = drops
        self.n_drops = len(drops)

    def uniform(self, purpose: str, shape: tuple[int, ...] = (), slot: int = 0) -> Array:
        """Uniform on (0, 1)."""
        return self._draw(purpose, shape, slot, exponential=False)

    def exponential(self, purpose: str, shape: tuple[int, ...] = (), slot: int = 0) -> Array:
        """Exponential with mean 1."""
        return self._draw(purpose, shape, slot, exponential=True)

    def normal(self, purpose: str, shape: tuple[int, ...] = (), slot: int = 0) -> Array:
        """Standard normal."""
        return ndtri(self.uniform(purpose, shape, slot))

    def addresses(self, purpose: str, slot: int = 0) -> Array:
        """One for each drop, for a kernel to draw from with `uniform_at`."""
        addresses = np.empty(self.n_drops, np.uint64)
        _fill_addresses(self.key, self.drops, zlib.crc32(purpose.encode()), slot, addresses)
        return addresses

    def _draw(self, purpose: str, shape: tuple[int, ...], slot: int, exponential: bool) -> Array:
        out = np.empty((self.n_drops, math.prod(shape)))
        run_over_drops(_fill, out.shape[1], (exponential,), self.addresses(purpose, slot), out)
        return out.reshape(self.n_drops, *shape)


@functools.lru_cache(maxsize=256)
def _key_of(entropy: int | None, spawn_key: tuple[int, ...]) -> np.uint64:
    return np.random.SeedSequence(entropy, spawn_key=spawn_key).generate_state(1, np.uint64)[0]


# How many times each ancestor had forked when it made the next, and last, this process's count.
_forks = [0]


def _count_fork() -> None:
    _forks[-1] += 1


@functools.cache
def _start_counting_forks() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_count_fork, after_in_child=lambda: _forks.append(0))


def _forks_so_far() -> tuple[int, ...]:
    _start_counting_forks()  # Not at the import, which must change nothing.
    return tuple(_forks)


class DropStream:
    """Hands out the drops of a seed in order.

    Copies must not replay each other's drops, since libraries pickle or fork one environment into
    many workers. Unseeded, a copy takes new entropy. Seeded, each pickled or forked copy branches
    off in a repeatable way, and only `deepcopy` gives an exact twin.
    """

    def __init__(self, stream: str) -> None:
        if stream not in STREAMS:
            raise InputError(f"Unknown stream {stream!r}. {suggest(stream, STREAMS)}")
        self.name = stream
        self._seed: int | None = None
        self._branch: tuple[int, ...] = ()
        self._n_copies = 0
        self._entropy: int | None = None
        self._process = 0
        self._next_drop = 0
        self._forks = _forks_so_far()

    def take(
        self, n_drops: int, seed: int | None, first_drop: int | None = None, n_copies: int = 1
    ) -> DropRandom:
        """The next drops, each `n_copies` times. A seed starts again, at 0 or `first_drop`."""
        if first_drop is not None:
            first_drop = check_count("first_drop", first_drop, minimum=0)
        self._branch_if_forked()
        if seed is not None:
            self._seed = self._entropy = check_count("seed", seed, minimum=0)
            self._branch, self._n_copies, self._next_drop = (), 0, 0
            self._forks = _forks_so_far()
        elif self._seed is None and self._process != os.getpid():
            self._entropy, self._process = int.from_bytes(os.urandom(16)), os.getpid()
        first_drop = self._next_drop if first_drop is None else first_drop
        self._next_drop = first_drop + n_drops
        key = _key_of(self._entropy, (STREAMS.index(self.name), *self._branch))
        return DropRandom(key, np.arange(first_drop, self._next_drop).repeat(n_copies))

    def _branch_if_forked(self) -> None:
        if len(_forks) > len(self._forks):
            first, *later = _forks[len(self._forks) - 1 : -1]
            # Counted from the seeding, so earlier forks change nothing. No pickled copy has a 0.
            self._branch += (0, first - self._forks[-1], *later)
            self._forks = _forks_so_far()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _forks=_forks_so_far())

    def __getstate__(self) -> dict[str, Any]:
        self._branch_if_forked()
        self._n_copies += 1
        branch = (*self._branch, self._n_copies)
        return {**vars(self), "_branch": branch, "_n_copies": 0, "_process": 0}

    def __deepcopy__(self, memo: dict[int, Any]) -> "DropStream":
        twin = DropStream(self.name)
        vars(twin).update(vars(self), _process=0)
        return twin
