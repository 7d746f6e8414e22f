"""`Result`: one policy's scores, on each drop and as means with intervals."""

import functools
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.estimates import Estimate, estimate_of, outage_difference
from d2d_baselines.scoring.metric_estimates import (
    IMPOSSIBLE,
    estimate_metric,
    impossible_outages,
    with_bandwidth,
)
from d2d_baselines.scoring.metrics import OWN
from d2d_baselines.scoring.notes import describe_intervals, describe_play, describe_unsettled
from d2d_baselines.scoring.printing import KNOWS_DESCRIPTIONS, WIDTH, Printout
from d2d_baselines.scoring.settling import Drift
from d2d_baselines.scoring.table import AvailableMetrics
from d2d_env import InputError
from d2d_env.errors import counted, suggest
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import Units
from d2d_env.scenario.roles import ROLES

KnowsCheck = Literal["not needed", "passed", "unchecked", "pools"]  # From the best to the worst.


@dataclass(frozen=True, eq=False)
class Result:
    """A policy's scores. `result["pair_regret"]` is an `Estimate`, and `metrics` holds them all.

    Attributes:
        name: The policy's name or label.
        centralised: Whether it saw every gain, or pooled the UEs' observations.
        n_unsettled: How many drops have no certified equilibrium.
        per_drop: Each metric except the ratios, as (runs, drops). "qualified_ee" is the numerator
            of "qualified_ratio", and "all_steps_ratio" is "all_steps_ee" over
            "all_steps_equilibrium_ee".
        by_step: For some of those metrics, the mean at each step, (steps,). Empty for a bound.
        ue_ee: Every UE's EE in bit/J/Hz, (drops, UEs), on up to 5,000 drops of each run.
        equilibrium_ee: The equilibrium's network EE, (drops,). None if the task has no equilibrium.
        optimum_ee: The best network EE found, (drops,), if `optimum` was scored for EE together
            with this policy.
        references: The metrics, each (drops,), of every solver scored together with this policy.
        objective: "ee" or "rate".
        neighbours: How many neighbours' reports the policy read.
        clipped_share: The share of its actions that lay outside [-1, 1].
        bandwidth_hz: The scenario's bandwidth. If set, EE and rates also come in bit/J and bit/s.
        task: The scenario's task, which says how the result is ranked and shown.
        uses_observe: Whether the policy used a custom `observe` function.
        knows_check: The result of the replay that tests `knows`: "passed", "pools" or "unchecked".
            It is "not needed" for a centralised method, and for our rules and trained agents.
        over_cap_share: For an allocator or given powers, the share of UEs whose powers were scaled
            down to their cap.
        roles_with_minimum: The roles in which a UE has a minimum rate, and so can be in outage.
        ue_rate: With the objective "rate", every UE's rate in bit/s/Hz, shaped as `ue_ee`.
        guard: Whether any of the policy's UEs played under the guard. Our agents and tuned rules
            choose their own guard margin.
        caution: A warning about the score, for example that an agent was trained for other
            conditions. It is worded to follow the policy's name.
        is_rule: Whether the policy is one of our analytical rules.
        learners: The UEs that the policy played, such as ("pair_0",). It is set for a policy in an
            environment, and for a saved agent that plays only some UEs. The `learner_` metrics
            cover these UEs.
        learners_note: A note that `learners` leaves out some UEs, or "". It is worded to follow the
            policy's name.
        feasible_guard: Whether the policy played under the feasible guard.
        constants: For a tuned rule, the constants with which it played.
        drift: The metric that changed most during the scored steps, and by how much. None if the
            policy had settled. `settling_note` describes it.
        is_equilibrium: Whether this is the equilibrium's own result. It counts as `centralised`
            because its solver sees every gain, although distributed play also settles at the
            equilibrium.
        unsettled_regrets: For each of the `n_unsettled` drops, the largest regret of any UE in any
            scored step, at the powers used in place of an equilibrium.
        others: The name of the fixed player of the remaining UEs. Empty if the policy played all
            UEs.
        roles_of_others: The roles in which the fixed player played any UE.
        used_model_gradients: Whether the policy learnt by our analytic policy gradient. It is
            false for your own code, since we cannot tell how that was trained.
        n_independent: The number of independent samples behind the intervals: drops, or your own
            layouts or traces. With 1, there are no intervals.

    Notes:
        - With a fixed player, `own_pair_regret` and `own_pair_outage` cover the pairs that the
          policy played, and `own_pair_power_error` exists if it played all pairs. The same holds
          for the cellular UEs. A role that the policy did not play has no `own_` metrics.
        - `learner_ee`, `learner_regret` and `learner_outage` are means over `learners`.
        - A delivery also has `pair_awake` and `cellular_awake`, and its regret is against the best
          play in hindsight. Its `global_ee` is the total bits delivered over the total energy. Each
          UE's bits count up to its payload, whether or not it met its deadline.
        - If a role is silent at the equilibrium, sending any power gives it a power error of 100%.
        - With a bandwidth, each `_ee` and `_rate` metric has a counterpart that ends in
          `_bit_per_j` or `_bit_per_s`.
        - With the objective "rate", there is also `rate_jain_index`. `qualified_ratio` and
          `gap_closed` then use the sum rate. They are not used for ranking, since their baseline is
          the EE equilibrium, whose powers are far too low for a high rate. In
          `qualified_wmmse_ratio`, a step earns at most that equilibrium's sum rate if a UE misses
          a minimum rate that it meets at the equilibrium.
        - Marked rows, and ties, are ordered by their unqualified network EE or sum rate.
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
    drift: Drift | None = None
    is_equilibrium: bool = False
    unsettled_regrets: tuple[float, ...] = field(default=(), repr=False)
    others: str = ""
    roles_of_others: tuple[str, ...] = ()
    used_model_gradients: bool = False
    n_independent: int = field(kw_only=True)

    @property
    def n_runs(self) -> int:
        return len(self.per_drop["network_ee"])

    @property
    def n_drops(self) -> int:
        return self.per_drop["network_ee"].shape[1]

    @functools.cached_property
    def metrics(self) -> dict[str, Estimate]:
        """Each metric's mean and 95% interval, by its name."""
        metrics = self._means() | self._ratios()
        if self.bandwidth_hz:
            metrics |= with_bandwidth(metrics, self.bandwidth_hz)
        return metrics

    def _means(self) -> dict[str, Estimate]:
        impossible = impossible_outages(self.roles_with_minimum, self.learners)
        means = {}
        for name, values in self.per_drop.items():
            if name in impossible and not values.any():
                means[name] = IMPOSSIBLE
            else:
                means[name] = estimate_metric(name, values, self.n_independent)
        return means

    def _ratios(self) -> dict[str, Estimate]:
        ratios = {}
        if self.equilibrium_ee is not None:
            ratios["equilibrium_ratio"] = (self.per_drop["network_ee"], self.equilibrium_ee)
        ratios |= BENCHMARKS[self.task].ratios(self.per_drop, self.references, self.objective)
        return {
            name: estimate_of(numerators, self.n_independent, denominators)
            for name, (numerators, denominators) in ratios.items()
        }

    def __getitem__(self, metric: str) -> Estimate:
        if metric not in self.metrics:
            raise KeyError(f"No metric {metric!r}. {suggest(metric, self.metrics)}")
        return self.metrics[metric]

    def minus(self, other: "Result", metric: str = "network_ee") -> Estimate:
        """Return this policy's metric minus the other policy's, paired by drop.

        Args:
            other: A result on the same drops.
            metric: The name of a metric in `per_drop`. Ratios are not supported.

        Returns:
            The mean difference and its 95% interval, in the metric's unit.
        """
        check_same_drops([self, other])
        for result in (self, other):
            if metric not in result.per_drop:
                hint = suggest(metric, result.per_drop)
                raise KeyError(f"{result.name} has no {metric!r} by drop. {hint}")
        if metric.startswith(("learner_", OWN)):
            check_same_learners([self, other])

        values = self.per_drop[metric]
        other_values = other.per_drop[metric]
        if metric.endswith("outage"):
            outage_is_possible = bool(self[metric].high)
            return outage_difference(values, other_values, self.n_independent, outage_is_possible)
        return estimate_of(values, self.n_independent, minus=other_values)

    @property
    def ranked_by(self) -> str:
        """The name of the metric that orders the task's leaderboard."""
        has_minimum_rates = bool(self.roles_with_minimum)
        return BENCHMARKS[self.task].ranking(self.objective, has_minimum_rates).metric

    @property
    def marked(self) -> list[str]:
        """The roles in which any run has too much outage for the score to count."""
        return self._roles_over_the_limit(prefix="")

    @property
    def own_marked(self) -> list[str]:
        """Like `marked`, but counting only the UEs that the policy played."""
        return self._roles_over_the_limit(prefix=OWN if self.others else "")

    def _roles_over_the_limit(self, prefix: str) -> list[str]:
        roles = []
        for role in ROLES:
            outage = self.per_drop.get(f"{prefix}{role}_outage")
            if outage is None:
                continue
            worst_run_outage = outage.mean(axis=1).max()
            if worst_run_outage > BENCHMARKS[self.task].most_outage(self.references, role):
                roles.append(role)
        return roles

    @property
    def knows(self) -> str:
        """What the policy may see.

        This is "own link", "neighbours", "everything", "custom" or "unchecked".
        """
        if self.centralised:
            return "everything"
        if self.knows_check == "unchecked":
            return "unchecked"
        if self.uses_observe:  # A custom `observe` function may read anything.
            return "custom"
        return "neighbours" if self.neighbours else "own link"

    @property
    def settling_note(self) -> str:
        """A description of `drift`, worded to follow the policy's name, or "" if it is None."""
        if self.drift is None:
            return ""
        return f"{self.drift.finding} {self.drift.advice(also_for_python=True)}"

    @property
    def notes_on_play(self) -> list[str]:
        """Notes on clipped actions, exceeded caps and pooled observations, and then `caution`.

        Each note is worded to follow the policy's name.
        """
        pools = self.knows_check == "pools"
        broken_rules = describe_play(self.clipped_share, self.over_cap_share, pools)
        return [*broken_rules, self.caution] if self.caution else broken_rules

    @property
    def doubts(self) -> list[str]:
        """The notes that may indicate a mistake. `evaluate` also issues them as warnings."""
        doubts = [*self.notes_on_play, self.settling_note]
        return [f"{self.name} {doubt}" for doubt in doubts if doubt]

    @property
    def notes(self) -> list[str]:
        """All notes on the scores: `doubts`, and any `learners_note`."""
        if not self.learners_note:
            return self.doubts
        return [*self.doubts, f"{self.name} {self.learners_note}"]

    def __str__(self) -> str:
        table = BENCHMARKS[self.task].table
        available = available_in([self])
        printout = Printout(
            heading=_heading(self),
            warnings=_warnings(self),
            table=table,
            questions=table.questions_on(available, self.objective, self.ranked_by),
            metrics=self.metrics,
            ranked_by=self.ranked_by,
            units=available.units,
        )
        return str(printout)


def _heading(result: Result) -> list[str]:
    kind = KNOWS_DESCRIPTIONS[result.knows]
    if result.is_equilibrium:
        kind = "where the distributed game settles"
    elif result.guard:
        kind += ", with the feasible guard" if result.feasible_guard else ", with the guard"

    sample = counted(result.n_drops, "drop")
    if result.n_runs > 1:
        sample = f"{result.n_runs} runs and {sample}"

    lines = [f"{result.name} ({kind}), on {sample}"]
    if result.learners_note:  # Shown at the top, since the other players dominate the score.
        lines.append(f"It {result.learners_note}")
    if result.used_model_gradients:
        lines.append("It is not model-free, but learnt from the model's gradients.")
    return lines


def _warnings(result: Result) -> list[str]:
    lines = []
    if result.marked:
        roles = " and ".join(result.marked)
        lines.append(f"MARKED: too much {roles} outage for the score to count.")
    lines += result.doubts
    lines += textwrap.wrap(describe_intervals(result.n_independent, result.n_drops), WIDTH)
    if result.n_unsettled:
        unsettled = describe_unsettled(result.unsettled_regrets, result.n_drops)
        lines += textwrap.wrap(unsettled, WIDTH)
    return lines


def available_in(results: Sequence[Result]) -> AvailableMetrics:
    """Return the metrics that any of these results has, which decide the columns of their table."""
    metrics = {metric for result in results for metric in result.metrics}
    roles_at_risk = []
    for role in ROLES:
        outages = [result.metrics.get(f"{role}_outage", IMPOSSIBLE) for result in results]
        if any(outage != IMPOSSIBLE for outage in outages):
            roles_at_risk.append(role)
    return AvailableMetrics(metrics, roles_at_risk, Units.of(results[0].bandwidth_hz))


def lead_over(result: Result, rule: Result) -> Estimate:
    """Return `result`'s ranked score minus `rule`'s, paired by drop. `rule` must have one run."""
    numerators, denominators = _ranked_ratio(result)
    rule_numerators, _ = _ranked_ratio(rule)
    return estimate_of(numerators - rule_numerators, result.n_independent, denominators)


def _ranked_ratio(result: Result) -> tuple[Array, Array]:
    ratios = BENCHMARKS[result.task].ratios(result.per_drop, result.references, result.objective)
    return ratios[result.ranked_by]


def check_same_drops(results: Sequence[Result]) -> None:
    """Raise unless the results share their drops, judging by the reference solver's scores."""
    first, *others = results
    for other in others:
        is_same_task = other.task == first.task
        if not (is_same_task and np.array_equal(_reference_ee(other), _reference_ee(first))):
            raise InputError(
                "These results come from different drops. Score them with the same scenario, "
                "n_drops and seed."
            )


def _reference_ee(result: Result) -> Array:
    if result.equilibrium_ee is not None:
        return result.equilibrium_ee
    return result.references[BENCHMARKS[result.task].reference]["network_ee"]


def check_same_learners(results: Sequence[Result]) -> None:
    """Raise unless the policies played the same UEs."""
    if len({result.learners for result in results}) > 1:
        names = " and ".join(dict.fromkeys(result.name for result in results))
        raise InputError(
            f"{names} played different UEs. Score them in environments with the same role and "
            "index."
        )
