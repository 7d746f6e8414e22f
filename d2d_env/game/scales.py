"""Scales: between a physical value and the number that encodes it in an observation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from d2d_env.game.actions import HALF_LOG_SPAN, MU
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import fused, subroutine
from d2d_env.jit.vector_math import log

DB_PER_UNIT = 50.0  # Usual gains and powers then encode as about 1.
NATS_PER_UNIT = DB_PER_UNIT * math.log(10) / 10
BOUND = 8.0  # 400 dB: beyond any real ratio, so the lower bound can stand for zero.


@dataclass(frozen=True)
class Scale:
    """`encode` and `decode` undo each other. Encoded values lie within plus and minus `bound`."""

    encode: Callable[[Array], Array]
    decode: Callable[[Array], Array]
    bound: float = BOUND


def to_log_scale(ratio: Array) -> Array:
    """Decibels over 50, within the bounds. Zero lands on the lower bound."""
    with np.errstate(divide="ignore"):
        return np.clip(np.log(ratio) / NATS_PER_UNIT, -BOUND, BOUND).astype(np.float32)


@fused
def log_scale_above_noise(noise_w: float, value: float) -> float:
    """`to_log_scale(value / noise_w)` for kernels."""
    encoded = log(abs(value) * (1 / noise_w)) * (1 / NATS_PER_UNIT)
    return min(max(encoded, -BOUND), BOUND)


@subroutine
def fill_log_scale_above_noise(noise_w: float, values: Array, encoded: Array) -> None:
    """The same for flat arrays, in one loop that vectorises."""
    for place in range(len(encoded)):
        encoded[place] = log_scale_above_noise(noise_w, values[place])


def from_log_scale(encoded: Array) -> Array:
    return np.exp(NATS_PER_UNIT * encoded.astype(float, copy=False)) * (encoded > -BOUND)


@subroutine
def encode_amount(amount: Any) -> Any:
    return np.minimum(np.log1p(amount) / 2, BOUND)


AS_IT_IS = Scale(np.asarray, np.array, bound=math.inf)
# For a value that spans decades.
LOGARITHM = Scale(to_log_scale, from_log_scale)
# For values of 0 and more: a rate, a larger amount, and a whole number.
RATE = Scale(lambda rate: np.minimum(np.log1p(rate), BOUND), np.expm1)
AMOUNT = Scale(encode_amount, lambda encoded: np.expm1(2 * encoded))
COUNT = Scale(AMOUNT.encode, lambda encoded: AMOUNT.decode(encoded).round())
FLAG = Scale(lambda flag: flag.astype(bool), lambda encoded: encoded > 0)
# For a share of the cap.
ACTION = Scale(
    lambda share: np.log1p(MU * share) / HALF_LOG_SPAN - 1.0,
    lambda action: np.expm1((action + 1.0) * HALF_LOG_SPAN) / MU,
)
