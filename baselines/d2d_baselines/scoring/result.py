"""A policy's score, and the comparisons that are paired by drop."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from d2d_baselines.policies.delivery_rules import MOST_MISSED_DEADLINES
from d2d_baselines.scoring.estimates import Estimate, concentration, mean_of, pool_runs, ratio_of
from d2d_baselines.scoring.judges import SCORE_OF_OBJECTIVE
from d2d_baselines.solvers.qualifying import outage_limit
from d2d_env import InputError
from d2d_env.errors import suggest
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import ROLES

_DROPS_TO_SEE_RARE_REGRET = 1000


@dataclass(frozen=True, eq=False)
class Result:
    """`result["pair_regret"]` is an `Estimate`; `metrics` holds them all.

    `per_drop` has each metric as (runs, drops), and `by_step` its mean at each step. `ue_ee` has
    every UE's EE on the first drops. `n_unsettled` counts drops with no certified equilibrium.
    `references` has the metrics per drop of the centralised methods that were scored beside it.
    """

    name: str
    centralised: bool
    n_unsettled: int
    per_drop: Mapping[str, Array] = field(repr=False)
    by_step: Mapping[str, Array] = field(repr=False)
    ue_ee: Array = field(repr=False)
    equilibrium_ee: Any = field(repr=False)  # None in the delivery task.
    optimum_ee: Array | None = field(repr=False)
    references: Mapping[str, Mapping[str, Array]] = field(default_factory=dict, repr=False)
    objective: str = "ee"
    neighbours: int = 0
    clipped_share: float = 0.0
    bandwidth_hz: float | None = None

    @property
    def n_runs(self) -> int:
        return len(self.per_drop["network_ee"])

    @property
    def n_drops(self) -> int:
        return self.per_drop["network_ee"].shape[1]

    @property
    def knows(self) -> str:
        return "everything" if self.centralised else "neighbours" if self.neighbours else "own link"

    @property
    def ranked_by(self) -> str:
        return "ceiling_share" if "ceiling" in self.references else "qualified_ratio"

    @property
    def marked(self) -> list[str]:
        """The roles in which this policy has too much outage for its score to count."""
        selfish, names = self.references.get("equilibrium"), {r: f"{r}_outage" for r in ROLES}
        return [
            role
            for role, name in names.items()
            if name in self.per_drop
            and self[name].mean
            > (outage_limit(selfish[name].mean()) if selfish else MOST_MISSED_DEADLINES)
        ]

    @property
    def clipping_note(self) -> str:
        return f"{self.name} had {100 * self.clipped_share:.3g}% of its actions clipped to [-1, 1]."

    @functools.cached_property
    def metrics(self) -> dict[str, Estimate]:
        metrics = {name: _estimate_within_range(name, v) for name, v in self.per_drop.items()}
        metrics |= {name: _estimate(*parts) for name, parts in self._ratios().items()}
        if self.bandwidth_hz:
            units = {"_ee": "_bit_per_j", "_rate": "_bit_per_s"}
            for name, (end, unit) in itertools.product(list(metrics), units.items()):
                if name.endswith(end):
                    metrics[name + unit] = Estimate(*(self.bandwidth_hz * v for v in metrics[name]))
        return metrics

    def _ratios(self) -> dict[str, tuple[Array, Array]]:
        """Each ratio's numerators and denominators."""
        own, score, ratios = self.per_drop, SCORE_OF_OBJECTIVE[self.objective], {}
        theirs = {method: metrics[score] for method, metrics in self.references.items()}
        if self.equilibrium_ee is not None:
            ratios["equilibrium_ratio"] = own["network_ee"], self.equilibrium_ee
        if "ceiling" in theirs:
            ratios["ceiling_share"] = own[score], theirs["ceiling"]
        if "equilibrium" in theirs:
            counted, selfish = own[f"qualified_{self.objective}"], theirs["equilibrium"]
            ratios["qualified_ratio"] = counted, selfish
            gap = theirs.get("optimum", selfish) - selfish
            if gap.sum() > 1e-6 * selfish.sum():  # Else there is no gap to close.
                ratios["gap_closed"] = counted - selfish, gap
        if self.objective == "rate":
            ratios["wmmse_ratio"] = own[score], theirs["wmmse"]
        return ratios

    def __getitem__(self, metric: str) -> Estimate:
        if metric not in self.metrics:
            raise KeyError(f"No metric {metric!r}. {suggest(metric, self.metrics)}")
        return self.metrics[metric]

    def minus(self, other: "Result", metric: str = "network_ee") -> Estimate:
        """This policy's metric less the other's, paired by drop."""
        _check_same_drops([self, other])
        for result in (result for result in (self, other) if metric not in result.per_drop):
            raise KeyError(
                f"{result.name} has no {metric!r} by drop. {suggest(metric, result.per_drop)}"
            )
        if other.n_runs == 1:
            return _estimate(self.per_drop[metric] - other.per_drop[metric])
        return pool_runs(self.per_drop[metric], minus=other.per_drop[metric])

    def __str__(self) -> str:
        kind = " (centralised)" if self.centralised else f" (knows its {self.knows})"
        lines = [f"{self.name}{kind} on {self.n_drops:,} drops, with 95% intervals"]
        lines += [f"  {name:<18} {value}" for name, value in self.metrics.items()]
        if self.n_unsettled:
            lines.append(f"  The equilibrium is not certified on {self.n_unsettled} drops.")
        if self.marked:
            lines.append(
                f"  MARKED: too much {' and '.join(self.marked)} outage for the score to count."
            )
        return "\n".join(lines + [f"  {self.clipping_note}"] * bool(self.clipped_share))


def _estimate(numerators: Array, denominators: Array | None = None) -> Estimate:
    if len(numerators) > 1:
        return pool_runs(numerators, denominators)
    return mean_of(numerators[0]) if denominators is None else ratio_of(numerators[0], denominators)


def _estimate_within_range(name: str, values: Array) -> Estimate:
    mean, low, high = _estimate(values)
    if name.endswith("outage") and values.shape[1] > 1 and not values.any():
        high = 1 - 0.025 ** (1 / values.shape[1])  # Never seen is not never.
    if (
        name.endswith("regret")
        and 1 < values.shape[1] < _DROPS_TO_SEE_RARE_REGRET
        and concentration(values[0]) > 0.05
    ):
        high = max(
            high, mean + 3 / values.shape[1]
        )  # The rare drops that matter may all be unseen.
    is_share = name.endswith(("regret", "outage", "index", "awake"))
    return Estimate(mean, *np.clip([low, high], 0.0, 1.0 if is_share else np.inf).tolist())


def _check_same_drops(results: Sequence[Result]) -> None:
    marks = [
        r.references["ceiling"]["network_ee"] if r.equilibrium_ee is None else r.equilibrium_ee
        for r in results
    ]
    if any(not np.array_equal(mark, marks[0]) for mark in marks):
        raise InputError(
            "These results come from different drops. Score them with the same scenario, n_drops "
            "and seed."
        )


def pool(name: str, runs: Sequence[Result]) -> Result:
    """Several training runs of one method as one result: their interquartile means."""
    if not runs:
        raise InputError(f"There are no runs to pool as {name!r}. Give at least one result.")
    _check_same_drops(runs)
    first = runs[0]
    if any(run.per_drop.keys() != first.per_drop.keys() for run in runs):
        raise InputError(
            f"The runs of {name!r} have different metrics. Score them with one objective."
        )
    return replace(
        first,
        name=name,
        centralised=any(run.centralised for run in runs),
        neighbours=max(run.neighbours for run in runs),
        clipped_share=float(np.mean([run.clipped_share for run in runs])),
        per_drop={m: np.concatenate([run.per_drop[m] for run in runs]) for m in first.per_drop},
        by_step={m: np.mean([run.by_step[m] for run in runs], axis=0) for m in first.by_step},
        ue_ee=np.concatenate([run.ue_ee for run in runs]),
    )
