"""Scales: between a physical value and its level, which is the number in the observation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from d2d_env.game.actions import HALF_LOG_SPAN, MU
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import fused, subroutine
from d2d_env.jit.vector_math import log

DB_PER_UNIT = 50.0  # Usual gains and powers then have levels of about 1.
NATS_PER_UNIT = DB_PER_UNIT * math.log(10) / 10
BOUND = 8.0  # 400 dB: beyond any real ratio, so the lower bound can stand for zero.


@dataclass(frozen=True)
class Scale:
    """`to_level` and `from_level` undo each other. Levels lie within plus and minus `bound`."""

    to_level: Callable[[Array], Array]
    from_level: Callable[[Array], Array]
    bound: float = BOUND


def to_log_scale(ratio: Array) -> Array:
    """Decibels over 50, within the bounds. Zero lands on the lower bound."""
    with np.errstate(divide="ignore"):
        return np.clip(np.log(ratio) / NATS_PER_UNIT, -BOUND, BOUND).astype(np.float32)


@fused
def level_above_noise(noise_w: float, value: float) -> float:
    """`to_log_scale(value / noise_w)` for kernels."""
    level = log(abs(value) * (1 / noise_w)) * (1 / NATS_PER_UNIT)
    return min(max(level, -BOUND), BOUND)


@subroutine
def levels_above_noise(noise_w: float, values: Array, levels: Array) -> None:
    """The same for flat arrays, in one loop that vectorises."""
    for place in range(len(levels)):
        levels[place] = level_above_noise(noise_w, values[place])


def from_log_scale(level: Array) -> Array:
    return np.exp(NATS_PER_UNIT * level.astype(float, copy=False)) * (level > -BOUND)


@subroutine
def amount_to_level(amount: Any) -> Any:
    return np.minimum(np.log1p(amount) / 2, BOUND)


AS_IT_IS = Scale(np.asarray, np.array, bound=math.inf)
# For a value that spans decades.
LOGARITHM = Scale(to_log_scale, from_log_scale)
# For values of 0 and more: a rate, a larger amount, and a whole number.
RATE = Scale(lambda rate: np.minimum(np.log1p(rate), BOUND), np.expm1)
AMOUNT = Scale(amount_to_level, lambda level: np.expm1(2 * level))
COUNT = Scale(AMOUNT.to_level, lambda level: AMOUNT.from_level(level).round())
FLAG = Scale(lambda flag: flag.astype(bool), lambda level: level > 0)
# For a share of the cap.
ACTION = Scale(
    lambda share: np.log1p(MU * share) / HALF_LOG_SPAN - 1.0,
    lambda action: np.expm1((action + 1.0) * HALF_LOG_SPAN) / MU,
)
