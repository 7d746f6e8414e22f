"""The scales that encode a physical value as an entry of an observation, and decode it again."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from d2d_env.game.actions import HALF_LOG_SPAN, MU
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import fused, subroutine
from d2d_env.jit.vector_math import log

DB_PER_UNIT = 50.0  # With this unit, typical gains and powers encode to a magnitude of about 1.
NATS_PER_UNIT = DB_PER_UNIT * math.log(10) / 10
# Encoded values are clipped to ±BOUND. That is ±400 dB, beyond any real ratio, so -BOUND is free to
# represent zero.
BOUND = 8.0


@dataclass(frozen=True)
class Scale:
    """An encoding and its inverse. Encoded values lie between -`bound` and `bound`."""

    encode: Callable[[Array], Array]
    decode: Callable[[Array], Array]
    bound: float = BOUND


def to_log_scale(ratio: Array) -> Array:
    """Return the ratio in dB divided by 50, clipped to the bounds. Zero becomes the lower bound."""
    with np.errstate(divide="ignore"):
        return np.clip(np.log(ratio) / NATS_PER_UNIT, -BOUND, BOUND).astype(np.float32)


def from_log_scale(encoded: Array) -> Array:
    """Return the ratio that `to_log_scale` encoded. The lower bound decodes to exactly zero."""
    ratio = np.exp(NATS_PER_UNIT * encoded.astype(float, copy=False))
    ratio *= encoded > -BOUND
    return ratio


@fused
def log_scale_above_noise(noise_w: float, value: float) -> float:
    """Return `to_log_scale(value / noise_w)` for one number, inside a kernel."""
    encoded = log(abs(value) * (1 / noise_w)) * (1 / NATS_PER_UNIT)
    return min(max(encoded, -BOUND), BOUND)


@subroutine
def fill_log_scale_above_noise(noise_w: float, values: Array, encoded: Array) -> None:
    """Fill `encoded` with `to_log_scale(values / noise_w)`. Flat arrays let the loop vectorise."""
    for index in range(len(encoded)):
        encoded[index] = log_scale_above_noise(noise_w, values[index])


@subroutine
def encode_amount(amount: Any) -> Any:
    """Return ln(1 + amount) / 2, clipped to `BOUND`."""
    return np.minimum(np.log1p(amount) / 2, BOUND)


# Any value, unchanged and without bounds.
AS_IT_IS = Scale(encode=np.asarray, decode=np.array, bound=math.inf)

# A value that spans decades, such as a gain or a power.
LOGARITHM = Scale(encode=to_log_scale, decode=from_log_scale)

# A rate of 0 or more, in bit/s/Hz.
RATE = Scale(encode=lambda rate: np.minimum(np.log1p(rate), BOUND), decode=np.expm1)

# An amount of 0 or more that can be far larger than a rate, such as a payload.
AMOUNT = Scale(encode=encode_amount, decode=lambda encoded: np.expm1(2 * encoded))

# A whole number of 0 or more.
COUNT = Scale(encode=AMOUNT.encode, decode=lambda encoded: AMOUNT.decode(encoded).round())

# True or false.
FLAG = Scale(encode=lambda flag: flag.astype(bool), decode=lambda encoded: encoded > 0)

# A share of the cap, encoded as the action that sends that share.
ACTION = Scale(
    encode=lambda share: np.log1p(MU * share) / HALF_LOG_SPAN - 1.0,
    decode=lambda action: np.expm1((action + 1.0) * HALF_LOG_SPAN) / MU,
)
