"""A policy's score, and the comparisons that are paired by drop."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from d2d_baselines.scoring.estimates import Estimate, mean_of, pool_runs, ratio_of
from d2d_env import InputError
from d2d_env.toolkit import Array, suggest


@dataclass(frozen=True, eq=False)
class Result:
    """`result["pair_regret"]` is an `Estimate`; `metrics` holds them all.

    `per_drop` has each metric as (runs, drops), and `by_step` its mean at each step. `ue_ee` has
    every UE's EE on the first drops. `n_unsettled` counts drops with no certified equilibrium.
    """

    name: str
    centralised: bool
    n_unsettled: int
    per_drop: Mapping[str, Array] = field(repr=False)
    by_step: Mapping[str, Array] = field(repr=False)
    ue_ee: Array = field(repr=False)
    equilibrium_ee: Array = field(repr=False)
    optimum_ee: Array | None = field(repr=False)

    @property
    def n_runs(self) -> int:
        return len(self.per_drop["network_ee"])

    @property
    def n_drops(self) -> int:
        return len(self.equilibrium_ee)

    @functools.cached_property
    def metrics(self) -> dict[str, Estimate]:
        network_ee = self.per_drop["network_ee"]
        metrics = {name: _within_range(name, _estimate(v)) for name, v in self.per_drop.items()}
        metrics["equilibrium_ratio"] = _estimate(network_ee, self.equilibrium_ee)
        if self.optimum_ee is not None:
            gap = self.optimum_ee - self.equilibrium_ee
            if gap.sum() > 1e-6 * self.equilibrium_ee.sum():  # Else there is no gap to close.
                metrics["gap_closed"] = _estimate(network_ee - self.equilibrium_ee, gap)
        return metrics

    def __getitem__(self, metric: str) -> Estimate:
        if metric not in self.metrics:
            raise KeyError(f"No metric {metric!r}. {suggest(metric, self.metrics)}")
        return self.metrics[metric]

    def minus(self, other: "Result", metric: str = "network_ee") -> Estimate:
        """This policy's metric less the other's, paired by drop."""
        _check_same_drops([self, other])
        if other.n_runs == 1:
            return _estimate(self.per_drop[metric] - other.per_drop[metric])
        return pool_runs(self.per_drop[metric], minus=other.per_drop[metric])

    def __str__(self) -> str:
        kind = " (centralised)" if self.centralised else ""
        lines = [f"{self.name}{kind} on {self.n_drops:,} drops, with 95% intervals"]
        lines += [f"  {name:<18} {value}" for name, value in self.metrics.items()]
        if self.n_unsettled:
            lines.append(f"  The equilibrium is not certified on {self.n_unsettled} drops.")
        return "\n".join(lines)


def _estimate(numerators: Array, denominators: Array | None = None) -> Estimate:
    if len(numerators) > 1:
        return pool_runs(numerators, denominators)
    return mean_of(numerators[0]) if denominators is None else ratio_of(numerators[0], denominators)


def _within_range(name: str, estimate: Estimate) -> Estimate:
    is_share = name.endswith(("regret", "outage", "index"))
    low, high = np.clip(estimate[1:], 0.0, 1.0 if is_share else np.inf).tolist()
    return Estimate(estimate.mean, low, high)


def _check_same_drops(results: Sequence[Result]) -> None:
    if any(not np.array_equal(r.equilibrium_ee, results[0].equilibrium_ee) for r in results):
        raise InputError(
            "These results come from different drops. Score them with the same scenario, n_drops "
            "and seed."
        )


def pool(name: str, runs: Sequence[Result]) -> Result:
    """Several training runs of one method as one result: interquartile means, bootstrapped."""
    if not runs:
        raise InputError(f"There are no runs to pool as {name!r}. Give at least one result.")
    _check_same_drops(runs)
    first = runs[0]
    return replace(
        first,
        name=name,
        centralised=any(run.centralised for run in runs),
        per_drop={m: np.concatenate([run.per_drop[m] for run in runs]) for m in first.per_drop},
        by_step={m: np.mean([run.by_step[m] for run in runs], axis=0) for m in first.by_step},
        ue_ee=np.concatenate([run.ue_ee for run in runs]),
    )
