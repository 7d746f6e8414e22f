"""A policy's score, and the comparisons that are paired by drop."""

import functools
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

import numpy as np

from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.estimates import (
    Estimate,
    concentration,
    estimate_of,
    outage_difference,
    outage_of,
)
from d2d_baselines.scoring.metrics import OWN
from d2d_baselines.scoring.printing import WIDTH, Printout, describe_knowledge
from d2d_baselines.scoring.table import GLOBAL_EE_IS, Measured
from d2d_env import InputError
from d2d_env.errors import counted, suggest, warn
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import Units
from d2d_env.scenario.roles import ROLES, role_of

# Metrics by the end of their name: those between 0 and 1, and those that a bandwidth gives a twin.
_SHARES = ("regret", "outage", "index", "awake")
_UNITS_WITH_BANDWIDTH = {"_ee": "_bit_per_j", "_rate": "_bit_per_s"}
# A regret is rare if some 20 drops or fewer make up its variance. Under 1,000 drops may miss them.
_CONCENTRATION_OF_RARE_REGRET = 1 / 20
_DROPS_TO_SEE_RARE_REGRET = 1000

_ON_POWERS = f"Each power_w is transmit power. {GLOBAL_EE_IS}"

KnowsCheck = Literal["not needed", "passed", "unchecked", "pools"]  # From the best to the worst.


@dataclass(frozen=True, eq=False)
class Result:
    """A policy's scores. `result["pair_regret"]` is an `Estimate`, and `metrics` holds them all.

    Attributes:
        name: The policy's.
        centralised: Whether it saw every gain, or pooled the UEs' observations.
        n_unsettled: How many drops have no certified equilibrium.
        per_drop: Each metric that is no ratio, as (runs, drops). "qualified_ee" is the numerator
            of "qualified_ratio", and "all_steps_ratio" is "all_steps_ee" over
            "all_steps_equilibrium_ee".
        by_step: For some of those, the mean at each step, (steps,). Empty for a bound.
        ue_ee: Every UE's EE in bit/J/Hz on the first drops, (drops, UEs).
        equilibrium_ee: The equilibrium's network EE, (drops,). None in a task that has none.
        optimum_ee: Likewise the best found, if `optimum` was scored for EE in the same run.
        references: For each centralised method of the same run, its metrics as (drops,).
        objective: "ee" or "rate".
        neighbours: How many reports it read.
        clipped_share: The share of its actions that lay outside [-1, 1].
        bandwidth_hz: The scenario's. With one, EE and rates also come in bit/J and bit/s.
        task: The scenario's task, which says how the result is ranked and shown.
        uses_observe: Whether it observed through a function of its own.
        knows_check: What a replay showed of `knows`: "passed", "pools" or "unchecked". It is "not
            needed" for a centralised method, and for our own rules and networks.
        over_cap_share: For an allocator or given powers, the share of UEs that were scaled down.
        roles_with_minimum: Those in which a UE has a minimum rate, and so can be in outage.
        ue_rate: With the objective "rate", every UE's rate in bit/s/Hz, shaped as `ue_ee`.
        guard: Whether any of its UEs played under the guard. Our agents and tuned rules
            choose their own margin for it.
        caution: What casts doubt on the score, as words to follow the name: for one, that an agent
            was played far from what it learnt on.
        is_rule: Whether it is one of our analytical rules.
        learners: The UEs that it played, such as ("pair_0",), in an environment or as a saved
            agent of some UEs. The metrics that start with `learner_` cover them.
        learners_note: If those are not all UEs, a sentence that says so.
        feasible_guard: Whether that guard was the feasible one.
        constants: For a tuned rule, the constants with which it played.
        settling_note: If its scores still drifted during the scored steps, words to follow the
            name that say so.
        is_equilibrium: Whether it is the equilibrium itself. That counts as `centralised`, since
            its solver sees every gain, though it is where the distributed game settles.
        unsettled_regrets: On each of the `n_unsettled` drops, how far from an equilibrium the
            powers that stand in for one are: the worst UE's regret, in any scored step.
        others: The name of the fixed player beside it. Empty if it played every UE.
        roles_of_others: The roles in which that played any UE.
        is_marked_by_own_ues: Whether `marked` leaves out the fixed player's UEs: see `on_own_ues`.
        used_model_gradients: Whether it learnt by our analytic policy gradient. It is false for
            your own code, of which we cannot tell.
        n_independent: What the intervals are over: as many drops, or your own layouts or traces.
            With 1, there are no intervals.

    Notes:
        - Beside a fixed player, `own_pair_regret` and `own_pair_outage` cover the pairs that the
          policy played, and `own_pair_power_error` is there if it played them all. Likewise for
          the cellular UEs. A role that it did not play has none.
        - `learner_ee`, `learner_regret` and `learner_outage` are means over `learners`. A delivery
          also has `pair_awake` and `cellular_awake`, and its regret is against the best in
          hindsight. Its `global_ee` is all bits delivered, up to each payload, over all energy,
          whether or not a deadline was met.
        - A role that is silent at the equilibrium has a power error of 100% for any power.
        - With a bandwidth, each `_ee` and `_rate` has a twin that ends in `_bit_per_j` or
          `_bit_per_s`.
        - For the sum rate, there is also `rate_jain_index`. `qualified_ratio` and `gap_closed` then
          count the sum rate, but rank nothing: they start from the EE equilibrium, which is far too
          quiet. `qualified_wmmse_ratio` caps a step at that equilibrium's sum rate if a UE misses a
          minimum rate that it meets there.
        - Marked rows, and ties, are ordered by their plain network EE or sum rate.
    """

    name: str
    centralised: bool
    n_unsettled: int
    per_drop: Mapping[str, Array] = field(repr=False)
    by_step: Mapping[str, Array] = field(repr=False)
    ue_ee: Array = field(repr=False)
    equilibrium_ee: Any = field(repr=False)
    optimum_ee: Array | None = field(repr=False)
    references: Mapping[str, Mapping[str, Array]] = field(default_factory=dict, repr=False)
    objective: str = "ee"
    neighbours: int = 0
    clipped_share: float = 0.0
    bandwidth_hz: float | None = None
    task: str = "game"
    uses_observe: bool = False
    knows_check: KnowsCheck = "unchecked"
    over_cap_share: float = 0.0
    roles_with_minimum: tuple[str, ...] = ROLES
    ue_rate: Array | None = field(default=None, repr=False)
    guard: bool = False
    caution: str = ""
    is_rule: bool = False
    learners: tuple[str, ...] = ()
    learners_note: str = ""
    feasible_guard: bool = False
    constants: Mapping[str, float] = field(default_factory=dict, repr=False)
    settling_note: str = ""
    is_equilibrium: bool = False
    unsettled_regrets: tuple[float, ...] = field(default=(), repr=False)
    others: str = ""
    roles_of_others: tuple[str, ...] = ()
    is_marked_by_own_ues: bool = field(default=False, repr=False)
    used_model_gradients: bool = False
    n_independent: int = field(kw_only=True)

    @property
    def n_runs(self) -> int:
        return len(self.per_drop["network_ee"])

    @property
    def n_drops(self) -> int:
        return self.per_drop["network_ee"].shape[1]

    @property
    def knows(self) -> str:
        """What it may see: "own link", "neighbours", "everything", "custom" or "unchecked"."""
        if self.centralised:
            return "everything"
        if self.knows_check == "unchecked":
            return "unchecked"
        if self.uses_observe:  # The function may read anything.
            return "custom"
        return "neighbours" if self.neighbours else "own link"

    @property
    def ranked_by(self) -> str:
        """The metric that orders the task's leaderboard."""
        return BENCHMARKS[self.task].ranking(self.objective, bool(self.roles_with_minimum)).metric

    @property
    def marked(self) -> list[str]:
        """The roles whose QoS any run violates too often for the score to count."""
        limit_of = functools.partial(BENCHMARKS[self.task].most_outage, self.references)
        prefix = OWN if self.is_marked_by_own_ues else ""
        roles = [role for role in ROLES if f"{prefix}{role}_outage" in self.per_drop]
        worst_run = {r: self.per_drop[f"{prefix}{r}_outage"].mean(axis=1).max() for r in roles}
        return [role for role in roles if worst_run[role] > limit_of(role)]

    def on_own_ues(self) -> "Result":
        """Return the same result, but `marked` only for outage among the UEs that it played."""
        return replace(self, is_marked_by_own_ues=True) if self.others else self

    @property
    def clipping_note(self) -> str:
        return describe_clipping(self.name, self.clipped_share)

    @property
    def notes(self) -> list[str]:
        """What a reader of the scores should know."""
        if not self.learners_note:
            return self.doubts
        return [*self.doubts, f"{self.name} {self.learners_note}"]

    @property
    def doubts(self) -> list[str]:
        """The notes that may point to a mistake, and so come as warnings too."""
        notes = describe_play(self.name, self.clipped_share, self.over_cap_share, self.knows_check)
        return notes + [
            f"{self.name} {note}" for note in (self.caution, self.settling_note) if note
        ]

    @functools.cached_property
    def metrics(self) -> dict[str, Estimate]:
        metrics = {
            name: _estimate_metric(name, values, self.n_independent)
            for name, values in self.per_drop.items()
        }
        at_risk = set(self.roles_with_minimum)
        at_risk |= {"learner" for agent in self.learners if role_of(agent) in at_risk}
        safe = {f"{role}_outage" for role in {*ROLES, "learner"} - at_risk}
        for name in metrics:
            if name.removeprefix(OWN) in safe and not self.per_drop[name].any():
                metrics[name] = Estimate(0.0, 0.0, 0.0)  # It is not unseen, but impossible.
        if self.equilibrium_ee is not None:
            metrics["equilibrium_ratio"] = estimate_of(
                self.per_drop["network_ee"], self.n_independent, self.equilibrium_ee
            )
        ratios = BENCHMARKS[self.task].ratios(self.per_drop, self.references, self.objective)
        for name, (numerators, denominators) in ratios.items():
            metrics[name] = estimate_of(numerators, self.n_independent, denominators)
        if self.bandwidth_hz:
            metrics |= _with_bandwidth(metrics, self.bandwidth_hz)
        return metrics

    def __getitem__(self, metric: str) -> Estimate:
        if metric not in self.metrics:
            raise KeyError(f"No metric {metric!r}. {suggest(metric, self.metrics)}")
        return self.metrics[metric]

    def minus(self, other: "Result", metric: str = "network_ee") -> Estimate:
        """This policy's metric less the other's, paired by drop.

        Args:
            other: A result on the same drops.
            metric: One that has a value on each drop, so no ratio.

        Returns:
            The mean difference and its 95% interval, in the metric's unit.
        """
        _check_same_drops([self, other])
        for result in (self, other):
            if metric not in result.per_drop:
                hint = suggest(metric, result.per_drop)
                raise KeyError(f"{result.name} has no {metric!r} by drop. {hint}")
        if metric.startswith(("learner_", OWN)):
            _check_same_learners([self, other])
        ours, theirs = self.per_drop[metric], other.per_drop[metric]
        if not metric.endswith("outage"):
            return estimate_of(ours, self.n_independent, minus=theirs)
        can_occur = bool(self[metric].high)
        return outage_difference(ours, theirs, self.n_independent, can_occur)

    def __str__(self) -> str:
        table, measured = BENCHMARKS[self.task].table, measured_in([self])
        questions = table.questions_on(measured, self.objective, self.ranked_by)
        printout = Printout(table, questions, self.metrics, measured.units)
        runs = f"{self.n_runs} runs and " if self.n_runs > 1 else ""
        lines = [f"{self.name} ({self._kind()}), on {runs}{counted(self.n_drops, 'drop')}"]
        if self.learners_note:  # First, since the other players then make most of the score.
            lines.append(f"It {self.learners_note}")
        if self.used_model_gradients:
            lines.append("It is not model-free, but learnt from the model's gradients.")
        lines += printout.answers()
        if warnings := self._warnings():
            lines += ["", *warnings]
        lines += ["", printout.definitions(), ""]
        lines.append(f"Every metric, by its key. Tables rank by {self.ranked_by}.")
        lines += [f"  {name:<24} {value}" for name, value in self.metrics.items()]
        if "global_ee" in self.metrics:
            lines += textwrap.wrap(_ON_POWERS, WIDTH)
        return "\n".join(lines)

    def _kind(self) -> str:
        if self.is_equilibrium:
            return "where the distributed game settles"
        guard = ", with the feasible guard" if self.feasible_guard else ", with the guard"
        return describe_knowledge(self.knows) + (guard if self.guard else "")

    def _warnings(self) -> list[str]:
        lines = list(self.doubts)
        if roles := " and ".join(self.marked):
            lines.insert(0, f"MARKED: too much {roles} outage for the score to count.")
        lines += textwrap.wrap(describe_intervals(self), WIDTH)
        if self.n_unsettled:
            lines += textwrap.wrap(describe_unsettled(self), WIDTH)
        return lines


def unsettled_summary(result: Result) -> dict[str, float | None]:
    """For data files."""
    regrets = result.unsettled_regrets
    return {
        "unsettled_drops": result.n_unsettled,
        "unsettled_median_regret": float(np.median(regrets)) if regrets else None,
        "unsettled_largest_regret": max(regrets, default=None),
    }


def describe_unsettled(result: Result) -> str:
    sentence = f"The equilibrium is not certified on {result.n_unsettled:,} of "
    sentence += f"{counted(result.n_drops, 'drop')}."
    regrets = result.unsettled_regrets
    return (
        f"{sentence} They count with the nearest powers found, where the worst UE's regret has a "
        f"median of {np.median(regrets):.1%} and is at most {max(regrets):.1%}."
    )


def describe_intervals(result: Result) -> str:
    """Return what the intervals are over, if that is not the drops. Else ""."""
    if result.n_independent == result.n_drops:
        return ""
    if result.n_independent == 1:
        return "There are no intervals, since all drops are of one layout or one trace."
    return (
        f"Intervals are over the {result.n_independent:,} layouts or traces that the drops are of."
    )


def measured_in(results: Sequence[Result]) -> Measured:
    impossible = (0, 0, 0)  # An outage that was only not seen has an interval.
    at_risk = [
        role
        for role in ROLES
        if any(r.metrics.get(f"{role}_outage", impossible) != impossible for r in results)
    ]
    metrics = {metric for result in results for metric in result.metrics}
    return Measured(metrics, at_risk, Units.of(results[0].bandwidth_hz))


def lead_over(result: Result, rule: Result) -> Estimate:
    """In the score that ranks them, paired by drop. `rule` has one run."""
    ratios = BENCHMARKS[result.task].ratios
    (ours, reference), (theirs, _) = (
        ratios(each.per_drop, each.references, each.objective)[each.ranked_by]
        for each in (result, rule)
    )
    return estimate_of(ours - theirs, result.n_independent, reference)


def describe_clipping(name: str, clipped_share: float) -> str:
    return f"{name} had {100 * clipped_share:.3g}% of its actions clipped to [-1, 1]."


def describe_play(
    name: str, clipped_share: float, over_cap_share: float, knows_check: str | None = None
) -> list[str]:
    notes = []
    if clipped_share:
        notes.append(describe_clipping(name, clipped_share))
    if over_cap_share:
        notes.append(
            f"{name} put {100 * over_cap_share:.3g}% of the UEs above their cap in watts, and "
            "those were scaled down."
        )
    if knows_check == "pools":
        notes.append(
            f"{name} pools: in a replay, a UE's actions depended on other UEs' observations. It is "
            "listed as knowing everything. To say so yourself, give it centralised = True."
        )
    return notes


def _estimate_metric(name: str, values: Array, n_units: int) -> Estimate:
    """With an interval that stays in the metric's range, and allows for drops that went unseen."""
    mean, low, high = (outage_of if name.endswith("outage") else estimate_of)(values, n_units)
    may_miss_some = name.endswith("regret") and 1 < n_units < _DROPS_TO_SEE_RARE_REGRET
    if may_miss_some and max(map(concentration, values)) > _CONCENTRATION_OF_RARE_REGRET:
        high = max(high, mean + 3 / n_units)  # The rule of three.
    largest = 1.0 if name.endswith(_SHARES) else np.inf
    return Estimate(mean, *np.clip([low, high], 0.0, largest).tolist())


def _with_bandwidth(metrics: Mapping[str, Estimate], bandwidth_hz: float) -> dict[str, Estimate]:
    return {
        name + unit: Estimate(*(bandwidth_hz * value for value in estimate))
        for name, estimate in metrics.items()
        for ending, unit in _UNITS_WITH_BANDWIDTH.items()
        if name.endswith(ending)
    }


def _reference_ee(result: Result) -> Array:
    if result.equilibrium_ee is not None:
        return result.equilibrium_ee
    return result.references[BENCHMARKS[result.task].reference]["network_ee"]


def _check_same_drops(results: Sequence[Result]) -> None:
    """The reference's scores tell one set of drops from another."""
    first, its_ee = results[0], _reference_ee(results[0])
    for other in results[1:]:
        if other.task != first.task or not np.array_equal(_reference_ee(other), its_ee):
            raise InputError(
                "These results come from different drops. Score them with the same scenario, "
                "n_drops and seed."
            )


def _check_same_learners(results: Sequence[Result]) -> None:
    if len({result.learners for result in results}) > 1:
        raise InputError(
            f"{' and '.join(dict.fromkeys(r.name for r in results))} played different UEs. Score "
            "them in environments with the same role and index."
        )


def _distinct(name: str, runs: Sequence[Result]) -> list[Result]:
    """A run that counts twice narrows the interval. But runs can also collapse to one policy."""
    kept: list[Result] = []
    for run in runs:
        scores = run.per_drop["network_ee"]
        alike = [each.name for each in kept if np.array_equal(each.per_drop["network_ee"], scores)]
        if run.name in alike:
            warn(
                f"{name} has the run {run.name} twice, with the same score on every drop. It "
                "counts once. If they are two runs, give them two names."
            )
            continue
        if alike:
            warn(
                f"{alike[0]} and {run.name} have the same score on every drop. If one is a copy, "
                f"leave it out of {name}, whose interval is too narrow with it."
            )
        kept.append(run)
    return kept


def pool(name: str, runs: Sequence[Result]) -> Result:
    """Several training runs of one method as one result: their interquartile means.

    Outage is the plain mean of all runs, and the result is marked if any run is.

    Args:
        name: That of the pooled result.
        runs: Each run's `Result`, on the same drops. One that is given twice counts once.

    Returns:
        A `Result` whose intervals cover both the runs and the drops.

    Notes:
        - The interval adds Tukey and McLaughlin's over runs to that over drops, and is wide for few
          runs. Runs with equal scores bring a warning.
        - `d2d bench` also counts a copy of a run's files once.
    """
    if not runs:
        raise InputError(f"There are no runs to pool as {name!r}. Give at least one result.")
    _check_same_drops(runs)
    _check_same_learners(runs)
    first, runs = runs[0], _distinct(name, runs)
    if any(run.per_drop.keys() != first.per_drop.keys() for run in runs):
        raise InputError(
            f"The runs of {name!r} have different metrics. Score them with one objective."
        )
    rates = [run.ue_rate for run in runs if run.ue_rate is not None]
    return replace(
        first,
        name=name,
        centralised=any(run.centralised for run in runs),
        neighbours=max(run.neighbours for run in runs),
        used_model_gradients=any(run.used_model_gradients for run in runs),
        uses_observe=any(run.uses_observe for run in runs),
        guard=any(run.guard for run in runs),
        feasible_guard=any(run.feasible_guard for run in runs),
        is_equilibrium=all(run.is_equilibrium for run in runs),
        constants=first.constants if len(runs) == 1 else {},
        caution=" It ".join(sorted({run.caution for run in runs} - {""})),
        settling_note=max((run.settling_note for run in runs), key=len),
        knows_check=max((run.knows_check for run in runs), key=get_args(KnowsCheck).index),
        clipped_share=float(np.mean([run.clipped_share for run in runs])),
        over_cap_share=float(np.mean([run.over_cap_share for run in runs])),
        per_drop={m: np.concatenate([run.per_drop[m] for run in runs]) for m in first.per_drop},
        by_step={m: np.mean([run.by_step[m] for run in runs], axis=0) for m in first.by_step},
        ue_ee=np.concatenate([run.ue_ee for run in runs]),
        ue_rate=np.concatenate(rates) if rates else None,
    )
