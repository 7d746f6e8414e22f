"""`TrainingData`: enough of a user's recorded drops to know them again, in any order or part."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from d2d_env.channels.recorded import sample_of
from d2d_env.channels.source import DropSource

_MOST_FINGERPRINTS = 100_000


class TrainingData(NamedTuple):
    """It is empty for a policy that learnt on the scenario's model.

    Attributes:
        sha256: Of the whole data, or of the latest if there were several.
        fingerprints: Of single slots or layouts, and of any earlier data as a whole.
    """

    sha256: str | None = None
    fingerprints: frozenset[str] = frozenset()

    @classmethod
    def of(cls, source: DropSource) -> "TrainingData":
        return cls(source.digest(), sample_of(source.fingerprints(), _MOST_FINGERPRINTS))

    @classmethod
    def from_stored(cls, training: Mapping[str, Any]) -> "TrainingData":
        fingerprints = str(training.get("data_fingerprints", "")).split()
        return cls(training.get("data_sha256"), frozenset(fingerprints))

    def after(self, earlier_sha256: str | None) -> "TrainingData":
        """Return it for a policy that had first learnt on that data."""
        if earlier_sha256 is None or earlier_sha256 == self.sha256:
            return self
        return TrainingData(self.sha256 or earlier_sha256, self.fingerprints | {earlier_sha256})

    def stored(self) -> dict[str, Any]:
        """Return its entries in a policy's record of its training."""
        fingerprints = " ".join(sorted(self.fingerprints))
        return {"data_sha256": self.sha256, "data_fingerprints": fingerprints}
