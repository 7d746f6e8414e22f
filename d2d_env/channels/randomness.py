"""Random numbers addressed by seed, drop, purpose and slot.

Each number is a hash of its address (the SplitMix64 generator). So drop i of a seed is the same
in any batch and on any number of threads, and a new option never shifts another's numbers.
"""

import math
import os
import zlib
from typing import Any

import numpy as np
from scipy.special import ndtri

from d2d_env.arrays import Array
from d2d_env.compiled import kernel, run_over_drops
from d2d_env.errors import InputError, check_count, suggest

STREAMS = ("training", "validation", "evaluation")


@kernel
def _split(key: np.uint64, index: int) -> np.uint64:
    """Output number `index` of SplitMix64 started at `key`."""
    bits = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _fill_uniform(
    start: int, stop: int, key: np.uint64, first_drop: int, purpose: int, slot: int, out: Array
) -> None:
    for drop in range(start, stop):
        address = _split(_split(_split(key, first_drop + drop), purpose), slot)
        for index in range(out.shape[1]):
            # 52 bits and a half: never 0 or 1, so logarithms and quantiles stay finite.
            out[drop, index] = (np.int64(_split(address, index) >> np.uint64(12)) + 0.5) * 2.0**-52


class DropRandom:
    """The random numbers of a run of consecutive drops.

    The same `purpose` and `slot` give the same numbers again. Results are (n_drops, *shape).
    """

    def __init__(self, key: np.uint64, first_drop: int, n_drops: int) -> None:
        self._key = key
        self.first_drop = first_drop
        self.n_drops = n_drops

    def uniform(self, purpose: str, shape: tuple[int, ...] = (), slot: int = 0) -> Array:
        """Uniform on (0, 1)."""
        out = np.empty((self.n_drops, math.prod(shape)))
        address = (self._key, self.first_drop, zlib.crc32(purpose.encode()), slot)
        run_over_drops(_fill_uniform, self.n_drops, out.shape[1] // 2, *address, out)
        return out.reshape(self.n_drops, *shape)

    def normal(self, purpose: str, shape: tuple[int, ...] = (), slot: int = 0) -> Array:
        """Standard normal."""
        return ndtri(self.uniform(purpose, shape, slot))


class RepeatedDrops(DropRandom):
    """Each drop's numbers `n_repeats` times in a row, so that several copies play the same drop."""

    def __init__(self, drops: DropRandom, n_repeats: int) -> None:
        super().__init__(drops._key, drops.first_drop, drops.n_drops * n_repeats)
        self._drops = drops
        self._n_repeats = n_repeats

    def uniform(self, purpose: str, shape: tuple[int, ...] = (), slot: int = 0) -> Array:
        return np.repeat(self._drops.uniform(purpose, shape, slot), self._n_repeats, axis=0)


class DropStream:
    """Hands out the drops of a seed in order.

    Copies must not replay each other's drops, since libraries pickle or fork one environment into
    many workers. Unseeded, a copy takes new entropy. Seeded, each pickled copy branches off in a
    repeatable way, and only `deepcopy` gives an exact twin.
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

    def take(self, n_drops: int, seed: int | None, first_drop: int | None = None) -> DropRandom:
        """The next drops. A seed starts again from drop 0, or from `first_drop`."""
        if first_drop is not None:
            first_drop = check_count("first_drop", first_drop, minimum=0)
        if seed is not None:
            self._seed = self._entropy = check_count("seed", seed, minimum=0)
            self._branch, self._n_copies, self._next_drop = (), 0, 0
        elif self._seed is None and self._process != os.getpid():
            self._entropy, self._process = int.from_bytes(os.urandom(16)), os.getpid()
        first_drop = self._next_drop if first_drop is None else first_drop
        self._next_drop = first_drop + n_drops
        spawn_key = (STREAMS.index(self.name), *self._branch)
        sequence = np.random.SeedSequence(self._entropy, spawn_key=spawn_key)
        return DropRandom(sequence.generate_state(1, np.uint64)[0], first_drop, n_drops)

    def __getstate__(self) -> dict[str, Any]:
        self._n_copies += 1
        branch = (*self._branch, self._n_copies)
        return {**vars(self), "_branch": branch, "_n_copies": 0, "_process": 0}

    def __deepcopy__(self, memo: dict[int, Any]) -> "DropStream":
        twin = DropStream(self.name)
        vars(twin).update(vars(self), _process=0)
        return twin
