"""Random numbers addressed by seed, drop, purpose and slot.

Each number is a hash of its address (the SplitMix64 generator). So drop i of a seed is the same
in any batch and on any number of threads, and a new option never changes any other random numbers.

`DropStream` turns a seed into a key, and hands out the drops in order. For each batch it returns a
`DropRandom`, from which the channel models draw.
"""

import functools
import math
import os
import zlib
from typing import Any

import numpy as np
from scipy.special import ndtri

from d2d_env.channels.forks import fork_counts, forks_since
from d2d_env.errors import InputError, check_count, suggest
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import fused, kernel, subroutine
from d2d_env.jit.threads import run_over_drops
from d2d_env.jit.vector_math import between_0_and_1, log

STREAMS = ("training", "validation", "evaluation")
_ENTROPY_BYTES = 16
_FORK_MARK = 0  # In `DropStream._branch`, 0 marks a fork, and pickles are numbered from 1.


@subroutine
def _splitmix64(key: np.uint64, index: int) -> np.uint64:
    """Return output number `index` of the SplitMix64 generator that starts at `key`."""
    bits = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@fused
def uniform_at(address: np.uint64, index: int) -> float:
    """Return the `index`-th uniform random number at `address`.

    The number is never 0 or 1, so its logarithm and its normal quantile are finite.
    """
    top_52_bits = _splitmix64(address, index) >> np.uint64(12)
    return between_0_and_1(top_52_bits)


@fused
def exponential_at(address: np.uint64, index: int) -> float:
    """Return the `index`-th exponential random number at `address`. The mean is 1."""
    return -log(uniform_at(address, index))


@kernel
def _fill_addresses(
    key: np.uint64, drops: Array, purpose: int, slot: int, addresses: Array
) -> None:
    for row in range(len(drops)):
        drop_key = _splitmix64(key, drops[row])
        purpose_key = _splitmix64(drop_key, purpose)
        addresses[row] = _splitmix64(purpose_key, slot)


@kernel
def _fill_draws(exponential: bool, addresses: Array, draws: Array) -> None:
    """Fill `draws` (drop, index) with uniform or exponential numbers from each drop's address."""
    n_drops, n_draws = draws.shape
    for drop in range(n_drops):
        address = addresses[drop]
        for index in range(n_draws):
            draws[drop, index] = uniform_at(address, index)
        if exponential:
            for index in range(n_draws):
                draws[drop, index] = -log(draws[drop, index])


class DropRandom:
    """The random numbers of a batch of drops. `drops` holds the drops' indices in the stream.

    The same `purpose` and `slot` always give the same numbers. Results are (n_drops, *shape).
    """

    def __init__(self, key: np.uint64, drops: Array) -> None:
        self.key = key
        self.drops = drops
        self.n_drops = len(drops)

    def uniform(self, purpose: str, shape: tuple[int, ...] = (), slot: int = 0) -> Array:
        """Return numbers that are uniform on (0, 1)."""
        return self._draw(purpose, shape, slot, exponential=False)

    def exponential(self, purpose: str, shape: tuple[int, ...] = (), slot: int = 0) -> Array:
        """Return exponential numbers with mean 1."""
        return self._draw(purpose, shape, slot, exponential=True)

    def normal(self, purpose: str, shape: tuple[int, ...] = (), slot: int = 0) -> Array:
        """Return standard normal numbers."""
        return ndtri(self.uniform(purpose, shape, slot))

    def addresses(self, purpose: str, slot: int = 0) -> Array:
        """Return one address for each drop, for a kernel to draw from with `uniform_at`."""
        purpose_hash = zlib.crc32(purpose.encode())
        addresses = np.empty(self.n_drops, np.uint64)
        _fill_addresses(self.key, self.drops, purpose_hash, slot, addresses)
        return addresses

    def _draw(self, purpose: str, shape: tuple[int, ...], slot: int, exponential: bool) -> Array:
        n_draws = math.prod(shape)
        draws = np.empty((self.n_drops, n_draws))
        run_over_drops(_fill_draws, n_draws, (exponential,), self.addresses(purpose, slot), draws)
        return draws.reshape(self.n_drops, *shape)


class DropStream:
    """The drops of one seed and stream, handed out in order.

    Libraries pickle or fork one environment into many workers, and these copies must not replay
    each other's drops. Without a seed, each copy takes new entropy from the system. With a seed,
    each pickled or forked copy gets a *branch*: a separate, reproducible sequence of drops. Only
    `deepcopy` gives an exact copy.
    """

    def __init__(self, stream: str) -> None:
        if stream not in STREAMS:
            raise InputError(f"Unknown stream {stream!r}. {suggest(stream, STREAMS)}")
        self.name = stream
        self._next_drop = 0

        self._seed: int | None = None
        self._entropy: int | None = None  # The seed, or system entropy if there is no seed.
        self._entropy_pid = 0  # The id of the process that took system entropy, or 0 if none has.

        self._branch: tuple[int, ...] = ()  # The pickles and forks that led here since seeding.
        self._n_pickles = 0
        self._fork_counts = fork_counts()

    def take(
        self, n_drops: int, seed: int | None, first_drop: int | None = None, n_copies: int = 1
    ) -> DropRandom:
        """Return the random numbers of the next `n_drops` drops, each repeated `n_copies` times.

        A seed restarts the stream at drop 0. If `first_drop` is given, the batch starts there.
        """
        if first_drop is not None:
            first_drop = check_count("first_drop", first_drop, minimum=0)

        self._branch_if_forked()
        if seed is not None:
            self._restart(check_count("seed", seed, minimum=0))
        elif self._seed is None and self._entropy_pid != os.getpid():
            self._entropy = int.from_bytes(os.urandom(_ENTROPY_BYTES))
            self._entropy_pid = os.getpid()

        if first_drop is None:
            first_drop = self._next_drop
        self._next_drop = first_drop + n_drops
        drops = np.arange(first_drop, self._next_drop).repeat(n_copies)
        key = _key_of(self._entropy, (STREAMS.index(self.name), *self._branch))
        return DropRandom(key, drops)

    def _restart(self, seed: int) -> None:
        self._next_drop = 0
        self._seed = seed
        self._entropy = seed
        self._branch = ()
        self._n_pickles = 0
        self._fork_counts = fork_counts()  # Forks before the seeding must not change the drops.

    def _branch_if_forked(self) -> None:
        """Switch to a new branch if this stream is now in a forked child process."""
        descent = forks_since(self._fork_counts)
        if descent:
            self._branch += (_FORK_MARK, *descent)
            self._fork_counts = fork_counts()

    def __getstate__(self) -> dict[str, Any]:
        """Return the state to pickle. Each pickled copy gets a new branch of the stream."""
        self._branch_if_forked()
        self._n_pickles += 1
        branch = (*self._branch, self._n_pickles)
        return vars(self) | {"_branch": branch, "_n_pickles": 0, "_entropy_pid": 0}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._fork_counts = fork_counts()

    def __deepcopy__(self, memo: dict[int, Any]) -> "DropStream":
        """Return a copy on the same branch. Without a seed, the copy still takes new entropy."""
        copied = DropStream(self.name)
        vars(copied).update(vars(self))
        copied._entropy_pid = 0
        return copied


@functools.lru_cache(maxsize=256)
def _key_of(entropy: int | None, spawn_key: tuple[int, ...]) -> np.uint64:
    """Return the 64-bit key for a seed, on the stream and branch that `spawn_key` names."""
    sequence = np.random.SeedSequence(entropy, spawn_key=spawn_key)
    return sequence.generate_state(n_words=1, dtype=np.uint64)[0]
