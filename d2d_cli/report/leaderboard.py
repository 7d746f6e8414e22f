"""The leaderboard's words and numbers, shared by the terminal, LaTeX and HTML."""

import json
import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from d2d_baselines import Estimate, Result
from d2d_baselines.policies.tuning import TunedRule
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.estimates import ratio_of
from d2d_baselines.scoring.metrics import SCORE_OF_OBJECTIVE
from d2d_baselines.scoring.result import with_check
from d2d_baselines.scoring.table import Column, Table
from d2d_cli import console
from d2d_env.inputs.units import Units
from d2d_env.scenario.roles import ROLES

_UNITS = {
    "_ee": "bit/J/Hz",
    "_rate": "bit/s/Hz",
    "_w": "W",
    "_bit_per_j": "bit/J",
    "_bit_per_s": "bit/s",
}
_CUSTOM_NOTE = "custom: it observes through a function of its own, which may read anything."
UNCHECKED_NOTE = "unchecked: no replay could test what it knows, as when it is random."


def table_of(results: Sequence[Result]) -> Table:
    return BENCHMARKS[results[0].task].table


def units_of(results: Sequence[Result]) -> Units:
    return Units.of(results[0].bandwidth_hz)


def name_for(name: str, n_runs: int, marked: bool) -> str:
    if n_runs > 1:
        name += f" ({n_runs} runs)"
    return f"{name} *" if marked else name


def label_for(
    name: str, n_runs: int, knows: str, knows_check: str | None, marked: bool = False
) -> str:
    """For a figure, which has no column for what a policy knew."""
    knows = with_check(knows, knows_check)
    knows = knows.replace("everything", "centralised").replace("custom", "custom observation")
    return name_for(name, n_runs, marked) + ("" if knows == "own link" else f" ({knows})")


def knows_of(result: Result) -> str:
    return with_check(result.knows, result.knows_check)


def name_of(result: Result) -> str:
    return name_for(result.name, result.n_runs, bool(result.marked))


def label_of(result: Result) -> str:
    return label_for(
        result.name, result.n_runs, result.knows, result.knows_check, bool(result.marked)
    )


def estimate_in(column: Column, result: Result) -> Estimate:
    """NaN where the cell stays blank."""
    if column.metric not in result.metrics or (column.is_blank_if_marked and result.marked):
        return Estimate(math.nan, math.nan, math.nan)
    return result[column.metric]


def mean_in(column: Column, result: Result) -> str:
    return column.number(estimate_in(column, result).mean)


def ranked(results: Sequence[Result]) -> list[Result]:
    """The plain score orders marked rows and breaks ties, as qualifying cuts many to one value."""

    def standing(result: Result) -> tuple[bool, float, float]:
        counted = 0.0 if result.marked else np.nan_to_num(result[result.ranked_by].mean)
        return bool(result.marked), -counted, -result[SCORE_OF_OBJECTIVE[result.objective]].mean

    return sorted(results, key=standing)


def roles_at_risk(results: Sequence[Result]) -> list[str]:
    """Those that can be in outage."""
    return [
        role
        for role in ROLES
        if any(r.metrics.get(f"{role}_outage", (0, 0, 0)) != (0, 0, 0) for r in results)
    ]


def shows(results: Sequence[Result], metric: str) -> bool:
    """Whether the leaderboard has that metric for a role. If not, no figure has it."""
    return any(c.metric == f"{role}_{metric}" for c in columns_for(results) for role in ROLES)


def columns_for(results: Sequence[Result], columns: Sequence[Column] | None = None) -> list[Column]:
    columns = columns or table_of(results).columns[results[0].objective]
    return [
        c.in_units(units_of(results))
        for c in columns
        if any(c.metric in r.metrics for r in results) and c.is_shown(roles_at_risk(results))
    ]


def ranking_column(results: Sequence[Result]) -> Column:
    """That of the score by which the rows are ranked."""
    columns = table_of(results).columns[results[0].objective]
    return next(column for column in columns if column.metric == results[0].ranked_by)


def price_of_anarchy(results: Sequence[Result]) -> Estimate | None:
    """The best network EE found over the equilibrium's."""
    first = results[0]
    return None if first.optimum_ee is None else ratio_of(first.optimum_ee, first.equilibrium_ee)


def _tuned_rules(task: str) -> list[str]:
    return [name for name, rule in BENCHMARKS[task].rules.items() if issubclass(rule, TunedRule)]


def _lacks_a_tuned_rule(scored: Collection[str], task: str) -> bool:
    """The task has tuned rules, and none of them was scored."""
    tuned = _tuned_rules(task)
    return bool(tuned) and not any(name in scored for name in tuned)


def rule_to_beat(results: Sequence[Result]) -> str | None:
    """The best of our own-link rules among these rows, if a tuned one is there to set the bar."""
    rules = BENCHMARKS[results[0].task].rules
    if _lacks_a_tuned_rule([result.name for result in results], results[0].task):
        return None
    for result in ranked(results):
        if result.name in rules and result.is_rule and result.knows == "own link":
            return None if result.marked else result.name
    return None


def describe_rules_to_beat(best: Sequence[str], scored: Collection[str], task: str) -> list[str]:
    strongest = BENCHMARKS[task].strongest_rules or _tuned_rules(task)
    absent, notes = [name for name in strongest if name not in scored], []
    if _lacks_a_tuned_rule(scored, task):
        return [f"No rule to beat was scored. For one, add {' or '.join(absent)}."]
    if best:
        notes.append(f"The rule to beat is {' or '.join(best)}, the best own-link rule here.")
    if absent:
        notes.append(f"Not scored, and sometimes better: {', '.join(absent)}.")
    return notes


def describe_guarded(guarded: Sequence[str], feasibly: Sequence[str]) -> list[str]:
    plainly = [name for name in guarded if name not in feasibly]
    return [
        f"With the {guard}: {', '.join(dict.fromkeys(names))}."
        for guard, names in {"guard": plainly, "feasible guard": feasibly}.items()
        if names
    ]


def footnotes(results: Sequence[Result]) -> list[str]:
    units, first = units_of(results), results[0]
    notes = [
        f"EE is in {units.ee} and rates in {units.rate}: per UE for a role, and summed for the "
        "network. Intervals are 95%."
    ]
    table = table_of(results)
    notes.append(table.explanations[first.ranked_by])
    to_beat, scored = rule_to_beat(results), [result.name for result in results]
    notes += describe_rules_to_beat([to_beat] if to_beat else [], scored, first.task)
    notes += describe_guarded(
        [r.name for r in results if r.guard], [r.name for r in results if r.feasible_guard]
    )
    if any(result.marked for result in results):
        notes.append(table.marked)
    if any(result.knows == "custom" for result in results):
        notes.append(_CUSTOM_NOTE)
    if any(knows_of(result) != result.knows for result in results):
        notes.append(UNCHECKED_NOTE)
    if "optimum" in first.references:
        notes.append("optimum is the best found, not proven.")
    if anarchy := price_of_anarchy(results):
        interval = Column("", "", decimals=3).interval(anarchy)
        notes[-1] += f" Price of anarchy: {anarchy.mean:.3f} {interval}".rstrip() + "."
    if any(result.n_runs > 1 for result in results):
        notes.append("Pooled runs show the interquartile mean. Its interval covers runs and drops.")
    notes += [note for result in results for note in result.notes]
    if first.n_unsettled:
        notes.append(
            f"The equilibrium is NOT certified on {first.n_unsettled:,} of {first.n_drops:,} "
            "drops, which count with the powers of least residual."
        )
    elif BENCHMARKS[first.task].certifies:
        drops = "the one drop" if first.n_drops == 1 else f"all {first.n_drops:,} drops"
        notes.append(f"The equilibrium is certified on {drops}.")
    return notes


def unit_of(metric: str) -> str:
    """As data files hold it, whatever the bandwidth. Shares and ratios have none."""
    return next((unit for ending, unit in _UNITS.items() if metric.endswith(ending)), "")


def tidy_rows(results: Sequence[Result]) -> list[dict[str, Any]]:
    to_beat = rule_to_beat(results)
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
        }
        for result in results
        for metric, estimate in result.metrics.items()
    ]


def dispensable_places(columns: Sequence[Column], first_place: int) -> list[int]:
    """Those that a narrow terminal may leave out, in that order."""
    places = dict(enumerate(columns, start=first_place))
    dispensable = [place for place, column in places.items() if column.dispensability]
    return sorted(dispensable, key=lambda place: -places[place].dispensability)


def show(results: Sequence[Result]) -> None:
    """Only the first score has room for its interval."""
    first, *others = columns = columns_for(results)
    rows = []
    for result in results:
        mean, low, high = result[first.metric]
        spread = f" ±{first.number((high - low) / 2, like=mean)}" if math.isfinite(low) else ""
        rows.append(
            [
                name_of(result),
                knows_of(result),
                mean_in(first, result) + spread,
                *(mean_in(c, result) for c in others),
            ]
        )
    header = ["policy", "knows", *(column.title.replace(" ", "\n") for column in columns)]
    console.show_table(header, rows, n_text_columns=2, dispensable=dispensable_places(columns, 2))
    console.say("\n".join(footnotes(results)))
