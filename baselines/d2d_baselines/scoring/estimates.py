"""Means over drops with 95% intervals, and the pooling of several training runs."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, gammaincinv, stdtrit

from d2d_env.inputs.arrays import Array

# Chosen by simulation, on the regret of `dinkelbach`, which a few cycling drops make up.
_SKEW_ALLOWANCE, _TAIL_ALLOWANCE = 5.0, 6.0


class Estimate(NamedTuple):
    """A value and its 95% interval. With one drop, layout or trace, both ends are NaN.

    Attributes:
        mean: The value, in its metric's unit.
        low: The lower end.
        high: The upper end.

    Notes:
        - Intervals are over drops: Student's for means and paired differences, and the delta method
          for ratios. They widen where a few drops make up the variance. Tests hold their coverage
          by simulation.
        - Drops of one layout count as one, and so do the episodes of one trace.
        - Two upper ends allow for bad drops that the sample missed. An outage's is about 3.7 /
          drops if none was seen, unless the role has no minimum rate, and only rises from there. On
          under 1,000 drops, a regret whose variance comes from about 20 drops or fewer reaches at
          least 3 / drops above its mean.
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
    # Runs with equal means keep one order, however they were given.
    order = sorted(range(n_runs), key=lambda run: (means[run], values[run].tobytes()))
    kept = order[n_runs // 4 : n_runs - n_runs // 4]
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


def summed_by_unit(values: Array, n_units: int) -> Array:
    """Return (..., units) for (..., drops), where drop d belongs to the unit d % n_units."""
    padding = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % n_units)]
    return np.pad(values, padding).reshape(*values.shape[:-1], -1, n_units).sum(axis=-2)


def estimate_of(
    values: Array, n_units: int, denominators: Array | None = None, minus: Array | None = None
) -> Estimate:
    """Return a mean over drops, or a ratio of means, with its interval over independent units.

    `values` and `minus` are (runs, drops), and `denominators` is (drops,). Runs are pooled.
    """
    if minus is not None and len(minus) == 1:
        values, minus = values - minus, None
    if n_units < values.shape[1]:
        counted = np.ones(values.shape[1]) if denominators is None else denominators
        values, denominators = summed_by_unit(values, n_units), summed_by_unit(counted, n_units)
        minus = None if minus is None else summed_by_unit(minus, n_units)
    if len(values) > 1 or minus is not None:
        return pool_runs(values, denominators, minus)
    return mean_of(values[0]) if denominators is None else ratio_of(values[0], denominators)


def upper_end_of_share(shares: Array) -> float:
    """Return a 97.5% upper bound on the mean of independent values in [0, 1].

    Both bounds here allow for one more value of 1, and both rise with every value. Clopper and
    Pearson's is exact for values of 0 and 1. Fay and Feuer's is tighter where they are small.
    """
    total, squares, n = shares.sum() + 1, np.square(shares).sum() + 1, len(shares)
    clopper_pearson = betaincinv(total, n + 1 - total, 0.975) if total < n + 1 else 1.0
    fay_feuer = gammaincinv(total**2 / squares, 0.975) * squares / total / n
    return float(min(clopper_pearson, fay_feuer))


def outage_of(shares: Array, n_units: int) -> Estimate:
    """Return the mean of shares (runs, drops). Every run counts, or a failed one would vanish."""
    by_drop = shares.mean(axis=0)
    mean, low, _ = estimate_of(by_drop[None], n_units)
    if n_units < 2:
        return Estimate(mean, math.nan, math.nan)
    by_unit = summed_by_unit(by_drop, n_units) / summed_by_unit(np.ones_like(by_drop), n_units)
    reach = np.array([mean - low, max(0.0, upper_end_of_share(by_unit) - mean)])
    return _around(mean, np.hypot(reach, _spread_of_runs(shares)))


def outage_difference(ours: Array, theirs: Array, n_units: int, can_occur: bool) -> Estimate:
    """Return the paired difference of two policies' shares, each (runs, drops). All runs count."""
    by_drop = ours.mean(axis=0) - theirs.mean(axis=0)
    mean, low, high = estimate_of(by_drop[None], n_units)
    spread = math.hypot(_spread_of_runs(ours), _spread_of_runs(theirs))
    if can_occur and not by_drop.any():  # They may differ on drops that went unseen.
        spread = math.hypot(spread, upper_end_of_share(np.zeros(n_units)))
    return _around(mean, np.hypot([mean - low, high - mean], spread))


def _spread_of_runs(values: Array) -> float:
    """Return Student's half-width for the plain mean of runs, (runs, drops)."""
    if (n_runs := len(values)) == 1:
        return 0.0
    return float(stdtrit(n_runs - 1, 0.975) * values.mean(axis=1).std(ddof=1) / math.sqrt(n_runs))
