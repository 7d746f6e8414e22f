"""`TrainingData`: enough of a user's recorded drops to know them again, in any order or part."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from d2d_env.channels.source import DropSource
from d2d_env.inputs.arrays import Array

# Of more drops than this, those with the least fingerprints stand for all, as a random sample.
_MOST_FINGERPRINTS = 4096


def fingerprints_of(drops: Array) -> Iterator[str]:
    """Yield one for each item of the first axis. Saving in single precision does not change it."""
    for drop in drops:
        yield hashlib.blake2b(drop.astype("<f4").tobytes(), digest_size=8).hexdigest()


def fingerprints_in(source: DropSource) -> Iterator[str]:
    """Yield one for each recorded slot or layout."""
    if source.traces is not None:
        yield from fingerprints_of(source.traces.reshape(-1, *source.traces.shape[2:]))
    elif source.positions is not None:
        yield from fingerprints_of(np.hstack(source.positions.arrays))


class TrainingData(NamedTuple):
    """It is empty for a policy that learnt on the scenario's model."""

    sha256: str | None = None
    fingerprints: frozenset[str] = frozenset()

    @classmethod
    def of(cls, source: DropSource) -> "TrainingData":
        least = sorted(set(fingerprints_in(source)))[:_MOST_FINGERPRINTS]
        return cls(source.digest(), frozenset(least))

    @classmethod
    def from_stored(cls, training: Mapping[str, Any]) -> "TrainingData":
        fingerprints = str(training.get("data_fingerprints", "")).split()
        return cls(training.get("data_sha256"), frozenset(fingerprints))

    def stored(self) -> dict[str, Any]:
        """Return its entries in a policy's record of its training."""
        return {
            "data_sha256": self.sha256,
            "data_fingerprints": " ".join(sorted(self.fingerprints)),
        }
