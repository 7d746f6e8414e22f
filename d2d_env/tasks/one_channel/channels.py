"""Between a UE's values on all its channels, (..., channels), and that on one of them, (..., 1)."""

import numpy as np

from d2d_env.inputs.arrays import Array


def value_on(channel: Array, values: Array) -> Array:
    """`channel` is each UE's, (...)."""
    return np.take_along_axis(values, channel[..., None], axis=-1)


def only_on(channel: Array, value: Array, n_channels: int, silence: float) -> Array:
    """That value on each UE's channel, and silence on the others."""
    return np.where(np.arange(n_channels) == channel[..., None], value, silence)
