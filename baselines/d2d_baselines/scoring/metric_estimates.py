"""Turning a metric's per-drop values into an `Estimate`, in the way that suits that metric."""

from collections.abc import Collection, Mapping

import numpy as np

from d2d_baselines.scoring.estimates import Estimate, concentration, estimate_of, outage_of
from d2d_baselines.scoring.metrics import OWN
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import ROLES, role_of

# An impossible outage has an interval of zero width, unlike an outage that merely was not seen.
IMPOSSIBLE = Estimate(0.0, 0.0, 0.0)

# The kind of a metric is recognised from the suffix of its name.
_SHARE_SUFFIXES = ("regret", "outage", "index", "awake")
_UNITS_WITH_BANDWIDTH = {"_ee": "_bit_per_j", "_rate": "_bit_per_s"}
# A regret is rare if about 20 drops or fewer dominate its variance.
_CONCENTRATION_OF_RARE_REGRET = 1 / 20
_DROPS_TO_SEE_RARE_REGRET = 1000  # A smaller sample may miss the drops with high regret.


def estimate_metric(name: str, values: Array, n_independent: int) -> Estimate:
    """Return the mean of `values`, (runs, drops), with an interval within the metric's range."""
    estimator = outage_of if name.endswith("outage") else estimate_of
    mean, low, high = estimator(values, n_independent)

    if name.endswith("regret") and _may_miss_bad_drops(values, n_independent):
        # The rule of three: an event unseen in n samples may still have a probability of 3 / n.
        high = max(high, mean + 3 / n_independent)

    maximum = 1.0 if name.endswith(_SHARE_SUFFIXES) else np.inf
    low, high = np.clip([low, high], 0.0, maximum).tolist()
    return Estimate(mean, low, high)


def _may_miss_bad_drops(regrets: Array, n_independent: int) -> bool:
    if not 1 < n_independent < _DROPS_TO_SEE_RARE_REGRET:
        return False
    return max(concentration(run) for run in regrets) > _CONCENTRATION_OF_RARE_REGRET


def impossible_outages(roles_with_minimum: Collection[str], learners: Collection[str]) -> set[str]:
    """Return the names of the outage metrics that cover only UEs with no minimum rate."""
    groups = [role for role in ROLES if role not in roles_with_minimum]
    if not any(role_of(agent) in roles_with_minimum for agent in learners):
        groups.append("learner")
    return {f"{prefix}{group}_outage" for group in groups for prefix in ("", OWN)}


def with_bandwidth(metrics: Mapping[str, Estimate], bandwidth_hz: float) -> dict[str, Estimate]:
    """Return each EE in bit/J and each rate in bit/s, under a name that ends in that unit."""
    scaled = {}
    for name, (mean, low, high) in metrics.items():
        for suffix, unit in _UNITS_WITH_BANDWIDTH.items():
            if name.endswith(suffix):
                scaled[name + unit] = Estimate(
                    bandwidth_hz * mean, bandwidth_hz * low, bandwidth_hz * high
                )
    return scaled
