"""The functions exp, log, cos and sin without calls or branches, so that loops over them vectorise.

The C library's functions are several times slower in a loop. Each function here reduces its
argument to a small range, and sums a power series there by Horner's rule. Tests check that the
results are accurate to 4 units in the last place.
"""

import math

import numpy as np

from d2d_env.jit.compiler import fused

_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_ONE_BITS = np.float64(1.0).view(np.uint64)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))

# A double this large has no fractional bits. Adding it rounds a number to an integer, which is then
# in the lowest bits of the sum. This vectorises, unlike a cast between doubles and integers.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))

_LN2 = math.log(2)
# These two parts add up to ln 2. The high part has so few bits that its product with an exponent is
# exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.42860682030941723212e-6

# Each series lists its coefficients from the highest power down, and omits the lowest-order term.
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, 0, -1))
_TWICE_ATANH_SERIES = tuple(2 / n for n in range(19, 1, -2))
_COS_SERIES = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(16, 0, -2))
_SIN_SERIES = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(17, 1, -2))


@fused
def expm1(x: float) -> float:
    """Return e^x - 1, for 0 <= x <= 700."""
    # With x = doublings * ln 2 + remainder, e^x is 2^doublings * e^remainder.
    rounded = x * (1 / _LN2) + _ROUNDER
    doublings = rounded - _ROUNDER
    remainder = x - doublings * _LN2_HIGH - doublings * _LN2_LOW

    series = 0.0  # This becomes e^remainder - 1.
    for coefficient in _EXP_SERIES:
        series = (series + coefficient) * remainder

    biased_exponent = np.float64(rounded).view(np.int64) + _EXPONENT_BIAS
    power_of_two = np.int64(biased_exponent << _MANTISSA_BITS).view(np.float64)
    return float(power_of_two * series + (power_of_two - 1.0))


@fused
def log(x: float) -> float:
    """Return ln x, for x > 0 that is not subnormal. log(0) is about -709, and log(inf) 710."""
    # Write x as 2^exponent * mantissa, with the mantissa between sqrt(1/2) and sqrt(2).
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)

    # The logarithm of the mantissa is 2 atanh(ratio).
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = 0.0
    for coefficient in _TWICE_ATANH_SERIES:
        series = (series + coefficient) * square

    exponent_as_float = np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    return float(exponent_as_float * _LN2 + ratio * (2.0 + series))


@fused
def log1p(x: float) -> float:
    """Return ln(1 + x), for finite x >= 0."""
    total = 1.0 + x
    # The second term restores the part of x that was lost in rounding 1 + x.
    return log(total) + (x - (total - 1.0)) / total


@fused
def cos_and_sin(turns: float) -> tuple[float, float]:
    """Return the cosine and the sine of the angle 2 pi `turns`, for 0 <= turns <= 1."""
    # Split the angle into a whole number of quarter turns, and a remainder in radians.
    quarters = (4.0 * turns + _ROUNDER) - _ROUNDER
    remainder = 2.0 * math.pi * (turns - 0.25 * quarters)

    square = remainder * remainder
    cos_series = 0.0
    for coefficient in _COS_SERIES:
        cos_series = (cos_series + coefficient) * square
    sin_series = 0.0
    for coefficient in _SIN_SERIES:
        sin_series = (sin_series + coefficient) * square
    remainder_cos = 1.0 + cos_series
    remainder_sin = remainder + remainder * sin_series

    # For 0 to 4 quarters, these give the cosines 1, 0, -1, 0, 1 and the sines 0, 1, 0, -1, 0.
    quarters_past_half_turn = quarters - 2.0
    quarters_cos = abs(quarters_past_half_turn) - 1.0
    quarters_sin = quarters_past_half_turn * (abs(quarters_past_half_turn) - 2.0)

    cos = quarters_cos * remainder_cos - quarters_sin * remainder_sin
    sin = quarters_sin * remainder_cos + quarters_cos * remainder_sin
    return cos, sin


@fused
def between_0_and_1(bits: np.uint64) -> float:
    """Return (bits + 1/2) / 2^52 exactly, for an integer of 52 bits."""
    # A cast from integers would not vectorise, so the bits become the mantissa of a double.
    between_1_and_2 = np.uint64(bits | _ONE_BITS).view(np.float64)
    return float(between_1_and_2 - (1.0 - 2.0**-53))
