"""`RecordedGains`: an array from `load_gains`, which remembers what its file said of it."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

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
        is_one_trace: Whether all episodes were cut from one trace, and so are not independent.
    """

    drop_shape: tuple[int, ...] = ()
    scenario: Scenario | None = None
    stream: str | None = None
    is_one_trace: bool = False


class RecordedGains(np.ndarray):
    """A part or a copy keeps the origin. Only the unchanged whole keeps an export's means."""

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
        """What is computed from it is a plain array or number."""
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


def check_may_train_on(gains: ArrayLike | None) -> None:
    if origin_of(gains).stream == "evaluation":
        raise InputError(
            "These gains were exported from the evaluation stream, on which policies are scored. "
            "To train, export others with `d2d export --stream training`."
        )
