"""Conversions between a UE's values on all its channels and its value on one chosen channel.

`channel` holds the index of each UE's chosen channel, (...).
"""

import numpy as np

from d2d_env.inputs.arrays import Array


def value_on(channel: Array, values: Array) -> Array:
    """Return each UE's value on its channel, (..., 1), from its `values`, (..., channels)."""
    return np.take_along_axis(values, channel[..., None], axis=-1)


def only_on(channel: Array, value: Array, n_channels: int, silence: float) -> Array:
    """Return (..., channels), with `value` on each UE's channel and `silence` on the others."""
    is_chosen = np.arange(n_channels) == channel[..., None]
    return np.where(is_chosen, value, silence)
