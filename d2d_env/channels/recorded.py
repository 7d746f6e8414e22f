"""`GainsWithMeans`: exported episodes, which remember their gains without the fading."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import Scenario


class GainsWithMeans(np.ndarray):
    """A part or a `copy()` of it, or the array once changed, has no means."""

    _means: Array | None = None
    _checksum = 0

    @classmethod
    def of(cls, gains: Array, mean_gains: Array) -> "GainsWithMeans":
        """From gains (episode, slot, K, links, links), and means (episode, slot, UE, receiver)."""
        joined = np.ascontiguousarray(gains).view(cls)
        joined._means, joined._checksum = np.ascontiguousarray(mean_gains), zlib.crc32(joined.data)
        return joined

    def __array_wrap__(self, result: Any, context: Any = None, is_scalar: bool = False) -> Any:
        """What is computed from it is a plain array or number."""
        return np.asarray(result)[()] if is_scalar else np.asarray(result)

    def __reduce_ex__(self, protocol: Any) -> Any:
        plain, means = np.asarray(self), means_of(self)
        return plain.__reduce_ex__(protocol) if means is None else (type(self).of, (plain, means))

    def __deepcopy__(self, memo: Any) -> Any:
        plain, means = np.array(self), means_of(self)
        return plain if means is None else self.of(plain, means.copy())


def means_of(gains: ArrayLike | None, scenario: Scenario | None = None) -> Array | None:
    """None too if they are of a network with other UEs than the scenario's."""
    if not isinstance(gains, GainsWithMeans) or gains._means is None:
        return None
    fits = scenario is None or gains._means.shape[2] == scenario.n_ues
    return gains._means if fits and zlib.crc32(gains.data) == gains._checksum else None
