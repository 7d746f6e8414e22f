"""What `print(result)` says: the answers to the task's questions, and then every metric."""

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.table import Column, Measured, by_title
from d2d_env.errors import counted
from d2d_env.inputs.units import Units
from d2d_env.scenario.roles import ROLES

if TYPE_CHECKING:
    from d2d_baselines.scoring.result import Result

_WIDTH = 80
_WHOM = {"pair": " for pairs", "cellular": " for cellular UEs", "": ""}


def with_check(knows: str, knows_check: str | None) -> str:
    return f"{knows}, unchecked" if knows_check == "unchecked" and knows != "everything" else knows


def measured_in(results: Sequence["Result"]) -> Measured:
    impossible = (0, 0, 0)  # An outage that was only not seen has an interval.
    at_risk = [
        role
        for role in ROLES
        if any(r.metrics.get(f"{role}_outage", impossible) != impossible for r in results)
    ]
    metrics = {metric for result in results for metric in result.metrics}
    return Measured(metrics, at_risk, Units.of(results[0].bandwidth_hz))


def _what_it_knows(result: "Result") -> str:
    if result.is_equilibrium:
        return "where the distributed game settles"
    kinds = {"everything": "centralised", "custom": "knows whatever its observe function reads"}
    kind = kinds.get(result.knows, f"knows its {result.knows}")
    if not result.centralised:
        kind = with_check(kind, result.knows_check)
    if result.guard:
        kind += ", with the feasible guard" if result.feasible_guard else ", with the guard"
    return kind


def _value(result: "Result", column: Column, metric: str) -> str:
    estimate, units = result[metric], Units.of(result.bandwidth_hz)
    number = column.number(estimate.mean) + ("%" if column.title.endswith("%") else "")
    unit = units.ee if metric.endswith("_ee") else units.rate if metric.endswith("_rate") else ""
    return " ".join(filter(None, (number, column.interval(estimate), unit)))


def _in_words(result: "Result", group: list[Column]) -> list[str]:
    first = group[0]
    title = first.meaning or first.title.removesuffix(" %")
    values = ", ".join(_value(result, c, c.metric) + _WHOM[c.role] for c in group)
    lines = [f"{title[0].upper()}{title[1:]}: {values}"]
    own = first.metric.replace(f"{first.role}_", "learner_")
    if first.role and result.learners_note and own in result.metrics:
        lines.insert(
            0, f"{title.capitalize()} of the UEs that it played: {_value(result, first, own)}"
        )
    return lines


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False, break_long_words=False)


def describe_result(result: "Result") -> str:
    table, measured = BENCHMARKS[result.task].table, measured_in([result])
    runs = f"{result.n_runs} runs and " if result.n_runs > 1 else ""
    lines = [
        f"{result.name} ({_what_it_knows(result)}), on {runs}{counted(result.n_drops, 'drop')}"
    ]
    if result.learners_note:  # First, since the other players then make most of the score.
        lines.append(f"It {result.learners_note}")
    shown: list[Column] = []
    questions = table.questions_on(measured, result.objective, result.ranked_by)
    for question in questions:
        columns = [c for c in question.columns if c.metric not in {s.metric for s in shown}]
        lines += ["", question.title]
        lines += [f"  {line}" for group in by_title(columns) for line in _in_words(result, group)]
        shown += columns
    notes = list(result.doubts)
    if result.marked:
        notes.insert(
            0, f"MARKED: too much {' and '.join(result.marked)} outage for the score to count."
        )
    if result.n_unsettled:
        notes.append(f"The equilibrium is not certified on {counted(result.n_unsettled, 'drop')}.")
    if notes:
        lines += ["", *notes]
    definitions = [*(question.explanation for question in questions), *table.define(shown)]
    if math.isfinite(result["network_ee"].low):
        definitions.append("Brackets hold 95% intervals.")
    lines += ["", _wrapped(" ".join(definitions)), ""]
    lines.append(f"Every metric, by its key. Tables rank by {result.ranked_by}.")
    return "\n".join([*lines, *(f"  {name:<21} {value}" for name, value in result.metrics.items())])
