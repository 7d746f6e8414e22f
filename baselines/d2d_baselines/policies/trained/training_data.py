"""`TrainingData`: hashes that recognise a user's recorded drops, even reordered or in part."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from d2d_env.channels.recorded import sample_of
from d2d_env.channels.source import DropSource

_MAX_FINGERPRINTS = 100_000


class TrainingData(NamedTuple):
    """The hashes of the recorded data that a policy learnt on.

    Both attributes are empty for a policy that learnt on modelled drops.

    Attributes:
        sha256: The hash of the whole data set. With several data sets, it hashes the latest.
        fingerprints: The hashes of single slots or layouts, and of any earlier data set as a whole.
    """

    sha256: str | None = None
    fingerprints: frozenset[str] = frozenset()

    @classmethod
    def of(cls, source: DropSource) -> "TrainingData":
        """Return the hashes of the user's data in this source."""
        return cls(source.digest(), sample_of(source.fingerprints(), _MAX_FINGERPRINTS))

    @classmethod
    def from_stored(cls, training: Mapping[str, Any]) -> "TrainingData":
        """Read the hashes from a policy's record of its training."""
        fingerprints = str(training.get("data_fingerprints", "")).split()
        return cls(training.get("data_sha256"), frozenset(fingerprints))

    def stored(self) -> dict[str, Any]:
        """Return the hashes as entries for a policy's record of its training."""
        fingerprints = " ".join(sorted(self.fingerprints))
        return {"data_sha256": self.sha256, "data_fingerprints": fingerprints}

    def with_earlier_data(self, earlier_sha256: str | None) -> "TrainingData":
        """Return these hashes together with the hash of data that the policy learnt on earlier."""
        if earlier_sha256 is None or earlier_sha256 == self.sha256:
            return self
        latest_sha256 = self.sha256 or earlier_sha256
        return TrainingData(latest_sha256, self.fingerprints | {earlier_sha256})
