"""The sentences beneath the tables and in the legends."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from d2d_baselines import Result
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.result import describe_intervals, describe_unsettled
from d2d_baselines.scoring.table import Column, Table
from d2d_cli.report.answers import Answer, Comparison, Row
from d2d_cli.report.leaderboard import UNSETTLED_MARK, price_of_anarchy


def explain_marks(table: Table, is_marked: bool, is_unsettled: bool) -> list[str]:
    unsettled = f"{UNSETTLED_MARK} Had not settled when it was scored."
    return [table.marked] * is_marked + [unsettled] * is_unsettled


def _listed(names: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(names))


def on_gradients(labels: Iterable[str]) -> list[str]:
    """Return the note for the policies that learnt by the analytic policy gradient, if any."""
    names = _listed(labels)
    return [f"Not model-free, but learnt from the model's gradients: {names}."] if names else []


def _first_sentence(note: str) -> str:
    """A note says what was found, and then how to mend it."""
    return re.split(r"(?<=\.) (?=[A-Z])", note)[0]


def _on_guards(rows: Sequence[Row], by_kind: bool) -> list[str]:
    guarded = [row for row in rows if row.guard]
    if not by_kind:
        names = _listed(row.policy for row in guarded)
        return [f"With a guard, which adjusts powers against outage: {names}."] if names else []
    return [
        f"With the {guard}: {_listed(row.policy for row in guarded if row.guard == guard)}."
        for guard in sorted({row.guard for row in guarded}, key=len)
    ]


def _on_settling(rows: Sequence[Row], gives_advice: bool) -> list[str]:
    """Of one row, the user's if possible. The data files have each row's note."""
    unsettled = sorted((row for row in rows if row.settling_note), key=lambda r: bool(r.built_in))
    if not unsettled:
        return []
    row, *others = unsettled
    finding, _, advice = row.settling_note.partition(". ")
    advice = advice.partition(", or ")[0].rstrip(".") + "."  # The rest is for Python.
    where = f"At {row.point}, " if row.point else ""
    also = f" The others with {UNSETTLED_MARK} drift too." if others else ""
    return [f"{UNSETTLED_MARK} {where}{row.policy} {finding}.{also}" + f" {advice}" * gives_advice]


def _on_doubts(rows: Sequence[Row], gives_advice: bool) -> list[str]:
    names_by_note = defaultdict(list)
    for row in rows:
        for note in row.notes:
            names_by_note[note if gives_advice else _first_sentence(note)].append(row.policy)
    return [
        f"{'Each of ' if others else ''}{_listed([name, *others])} {note}"
        for note, (name, *others) in names_by_note.items()
    ]


def _on_fixed_players(answers: Sequence[Answer]) -> list[str]:
    titles = [
        column.title.removesuffix(" %")
        for answer in answers
        for column in answer.question.columns
        if any(column.metric_among(row.estimates) != column.metric for row in answer.rows)
    ]
    if not titles:
        return []
    return [
        f"Beside fixed players, these cover only a policy's own UEs: {_listed(titles)}. A score, "
        "and the outage beside it, cover every UE."
    ]


def footnotes(
    comparison: Comparison, answers: Sequence[Answer], gives_advice: bool = True
) -> list[str]:
    """For these tables. A caption has no place for advice."""
    rows = list({(row.point, row.policy): row for a in answers for row in a.rows}.values())
    knows = [row for answer in answers if answer.shows_knows for row in answer.rows]
    is_any_marked = any(row.is_marked for answer in answers for row in answer.rows)
    notes = explain_marks(comparison.table, is_any_marked, False)
    if notes and (comparison.shows_all or not gives_advice):
        notes = [f"{notes[0]} {comparison.table.limit}".strip()]
    notes += _on_settling(rows, gives_advice)
    if any(row.knows == "unchecked" for row in knows):
        notes.append("unchecked: no replay could test what it knows, as when it is random.")
    if any(row.knows == "custom" for row in knows):
        notes.append("custom: it observes through a function of its own, which may read anything.")
    notes += on_gradients(row.policy for row in rows if row.used_model_gradients)
    notes += _on_fixed_players(answers)
    notes += _on_doubts(rows, gives_advice)
    if any(row.n_runs > 1 for row in rows):
        notes.append(
            "Pooled runs show the interquartile mean, with an interval over runs and drops. Outage "
            "and marks count every run."
        )
    definitions = sorted(
        comparison.table.define(c for a in answers for c in a.question.columns), key=len
    )
    guards = _on_guards(rows, comparison.shows_all) if comparison.measured.roles_at_risk else []
    return [*notes, " ".join(definitions), *guards]


def on_intervals(answers: Sequence[Answer]) -> list[str]:
    signs = {row.cell(c)[1][:1] for a in answers for row in a.rows for c in a.question.columns}
    if "<" in signs:
        return ["Intervals are 95%, and < gives the upper end of a skewed one."]
    return ["Intervals are 95%."] * ("±" in signs)


def on_the_solvers(results: Sequence[Result], shows_all: bool) -> list[str]:
    first = results[0]
    notes = [on_units] if (on_units := describe_intervals(first)) else []
    if shows_all and (anarchy := price_of_anarchy(results)):
        interval = Column("", "", decimals=3).interval(anarchy)
        notes.append(f"Price of anarchy: {anarchy.mean:.3f} {interval}".rstrip() + ".")
    if first.n_unsettled:
        notes.append(describe_unsettled(first))
    elif BENCHMARKS[first.task].certifies:
        notes.append("The equilibrium is certified on every drop.")
    return notes
