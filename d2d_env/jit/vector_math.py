"""exp, log, cos and sin without calls or branches, so that loops over them vectorise.

The C library's are several times slower in a loop. Tests hold these to 4 units in the last place.
"""

import math

import numpy as np

from d2d_env.jit.compiler import fused

_LN2 = math.log(2)
# ln 2 in two parts. The first has few enough bits to be multiplied by an exponent exactly.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.42860682030941723212e-6
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Doubles this large hold whole numbers in their lowest bits: a cast that vectorises.
_SHIFT = 1.5 * 2.0**52
_SHIFT_BITS = int(np.float64(_SHIFT).view(np.int64))
_ONE_BITS = np.float64(1.0).view(np.uint64)
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, 0, -1))
_ATANH_SERIES = tuple(2 / n for n in range(19, 1, -2))
_COS_SERIES = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(16, 0, -2))
_SIN_SERIES = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(17, 1, -2))


@fused
def expm1(x: float) -> float:
    """e^x - 1 for 0 <= x <= 700."""
    shifted = x * (1 / _LN2) + _SHIFT
    doublings = shifted - _SHIFT
    rest = x - doublings * _LN2_HIGH - doublings * _LN2_LOW
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = (series + coefficient) * rest
    scale = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return float(scale * series + (scale - 1.0))


@fused
def log(x: float) -> float:
    """ln x for normal x > 0. Zero gives about -709, and infinity 710."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square, series = ratio * ratio, 0.0
    for coefficient in _ATANH_SERIES:
        series = (series + coefficient) * square
    doublings = np.int64(exponent + _SHIFT_BITS).view(np.float64) - _SHIFT
    return float(doublings * _LN2 + ratio * (2.0 + series))


@fused
def log1p(x: float) -> float:
    """ln(1 + x) for finite x >= 0. The second term restores what the sum rounded away."""
    total = 1.0 + x
    return log(total) + (x - (total - 1.0)) / total


@fused
def cos_and_sin(turns: float) -> tuple[float, float]:
    """Of the angle 2 pi `turns`, for 0 <= turns <= 1."""
    quarters = (4.0 * turns + _SHIFT) - _SHIFT  # Rounded to a whole number.
    angle = 2.0 * math.pi * (turns - 0.25 * quarters)
    square, cos_series, sin_series = angle * angle, 0.0, 0.0
    for coefficient in _COS_SERIES:
        cos_series = (cos_series + coefficient) * square
    for coefficient in _SIN_SERIES:
        sin_series = (sin_series + coefficient) * square
    cos, sin = 1.0 + cos_series, angle + angle * sin_series
    # The cosine and sine of the whole quarters are each -1, 0 or 1.
    from_half = quarters - 2.0
    whole_cos = abs(from_half) - 1.0
    whole_sin = from_half * (abs(from_half) - 2.0)
    return whole_cos * cos - whole_sin * sin, whole_sin * cos + whole_cos * sin


@fused
def between_0_and_1(bits: np.uint64) -> float:
    """(bits + 1/2) / 2^52, exactly, for 52 bits. A cast from integers would not vectorise."""
    return float(np.uint64(bits | _ONE_BITS).view(np.float64) - (1.0 - 2.0**-53))
