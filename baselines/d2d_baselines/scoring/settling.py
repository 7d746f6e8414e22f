"""Whether a policy has settled, judged by comparing its first and last scored steps.

A steady cycle counts as settled, since more steps would give the same score.

Each step's metrics are taken relative to the equilibrium of that step. The check needs two steps
and enough drops, and can miss a slow drift. For example, with `pair_min_rate=10`, `dinkelbach` has
a pair outage of 17% after 20 steps and 4.2% after 100, and detecting that takes about 100 drops.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from d2d_env.inputs.arrays import Array

# These metrics are sums over all UEs. Every other metric here is a share.
TOTALS = {"network_ee": "network EE", "sum_rate": "sum rate"}
# Drifts below these thresholds are ignored.
_MIN_DRIFT_OF_TOTAL = 0.005  # 0.5% of the equilibrium's total.
_MIN_DRIFT_OF_SHARE = 0.01  # One percentage point.
# Several metrics of many policies are tested, so each test has to be strict.
_FALSE_ALARM_CHANCE = 0.001
_MIN_DROPS = 5


class Drift(NamedTuple):
    """How far one metric of a policy still moved during the scored steps.

    Attributes:
        metric: The metric's name, such as "pair_outage".
        change: The metric's increase. For a total, it is a share of the equilibrium's total.
        advised_max_cycles: The episode length to suggest for another try.
    """

    metric: str
    change: float
    advised_max_cycles: int

    @property
    def severity(self) -> float:
        """The size of the change, as a multiple of the reporting threshold."""
        threshold = _MIN_DRIFT_OF_TOTAL if self.metric in TOTALS else _MIN_DRIFT_OF_SHARE
        return abs(self.change) / threshold

    @property
    def finding(self) -> str:
        """A description of the drift, worded to follow the policy's name."""
        metric = TOTALS.get(self.metric, self.metric.replace("_", " "))
        direction = "rises" if self.change > 0 else "falls"
        unit = "% of the equilibrium's" if self.metric in TOTALS else " points"
        size = f"{100 * abs(self.change):.1f}{unit}"
        return f"has not settled: its {metric} {direction} by {size} while it is scored."

    def advice(self, also_for_python: bool) -> str:
        """Return the sentence that says how to give the policy more steps."""
        setting = f"max_cycles={self.advised_max_cycles}"
        python_hint = f", or {setting} in Python" if also_for_python else ""
        return f"Give it more steps: --set {setting}{python_hint}."


def against_equilibrium(own: Mapping[str, Array], selfish: Mapping[str, Array]) -> dict[str, Array]:
    """Return a policy's metrics in one step (`own`) relative to the equilibrium's (`selfish`).

    Totals become ratios, and shares become differences. This removes changes that are caused only
    by the channel.
    """
    relative = {}
    for name, reference in selfish.items():
        if name in TOTALS:
            zeros = np.zeros_like(reference)
            relative[name] = np.divide(own[name], reference, out=zeros, where=reference > 0)
        else:
            relative[name] = own[name] - reference
    return relative


def drifts_over(steps: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """Return each metric's change on each drop, from the first few steps to the last few."""
    if len(steps) < 2:
        return {}
    # Average an even number of steps at each end if possible, so that a two-step cycle cancels.
    n_compared = next(n for n in (4, 2, 1) if 2 * n <= len(steps))
    early_and_late = list(zip(steps[:n_compared], steps[-n_compared:], strict=True))
    return {
        name: np.mean([late[name] - early[name] for early, late in early_and_late], axis=0)
        for name in steps[0]
    }


def largest_drift(drifts: Mapping[str, Array], max_cycles: int) -> Drift | None:
    """Return the worst drift that exceeds its threshold and is statistically significant, or None.

    Each array in `drifts` is (drops,).
    """
    advised_max_cycles = max(100, 5 * max_cycles)
    significant_drifts = []
    for metric, per_drop in drifts.items():
        drift = Drift(metric, float(per_drop.mean()), advised_max_cycles)
        if drift.severity >= 1 and _is_beyond_chance(per_drop):
            significant_drifts.append(drift)
    return worst_drift(significant_drifts)


def worst_drift(drifts: Sequence[Drift]) -> Drift | None:
    return max(drifts, key=lambda drift: (drift.severity, drift.metric), default=None)


def _is_beyond_chance(per_drop: Array) -> bool:
    """Return whether Student's t-test rejects a mean of 0."""
    n_drops = len(per_drop)
    if n_drops < _MIN_DROPS:
        return False
    standard_error = per_drop.std(ddof=1) / np.sqrt(n_drops)
    critical_t = stdtrit(n_drops - 1, 1 - _FALSE_ALARM_CHANCE / 2)
    return bool(abs(per_drop.mean()) > critical_t * standard_error)
