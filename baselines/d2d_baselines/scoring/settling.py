"""Whether a policy has settled when it is scored: its first scored steps are set against its last.

A steady cycle counts as settled, since more steps would give the same score.

Each step is taken relative to its own equilibrium. The check needs two steps and enough drops, and
misses a slow drift. With `pair_min_rate=10`, `dinkelbach` has a pair outage of 17% after 20 steps
and 4.2% after 100, and it takes about 100 drops to flag that.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import stdtrit

from d2d_env.inputs.arrays import Array

# Smaller drifts are let pass: half a percent of the equilibrium's total, or one point of a share.
_LEAST_DRIFT_OF_TOTAL, _LEAST_DRIFT_OF_SHARE = 0.005, 0.01
_TOTALS = {"network_ee": "network EE", "sum_rate": "sum rate"}
# Several metrics of many policies are tested, so each test has to be strict.
_FALSE_ALARM_CHANCE, _LEAST_DROPS = 0.001, 5


def against_equilibrium(own: Mapping[str, Array], selfish: Mapping[str, Array]) -> dict[str, Array]:
    """One step's metrics, without the change that comes from the channel alone."""
    return {
        name: np.divide(own[name], theirs, out=np.zeros_like(theirs), where=theirs > 0)
        if name in _TOTALS
        else own[name] - theirs
        for name, theirs in selfish.items()
    }


def drifts_over(steps: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """Per drop: each metric's mean over the last few steps, less that over the first few."""
    # An even number where possible, so that a cycle of two steps cancels.
    n_steps = next((n for n in (4, 2, 1) if 2 * n <= len(steps)), 0)
    first, last = steps[:n_steps], steps[len(steps) - n_steps :]
    return {
        name: np.mean([b[name] - a[name] for a, b in zip(first, last, strict=True)], axis=0)
        for name in (steps[0] if n_steps else ())
    }


def _is_beyond_chance(per_drop: Array) -> bool:
    """Student's test of a mean of 0."""
    if (n_drops := len(per_drop)) < _LEAST_DROPS:
        return False
    error = per_drop.std(ddof=1) / np.sqrt(n_drops)
    return bool(abs(per_drop.mean()) > stdtrit(n_drops - 1, 1 - _FALSE_ALARM_CHANCE / 2) * error)


def describe_drift(drifts: Mapping[str, Array], max_cycles: int) -> str:
    """Words to follow a policy's name, on its largest drift that is not chance. Else ""."""
    found = []
    for name, per_drop in drifts.items():
        mean = per_drop.mean()
        least = _LEAST_DRIFT_OF_TOTAL if name in _TOTALS else _LEAST_DRIFT_OF_SHARE
        if abs(mean) >= least and _is_beyond_chance(per_drop):
            found.append((abs(mean) / least, name, mean))
    if not found:
        return ""
    _, name, drift = max(found)
    unit = "% of the equilibrium's" if name in _TOTALS else " points"
    longer = max(100, 5 * max_cycles)
    return (
        f"has not settled: its {_TOTALS.get(name, name.replace('_', ' '))} "
        f"{'rises' if drift > 0 else 'falls'} by {100 * abs(drift):.1f}{unit} while it is scored. "
        f"Give it more steps: --set max_cycles={longer}, or max_cycles={longer} in Python."
    )
