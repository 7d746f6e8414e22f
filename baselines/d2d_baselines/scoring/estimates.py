"""Means over drops with 95% intervals, and the pooling of several training runs."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from d2d_env.toolkit import Array

_N_RESAMPLES = 1000


class Estimate(NamedTuple):
    """A value and its 95% interval. With one drop there is no interval, and both ends are NaN."""

    mean: float
    low: float
    high: float

    def __float__(self) -> float:
        return self.mean

    def __format__(self, spec: str) -> str:
        return format(self.mean, spec) if spec else str(self)

    def __str__(self) -> str:
        return f"{self.mean:.4g} [{self.low:.4g}, {self.high:.4g}]"


def _half_width(values: Array) -> float:
    if len(values) < 2:
        return math.nan
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))


def mean_of(values: Array) -> Estimate:
    """Student's interval."""
    mean, half_width = float(values.mean()), _half_width(values)
    return Estimate(mean, mean - half_width, mean + half_width)


def ratio_of(numerators: Array, denominators: Array) -> Estimate:
    """The ratio of two means over the same drops, with the delta method's interval."""
    scale = float(denominators.mean())
    if scale == 0:
        return Estimate(math.nan, math.nan, math.nan)
    ratio = float(numerators.mean()) / scale
    half_width = _half_width(numerators - ratio * denominators) / abs(scale)
    return Estimate(ratio, ratio - half_width, ratio + half_width)


def _interquartile_mean(values: Array) -> float:
    cut = len(values) // 4
    return float(np.sort(values)[cut : len(values) - cut].mean())


def pool_runs(
    values: Array, denominators: Array | None = None, minus: Array | None = None
) -> Estimate:
    """The interquartile mean over runs of a mean, or a ratio of means, over drops.

    `values` is (runs, drops), as is `minus`, whose interquartile mean is subtracted. The bootstrap
    resamples runs and drops, and all runs share each draw of drops.
    """
    n_drops = values.shape[1]
    random = np.random.default_rng(0)

    def statistic(resample: bool) -> float:
        def draw(n: int) -> Array:
            return random.integers(n, size=n) if resample else np.arange(n)

        counts = np.bincount(draw(n_drops), minlength=n_drops)
        total = _interquartile_mean((values @ counts)[draw(len(values))])
        if minus is not None:
            total -= _interquartile_mean((minus @ counts)[draw(len(minus))])
        scale = float(n_drops if denominators is None else denominators @ counts)
        return total / scale if scale else math.nan

    low, high = np.percentile([statistic(True) for _ in range(_N_RESAMPLES)], [2.5, 97.5])
    return Estimate(statistic(False), float(low), float(high))
