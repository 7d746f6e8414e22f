"""Means over drops with 95% intervals, and the pooling of several training runs."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, gammaincinv, stdtrit

from d2d_env.inputs.arrays import Array

_UPPER_QUANTILE = 0.975  # The upper end of a 95% interval.
# These two factors widen an interval for skew and for long tails. They were chosen by simulation on
# the regret of `dinkelbach`, which is dominated by a few drops on which the powers cycle.
_SKEW_ALLOWANCE = 5.0
_TAIL_ALLOWANCE = 6.0


class Estimate(NamedTuple):
    """A value and its 95% interval. With one drop, layout or trace, both ends are NaN.

    Attributes:
        mean: The value, in its metric's unit.
        low: The lower end.
        high: The upper end.

    Notes:
        - Intervals are over drops: Student's t for means and paired differences, and the delta
          method for ratios. They widen if a few drops dominate the variance. Tests check their
          coverage by simulation.
        - Drops that share a layout count as one sample, as do the episodes of one trace.
        - The upper ends for outage and regret allow for bad drops that the sample missed.
        - An outage's upper end is about 3.7 / drops if no outage was seen, and higher otherwise.
          A role with no minimum rate cannot be in outage, so its upper end is 0.
        - A regret's upper end is at least 3 / drops above its mean if there are under 1,000 drops
          and about 20 or fewer of them dominate the variance.
        - The ± in a table is the distance to the farther end.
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
    """Return about 1 / m if m values dominate the variance, and 0 for normally distributed data."""
    squares = np.square(values - values.mean())
    if not squares.sum():
        return 0.0
    shares_of_variance = squares / squares.sum()
    value_if_normal = 3 / len(values)
    return max(0.0, np.square(shares_of_variance).sum() - value_if_normal)


def _interval_reach(values: Array) -> Array:
    """Return the distances from the values' mean to the ends of its interval, as [down, up].

    This is Student's t interval, widened for skew and long tails. If a few drops dominate the mean,
    a sample that misses those drops also underestimates the error of its mean.
    """
    n = len(values)
    if n < 2:
        return np.full(2, math.nan)
    deviations = values - values.mean()
    norm = np.sqrt(np.square(deviations).sum())
    if not norm:
        return np.zeros(2)

    # This is the skew of the mean, so it lies between -1 and 1.
    skew = (np.square(deviations / norm) * deviations / norm).sum()
    skew_down_and_up = np.maximum([-skew, skew], 0)
    factors = stdtrit(n - 1, _UPPER_QUANTILE) + _SKEW_ALLOWANCE * skew_down_and_up**1.5
    factors += _TAIL_ALLOWANCE * concentration(values)
    return factors * norm / math.sqrt(n * (n - 1))


def _estimate_around(value: float, reach: Array) -> Estimate:
    down, up = reach
    return Estimate(float(value), float(value - down), float(value + up))


def _widened(estimate: Estimate, half_width: float) -> Estimate:
    """Add an independent error to both ends of an interval, in quadrature."""
    mean, low, high = estimate
    return _estimate_around(mean, np.hypot([mean - low, high - mean], half_width))


def mean_of(values: Array) -> Estimate:
    """Return the mean of independent values, with its interval."""
    return _estimate_around(values.mean(), _interval_reach(values))


def ratio_of(numerators: Array, denominators: Array) -> Estimate:
    """Return the ratio of two means over the same drops, with the delta method's interval."""
    scale = float(denominators.mean())
    if scale == 0:
        return Estimate(math.nan, math.nan, math.nan)
    ratio = float(numerators.mean()) / scale
    residuals = (numerators - ratio * denominators) / scale
    return _estimate_around(ratio, _interval_reach(residuals))


def _middle_runs(values: Array) -> tuple[Array, float]:
    """Average the middle half of the runs, ranked by their means. `values` is (runs, drops).

    Returns:
        That average, (drops,), and the half-width of the Tukey-McLaughlin interval for its mean.
    """
    n_runs = len(values)
    if n_runs == 1:
        return values[0], 0.0

    means = values.mean(axis=1)
    # Ties are broken by the runs' values, so the result does not depend on the order of the runs.
    order = sorted(range(n_runs), key=lambda run: (means[run], values[run].tobytes()))
    n_trimmed = n_runs // 4
    middle = order[n_trimmed : n_runs - n_trimmed]
    n_middle = len(middle)

    winsorised = np.clip(means, means[middle[0]], means[middle[-1]])
    standard_error = math.sqrt(n_runs * winsorised.var() / (n_middle * (n_middle - 1)))
    half_width = stdtrit(n_middle - 1, _UPPER_QUANTILE) * standard_error
    return values[middle].mean(axis=0), half_width


def pool_runs(
    values: Array, denominators: Array | None = None, minus: Array | None = None
) -> Estimate:
    """Return the interquartile mean over runs of a mean over drops, or of a ratio of such means.

    `values` and `minus` are (runs, drops). The interquartile mean of `minus` is subtracted. The
    errors from the runs and from the drops add in quadrature.
    """
    middle, half_width = _middle_runs(values)
    if minus is not None:
        subtracted, minus_half_width = _middle_runs(minus)
        middle = middle - subtracted
        half_width = math.hypot(half_width, minus_half_width)
    if denominators is None:
        denominators = np.ones_like(middle)
    scale = abs(denominators.mean()) or math.nan
    return _widened(ratio_of(middle, denominators), half_width / scale)


def summed_by_unit(values: Array, n_units: int) -> Array:
    """Sum (..., drops) to (..., units), where drop d belongs to unit d % n_units.

    A *unit* is an independent sample: a drop, or a layout or trace that several drops share.
    """
    n_missing = -values.shape[-1] % n_units
    padding = [(0, 0)] * (values.ndim - 1) + [(0, n_missing)]
    by_round_and_unit = np.pad(values, padding).reshape(*values.shape[:-1], -1, n_units)
    return by_round_and_unit.sum(axis=-2)


def estimate_of(
    values: Array, n_units: int, denominators: Array | None = None, minus: Array | None = None
) -> Estimate:
    """Return a mean over drops, or a ratio of means, with its interval over independent units.

    `values` and `minus` are (runs, drops), and `denominators` is (drops,). `minus` is subtracted
    from `values`. Runs are pooled. See `summed_by_unit` for what a unit is.
    """
    if minus is not None and len(minus) == 1:  # A single run is paired with every run of `values`.
        values = values - minus
        minus = None

    n_drops = values.shape[1]
    if n_units < n_drops:
        if denominators is None:  # A mean is a ratio too: the units' sums over their drop counts.
            denominators = np.ones(n_drops)
        values = summed_by_unit(values, n_units)
        denominators = summed_by_unit(denominators, n_units)
        if minus is not None:
            minus = summed_by_unit(minus, n_units)

    if len(values) > 1 or minus is not None:
        return pool_runs(values, denominators, minus)
    return mean_of(values[0]) if denominators is None else ratio_of(values[0], denominators)


def upper_end_of_share(shares: Array) -> float:
    """Return a 97.5% upper bound on the mean of independent values in [0, 1].

    This is the lower of two bounds. Both allow for one extra value of 1, and both rise whenever any
    value rises. The Clopper-Pearson bound is exact if all values are 0 or 1. The Fay-Feuer bound is
    tighter if the values are small.
    """
    n = len(shares)
    total = shares.sum() + 1
    squares = np.square(shares).sum() + 1
    clopper_pearson = betaincinv(total, n + 1 - total, _UPPER_QUANTILE) if total < n + 1 else 1.0
    fay_feuer = gammaincinv(total**2 / squares, _UPPER_QUANTILE) * squares / total / n
    return float(min(clopper_pearson, fay_feuer))


def outage_of(shares: Array, n_units: int) -> Estimate:
    """Return the mean of `shares`, (runs, drops). No run is trimmed, so a failed run shows."""
    drop_means = shares.mean(axis=0)
    mean, low, _ = estimate_of(drop_means[None], n_units)
    if n_units < 2:
        return Estimate(mean, math.nan, math.nan)

    drops_per_unit = summed_by_unit(np.ones_like(drop_means), n_units)
    unit_means = summed_by_unit(drop_means, n_units) / drops_per_unit
    high = max(mean, upper_end_of_share(unit_means))
    return _widened(Estimate(mean, low, high), _spread_of_runs(shares))


def outage_difference(
    first: Array, second: Array, n_units: int, outage_is_possible: bool
) -> Estimate:
    """Return the paired difference of two outages, each (runs, drops), with no run trimmed."""
    drop_means = first.mean(axis=0) - second.mean(axis=0)
    half_width = math.hypot(_spread_of_runs(first), _spread_of_runs(second))
    # Even if the policies agree on every sampled drop, they may differ on other drops.
    if outage_is_possible and not drop_means.any():
        half_width = math.hypot(half_width, upper_end_of_share(np.zeros(n_units)))
    return _widened(estimate_of(drop_means[None], n_units), half_width)


def _spread_of_runs(values: Array) -> float:
    """Return the half-width of Student's t interval over runs. `values` is (runs, drops)."""
    n_runs = len(values)
    if n_runs == 1:
        return 0.0
    deviation = values.mean(axis=1).std(ddof=1)
    return float(stdtrit(n_runs - 1, _UPPER_QUANTILE) * deviation / math.sqrt(n_runs))
