"""Means over drops with 95% intervals, and the pooling of several training runs."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from d2d_env.inputs.arrays import Array

# Chosen by simulation, on the regret of `dinkelbach`, which a few cycling drops make up.
_SKEW_ALLOWANCE, _TAIL_ALLOWANCE = 5.0, 6.0


class Estimate(NamedTuple):
    """A value and its 95% interval. With one drop there is no interval, and both ends are NaN.

    Attributes:
        mean: The value, in its metric's unit.
        low: The lower end.
        high: The upper end.

    Notes:
        - Intervals are over drops: Student's for means and paired differences, and the delta method
          for ratios. They widen where a few drops make up the variance. Tests hold their coverage
          by simulation.
        - Two upper ends allow for bad drops that the sample missed. An outage that was never seen
          reaches up to about 3.7 / drops, unless the role has no minimum rate. On under 1,000
          drops, a regret whose variance comes from about 20 drops or fewer reaches at least 3 /
          drops above its mean.
        - A table's ± reaches to the farther end.
    """

    mean: float
    low: float
    high: float

    def __float__(self) -> float:
        return self.mean

    def __format__(self, spec: str) -> str:
        return format(self.mean, spec) if spec else str(self)

    def __str__(self) -> str:
        interval = "" if np.isnan(self.low) else f" [{self.low:.4g}, {self.high:.4g}]"
        return f"{self.mean:.4g}{interval}"


def concentration(values: Array) -> float:
    """0 for normal values, and near 1 / m where m drops make up the variance."""
    squares = np.square(values - values.mean())
    return (
        max(0.0, np.square(squares / squares.sum()).sum() - 3 / len(values))
        if squares.sum()
        else 0.0
    )


def _reach(values: Array) -> Array:
    """How far a mean's interval reaches down and up: Student's, and more for skew and long tails.

    Where a few drops make up the mean, a sample that lacks them also understates its own error.
    """
    n, deviations = len(values), values - values.mean()
    if n < 2:
        return np.full(2, math.nan)
    if not (size := np.sqrt(np.square(deviations).sum())):
        return np.zeros(2)
    skew = (
        np.square(deviations / size) * deviations / size
    ).sum()  # Of the mean, so between -1 and 1.
    factors = stdtrit(n - 1, 0.975) + _SKEW_ALLOWANCE * np.maximum([-skew, skew], 0) ** 1.5
    factors += _TAIL_ALLOWANCE * concentration(values)
    return factors * size / math.sqrt(n * (n - 1))


def _around(value: float, reach: Array) -> Estimate:
    return Estimate(float(value), float(value - reach[0]), float(value + reach[1]))


def mean_of(values: Array) -> Estimate:
    return _around(values.mean(), _reach(values))


def ratio_of(numerators: Array, denominators: Array) -> Estimate:
    """The ratio of two means over the same drops, with the delta method's interval."""
    scale = float(denominators.mean())
    if scale == 0:
        return Estimate(math.nan, math.nan, math.nan)
    ratio = float(numerators.mean()) / scale
    return _around(ratio, _reach((numerators - ratio * denominators) / scale))


def _middle_runs(values: Array) -> tuple[Array, float]:
    """The middle half of the runs as one, and Tukey and McLaughlin's half-width for its mean."""
    means, n_runs = values.mean(axis=1), len(values)
    kept = np.argsort(means)[n_runs // 4 : n_runs - n_runs // 4]
    if n_runs == 1:
        return values[0], 0.0
    winsorised = np.clip(means, means[kept[0]], means[kept[-1]])
    error = math.sqrt(n_runs * winsorised.var() / (len(kept) * (len(kept) - 1)))
    return values[kept].mean(axis=0), stdtrit(len(kept) - 1, 0.975) * error


def pool_runs(
    values: Array, denominators: Array | None = None, minus: Array | None = None
) -> Estimate:
    """The interquartile mean over runs of a mean, or a ratio of means, over drops.

    `values` is (runs, drops), as is `minus`, whose interquartile mean is subtracted. The errors
    from the runs and from the drops add in quadrature.
    """
    middle, half_width = _middle_runs(values)
    if minus is not None:
        their_middle, their_half_width = _middle_runs(minus)
        middle, half_width = middle - their_middle, math.hypot(half_width, their_half_width)
    denominators = np.ones_like(middle) if denominators is None else denominators
    mean, low, high = ratio_of(middle, denominators)
    half_width /= abs(denominators.mean()) or math.nan
    return _around(mean, np.hypot([mean - low, high - mean], half_width))
