"""Results side by side: their order, their labels, the rule to beat, and their rows of data."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from d2d_baselines import Estimate, Result
from d2d_baselines.policies.tuning import TunedRule
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.estimates import estimate_of
from d2d_baselines.scoring.metrics import SCORE_OF_OBJECTIVE
from d2d_baselines.scoring.result import lead_over, measured_in, unsettled_summary
from d2d_baselines.scoring.source import locate
from d2d_baselines.scoring.table import Column, Table
from d2d_env.inputs.units import Units

LEAD = "lead_over_rule_to_beat"  # In the ranked score, paired by drop.
UNSETTLED_MARK = "\N{DAGGER}"
_UNITS = {
    "_ee": "bit/J/Hz",
    "_rate": "bit/s/Hz",
    "_w": "W",
    "_bit_per_j": "bit/J",
    "_bit_per_s": "bit/s",
}

Ours = Mapping[str, str]  # The built-in policy of each row that has one, by the row's label.


def our_rows(methods: Mapping[str, Sequence[str]]) -> Ours:
    """Told by their sources, since a user may give one of ours any label."""
    return {
        label: min(run.partition("@")[0] for run in runs)
        for label, runs in methods.items()
        if all(locate(run).kind in ("rule", "solver", "shipped") for run in runs)
    }


def table_of(results: Sequence[Result]) -> Table:
    return BENCHMARKS[results[0].task].table


def units_of(results: Sequence[Result]) -> Units:
    return Units.of(results[0].bandwidth_hz)


def name_for(name: str, n_runs: int, marked: bool = False, is_unsettled: bool = False) -> str:
    if n_runs > 1:
        name += f" ({n_runs} runs)"
    return f"{name} {'*' * marked}{UNSETTLED_MARK * is_unsettled}".rstrip()


def label_for(name: str, knows: str) -> str:
    """For a figure, which has no column for what a policy knew."""
    knows = knows.replace("everything", "centralised").replace("custom", "custom observation")
    return name if knows in ("own link", "-") else f"{name} ({knows})"


def knows_of(result: Result) -> str:
    """The equilibrium is no method that knows anything, but where the distributed game settles."""
    return "-" if result.is_equilibrium else result.knows


def label_of(result: Result) -> str:
    name = name_for(result.name, result.n_runs, bool(result.marked), bool(result.settling_note))
    return label_for(name, knows_of(result))


def estimate_in(column: Column, result: Result) -> Estimate:
    """NaN where the cell stays blank."""
    metric = column.metric_among(result.metrics)
    if metric not in result.metrics or (column.is_blank_if_marked and result.marked):
        return Estimate(math.nan, math.nan, math.nan)
    return result[metric]


def ranked(results: Sequence[Result]) -> list[Result]:
    """The plain score orders marked rows and breaks ties, as qualifying cuts many to one value."""

    def standing(result: Result) -> tuple[bool, float, float]:
        counted = 0.0 if result.marked else np.nan_to_num(result[result.ranked_by].mean)
        return bool(result.marked), -counted, -result[SCORE_OF_OBJECTIVE[result.objective]].mean

    return sorted(results, key=standing)


def columns_for(results: Sequence[Result]) -> list[Column]:
    return measured_in(results).columns_among(table_of(results).columns[results[0].objective])


def price_of_anarchy(results: Sequence[Result]) -> Estimate | None:
    """The best network EE found over the equilibrium's."""
    first = results[0]
    if first.optimum_ee is None:
        return None
    return estimate_of(first.optimum_ee[None], first.n_independent, first.equilibrium_ee)


def tuned_rules(task: str) -> list[str]:
    return [name for name, rule in BENCHMARKS[task].rules.items() if issubclass(rule, TunedRule)]


def strongest_rules(task: str) -> Sequence[str]:
    """Those among which the rule to beat is looked for."""
    return BENCHMARKS[task].strongest_rules or tuned_rules(task)


def rule_to_beat(results: Sequence[Result]) -> str | None:
    """The best of our own-link rules among these rows, if a tuned one is there to set the bar."""
    rules, tuned = BENCHMARKS[results[0].task].rules, tuned_rules(results[0].task)
    if tuned and not any(result.name in tuned for result in results):
        return None
    for result in ranked(results):
        if result.name in rules and result.is_rule and result.knows == "own link":
            return None if result.marked else result.name
    return None


def leads(results: Sequence[Result]) -> dict[str, Estimate]:
    """Each other row's lead over the rule to beat, if there is one."""
    to_beat = rule_to_beat(results)
    rule = next((result for result in results if result.name == to_beat), None)
    return {r.name: lead_over(r, rule) for r in results if rule and r is not rule}


def unit_of(metric: str) -> str:
    """As data files hold it, whatever the bandwidth. Shares and ratios have none."""
    return next((unit for ending, unit in _UNITS.items() if metric.endswith(ending)), "")


def tidy_rows(results: Sequence[Result]) -> list[dict[str, Any]]:
    to_beat = rule_to_beat(results)
    is_marked_on_own_ues = {result.name: bool(result.on_own_ues().marked) for result in results}
    lead_of = {name: {LEAD: lead} for name, lead in leads(results).items()}
    return [
        {
            "policy": result.name,
            "centralised": result.centralised,
            "runs": result.n_runs,
            "metric": metric,
            **estimate._asdict(),
            "drops": result.n_drops,
            "unsettled_drops": result.n_unsettled,
            "knows": result.knows,
            "marked": bool(result.marked),
            "unit": unit_of(metric),
            "knows_check": result.knows_check,
            "clipped_share": result.clipped_share,
            "over_cap_share": result.over_cap_share,
            "guard": result.guard,
            "caution": result.caution,
            "is_rule_to_beat": result.name == to_beat,
            "learners_note": result.learners_note,
            "feasible_guard": result.feasible_guard,
            "constants": json.dumps(result.constants) if result.constants else "",
            "settling_note": result.settling_note,
            **unsettled_summary(result),
            "own_marked": is_marked_on_own_ues[result.name],
            "used_model_gradients": result.used_model_gradients,
        }
        for result in results
        for metric, estimate in (result.metrics | lead_of.get(result.name, {})).items()
    ]
