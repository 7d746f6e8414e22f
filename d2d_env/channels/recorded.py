"""The array type that `load_gains` returns, which carries the metadata of the gains' file."""

import hashlib
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.channels.modelled import ModelledSlot
from d2d_env.channels.randomness import DropStream
from d2d_env.errors import InputError
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario


@dataclass(frozen=True)
class Origin:
    """The metadata of recorded gains, which cannot be inferred from the array.

    Attributes:
        drop_shape: The shape of one drop, (channel, tx, rx), as the file declared it.
        scenario: The scenario that the gains were exported with, if they are an export.
        stream: The stream from which `d2d export` drew the gains.
        n_independent: The number of distinct traces or layouts, if the drops cycle through them.
        layouts: The fingerprints of the user's layouts on which an export was drawn.
    """

    drop_shape: tuple[int, ...] = ()
    scenario: Scenario | None = None
    stream: str | None = None
    n_independent: int | None = None
    layouts: frozenset[str] = frozenset()


class RecordedGains(np.ndarray):
    """An array of gains that carries its `Origin`, and the mean gains of an export.

    A slice, a copy or a multiple of the array keeps the origin. Only the whole, unchanged array
    keeps the mean gains.
    """

    origin = Origin()
    _means: Array | None = None
    _checksum = 0  # The gains' checksum when the means were attached, to detect a later edit.

    @classmethod
    def of(cls, gains: Array, origin: Origin, mean_gains: Array | None = None) -> "RecordedGains":
        """Return the gains with their origin, and any mean gains, (episode, slot, UE, rx)."""
        recorded = np.ascontiguousarray(gains).view(cls)
        recorded.origin = origin
        if mean_gains is not None:
            recorded._means = np.ascontiguousarray(mean_gains)
            recorded._checksum = zlib.crc32(recorded.data)
        return recorded

    def __array_finalize__(self, parent: Any) -> None:
        """Inherit the origin. NumPy calls this for each view or copy."""
        self.origin = origin_of(parent)

    def __array_wrap__(self, result: Any, context: Any = None, is_scalar: bool = False) -> Any:
        """Keep the origin if a ufunc's result could be gains, or else return a plain array."""
        could_be_gains = result.shape == self.shape and self.ndim > 2 and result.dtype.kind == "f"
        if could_be_gains:
            return self.of(result, self.origin)
        plain = np.asarray(result)
        return plain[()] if is_scalar else plain

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle the origin and the means too, which NumPy would leave out."""
        return type(self).of, (np.asarray(self), self.origin, mean_gains_of(self))

    def __deepcopy__(self, memo: Any) -> Any:
        means = mean_gains_of(self)
        copied_means = None if means is None else means.copy()
        return self.of(np.array(self), self.origin, copied_means)


def origin_of(gains: ArrayLike | None) -> Origin:
    """Return the origin of recorded gains, or an empty `Origin` for any other value."""
    return gains.origin if isinstance(gains, RecordedGains) else Origin()


def mean_gains_of(gains: ArrayLike | None, scenario: Scenario | None = None) -> Array | None:
    """Return an export's mean gains, or None if there are none or they no longer apply.

    The means no longer apply if the gains were edited, or if `scenario` has another number of UEs.
    """
    if not isinstance(gains, RecordedGains) or gains._means is None:
        return None
    n_ues = gains._means.shape[2]
    if scenario is not None and n_ues != scenario.n_ues:
        return None
    is_unedited = zlib.crc32(gains.data) == gains._checksum
    return gains._means if is_unedited else None


def scenario_for(
    scenario: ScenarioLike | None, gains: ArrayLike | None, usual: str = "paper"
) -> Scenario:
    """Return `scenario` if given, or else the export's scenario, or else the preset `usual`."""
    return load_scenario(scenario or origin_of(gains).scenario or usual)


def fingerprints_of(drops: Array) -> Iterator[str]:
    """Yield a short hash of each drop. The hash survives saving the drop in single precision."""
    for drop in drops:
        single_precision = drop.astype("<f4")
        yield hashlib.blake2b(single_precision.tobytes(), digest_size=8).hexdigest()


def sample_of(fingerprints: Iterable[str], size: int) -> frozenset[str]:
    """Return the `size` lowest hashes, which are a random sample whatever the input's order."""
    return frozenset(sorted(set(fingerprints))[:size])


def check_may_train_on(gains: ArrayLike | None, stream: str = "training") -> None:
    """Raise if an environment would train on gains that were exported for evaluation."""
    if stream == "training" and _is_export_for_evaluation(gains):
        raise InputError(
            "These gains were exported from the evaluation stream, on which policies are scored. "
            "To train, export others with `d2d export --stream training`. An environment that is "
            'only for scoring needs stream="evaluation".'
        )


def _is_export_for_evaluation(gains: ArrayLike | None) -> bool:
    origin = origin_of(gains)
    if origin.stream:
        return origin.stream == "evaluation"
    if origin.scenario is None:
        return False

    # No stream is recorded, so compare the first drop with the first evaluation drop of seed 0.
    random = DropStream("evaluation").take(n_drops=1, seed=0)
    evaluation_gains = ModelledSlot.first(origin.scenario, random).gains.ravel()
    exported_gains = np.asarray(gains).ravel()[: evaluation_gains.size]
    has_same_size = exported_gains.size == evaluation_gains.size
    return has_same_size and np.allclose(exported_gains, evaluation_gains, rtol=1e-9, atol=0)
