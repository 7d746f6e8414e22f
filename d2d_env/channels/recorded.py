"""`GainsWithMeans`: exported episodes, which remember their gains without the fading."""

import zlib

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.inputs.arrays import Array


class GainsWithMeans(np.ndarray):
    """An array like any other. A part of it, or the array once changed, has no means."""

    _means: Array | None = None
    _checksum = 0

    @classmethod
    def of(cls, gains: Array, mean_gains: Array) -> "GainsWithMeans":
        """From gains (episode, slot, K, links, links), and means (episode, slot, UE, receiver)."""
        joined = np.ascontiguousarray(gains).view(cls)
        joined._means, joined._checksum = np.ascontiguousarray(mean_gains), zlib.crc32(joined.data)
        return joined


def means_of(gains: ArrayLike | None) -> Array | None:
    if isinstance(gains, GainsWithMeans) and gains._means is not None:
        return gains._means if zlib.crc32(gains.data) == gains._checksum else None
    return None
