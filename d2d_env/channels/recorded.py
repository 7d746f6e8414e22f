"""`RecordedGains`: an array from `load_gains`, which remembers what its file said of it."""

import hashlib
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.channels.episodes import ModelledSlot
from d2d_env.channels.randomness import DropStream
from d2d_env.errors import InputError
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario


@dataclass(frozen=True)
class Origin:
    """What no shape or value shows of some gains.

    Attributes:
        drop_shape: The (channel, tx, rx) that their file declared.
        scenario: That of an export.
        stream: From which `d2d export` drew them.
        n_independent: How many traces or layouts they are of, if the drops repeat those in turn.
        layouts: The fingerprints of the user's layouts on which an export was drawn.
    """

    drop_shape: tuple[int, ...] = ()
    scenario: Scenario | None = None
    stream: str | None = None
    n_independent: int | None = None
    layouts: frozenset[str] = frozenset()


class RecordedGains(np.ndarray):
    """A part, a copy or a multiple keeps the origin. Only the whole keeps an export's means."""

    origin = Origin()
    _means: Array | None = None
    _checksum = 0

    @classmethod
    def of(cls, gains: Array, origin: Origin, mean_gains: Array | None = None) -> "RecordedGains":
        """`mean_gains` are those without the fading, (episode, slot, UE, receiver)."""
        joined = np.ascontiguousarray(gains).view(cls)
        joined.origin = origin
        if mean_gains is not None:
            joined._means = np.ascontiguousarray(mean_gains)
            joined._checksum = zlib.crc32(joined.data)
        return joined

    def __array_finalize__(self, parent: Any) -> None:
        self.origin = origin_of(parent)

    def __array_wrap__(self, result: Any, context: Any = None, is_scalar: bool = False) -> Any:
        """Anything else that is computed from it is a plain array or number."""
        if result.shape == self.shape and self.ndim > 2 and result.dtype.kind == "f":
            return self.of(result, self.origin)
        return np.asarray(result)[()] if is_scalar else np.asarray(result)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return type(self).of, (np.asarray(self), self.origin, means_of(self))

    def __deepcopy__(self, memo: Any) -> Any:
        means = means_of(self)
        return self.of(np.array(self), self.origin, None if means is None else means.copy())


def origin_of(gains: ArrayLike | None) -> Origin:
    return gains.origin if isinstance(gains, RecordedGains) else Origin()


def means_of(gains: ArrayLike | None, scenario: Scenario | None = None) -> Array | None:
    """Return an export's means, unless they are of a network with other UEs than the scenario's."""
    if not isinstance(gains, RecordedGains) or gains._means is None:
        return None
    fits = scenario is None or gains._means.shape[2] == scenario.n_ues
    return gains._means if fits and zlib.crc32(gains.data) == gains._checksum else None


def scenario_for(
    scenario: ScenarioLike | None, gains: ArrayLike | None, usual: str = "paper"
) -> Scenario:
    """Return the scenario that was given, or else that of exported gains, or else the usual one."""
    return load_scenario(scenario or origin_of(gains).scenario or usual)


def fingerprints_of(drops: Array) -> Iterator[str]:
    """Yield one for each item of the first axis. Saving in single precision does not change it."""
    for drop in drops:
        yield hashlib.blake2b(drop.astype("<f4").tobytes(), digest_size=8).hexdigest()


def sample_of(fingerprints: Iterable[str], size: int) -> frozenset[str]:
    """Return the least ones, which are a random sample, whatever the order of the drops."""
    return frozenset(sorted(set(fingerprints))[:size])


def check_may_train_on(gains: ArrayLike | None, stream: str = "training") -> None:
    """Raise if an environment would draw its training drops from those that are scored."""
    if stream == "training" and _is_export_for_evaluation(gains):
        raise InputError(
            "These gains were exported from the evaluation stream, on which policies are scored. "
            "To train, export others with `d2d export --stream training`. An environment that is "
            'only for scoring needs stream="evaluation".'
        )


def _is_export_for_evaluation(gains: ArrayLike | None) -> bool:
    origin = origin_of(gains)
    if origin.stream or not origin.scenario:
        return origin.stream == "evaluation"
    # Where an export does not say, its first drop shows whether it has the default seed's.
    scored = ModelledSlot.first(origin.scenario, DropStream("evaluation").take(1, seed=0)).gains
    first = np.asarray(gains).ravel()[: scored.size]
    return first.size == scored.size and np.allclose(first, scored.ravel(), rtol=1e-9, atol=0)
