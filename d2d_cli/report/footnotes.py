"""The notes beneath tables and in legends. Each function returns a list of the notes that apply."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from d2d_baselines import Result
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.notes import describe_intervals, describe_unsettled
from d2d_baselines.scoring.table import Column, Table
from d2d_cli.report.answers import Answer, Comparison
from d2d_cli.report.leaderboard import price_of_anarchy
from d2d_cli.report.rows import UNSETTLED_MARK, Row

_ON_KNOWS = {
    "unchecked": "unchecked: no replay could test what it knows, as when it is random.",
    "custom": "custom: it observes through a function of its own, which may read anything.",
}
_ON_POOLED_RUNS = (
    "Pooled runs show the interquartile mean, with an interval over runs and drops. Outage and "
    "marks count every run."
)
_ANARCHY = Column("price_of_anarchy", "price of anarchy", decimals=3)


def footnotes(
    comparison: Comparison, answers: Sequence[Answer], gives_advice: bool = True
) -> list[str]:
    """Return the notes beneath these tables. For a caption, pass `gives_advice=False`."""
    rows = _each_row_once(answers)
    notes = _on_outage_marks(comparison, answers, gives_advice)
    notes += _on_settling(rows, gives_advice)
    notes += _on_knows(answers)
    notes += on_gradients(row.policy for row in rows if row.used_model_gradients)
    notes += _on_fixed_players(answers)
    notes += _on_doubts(rows, gives_advice)
    if any(row.n_runs > 1 for row in rows):
        notes.append(_ON_POOLED_RUNS)

    columns = [column for answer in answers for column in answer.question.columns]
    definitions = sorted(comparison.table.define(columns), key=len)
    notes.append(" ".join(definitions))
    if comparison.available.roles_at_risk:  # A guard does nothing without a minimum rate.
        notes += _on_guards(rows, by_kind=comparison.shows_all)
    return notes


def _each_row_once(answers: Sequence[Answer]) -> list[Row]:
    rows = {(row.point, row.policy): row for answer in answers for row in answer.rows}
    return list(rows.values())


def _listed(names: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(names))


def explain_marks(table: Table, rows: Sequence[Row]) -> list[str]:
    """Return a figure's notes on the marks that appear in these rows' labels."""
    notes = []
    if any(row.is_marked for row in rows):
        notes.append(table.marked)
    if any(row.drift for row in rows):
        notes.append(f"{UNSETTLED_MARK} Had not settled when it was scored.")
    return notes


def _on_outage_marks(
    comparison: Comparison, answers: Sequence[Answer], gives_advice: bool
) -> list[str]:
    if not any(row.is_marked for answer in answers for row in answer.rows):
        return []
    table = comparison.table
    if comparison.shows_all or not gives_advice:
        return [f"{table.marked} {table.limit}".strip()]
    return [table.marked]


def _on_settling(rows: Sequence[Row], gives_advice: bool) -> list[str]:
    """Describe the drift of one row, preferring a user's policy. The data files list all drifts."""
    own_first = sorted(rows, key=lambda row: bool(row.built_in))
    drifting = [(row, row.drift) for row in own_first if row.drift]
    if not drifting:
        return []

    row, drift = drifting[0]
    where = f"At {row.point}, " if row.point else ""
    sentences = [f"{UNSETTLED_MARK} {where}{row.policy} {drift.finding}"]
    if len(drifting) > 1:
        sentences.append(f"The others with {UNSETTLED_MARK} drift too.")
    if gives_advice:
        sentences.append(drift.advice(also_for_python=False))
    return [" ".join(sentences)]


def _on_knows(answers: Sequence[Answer]) -> list[str]:
    shown = {row.knows for answer in answers if answer.shows_knows for row in answer.rows}
    return [note for knows, note in _ON_KNOWS.items() if knows in shown]


def on_gradients(labels: Iterable[str]) -> list[str]:
    """Return the note for the policies that learnt by the analytic policy gradient, if any."""
    names = _listed(labels)
    return [f"Not model-free, but learnt from the model's gradients: {names}."] if names else []


def _on_fixed_players(answers: Sequence[Answer]) -> list[str]:
    titles = []
    for answer in answers:
        for column in answer.question.columns:
            if any(column.metric_among(row.estimates) != column.metric for row in answer.rows):
                titles.append(column.title.removesuffix(" %"))
    if not titles:
        return []
    return [
        f"Beside fixed players, these cover only a policy's own UEs: {_listed(titles)}. A score, "
        "and the outage beside it, cover every UE."
    ]


def _on_doubts(rows: Sequence[Row], gives_advice: bool) -> list[str]:
    """Return each of the rows' notes once, after the labels of the policies that have it."""
    policies_by_note = defaultdict(list)
    for row in rows:
        for note in row.notes:
            shown = note if gives_advice else _first_sentence(note)
            policies_by_note[shown].append(row.policy)

    sentences = []
    for note, policies in policies_by_note.items():
        subject = f"Each of {_listed(policies)}" if len(policies) > 1 else policies[0]
        sentences.append(f"{subject} {note}")
    return sentences


def _first_sentence(note: str) -> str:
    """Return a note's first sentence, which states the problem. The rest says how to fix it."""
    return re.split(r"(?<=\.) (?=[A-Z])", note)[0]


def _on_guards(rows: Sequence[Row], by_kind: bool) -> list[str]:
    guarded = [row for row in rows if row.guard]
    if not guarded:
        return []
    if not by_kind:
        names = _listed(row.policy for row in guarded)
        return [f"With a guard, which adjusts powers against outage: {names}."]

    notes = []
    for guard in ("guard", "feasible guard"):
        if names := _listed(row.policy for row in guarded if row.guard == guard):
            notes.append(f"With the {guard}: {names}.")
    return notes


def on_intervals(answers: Sequence[Answer]) -> list[str]:
    """Explain the kinds of interval that these tables show."""
    intervals = []
    for answer in answers:
        for row in answer.rows:
            intervals += [row.cell(column)[1] for column in answer.question.columns]
    if any(interval.startswith("<") for interval in intervals):
        return ["Intervals are 95%, and < gives the upper end of a skewed one."]
    return ["Intervals are 95%."] if any(intervals) else []


def on_the_solvers(results: Sequence[Result], shows_all: bool) -> list[str]:
    """Return the notes common to all results: samples, price of anarchy and certification."""
    first = results[0]
    notes = []
    if on_samples := describe_intervals(first.n_independent, first.n_drops):
        notes.append(on_samples)

    anarchy = price_of_anarchy(results) if shows_all else None
    if anarchy:
        value = f"{anarchy.mean:.3f} {_ANARCHY.interval(anarchy)}".rstrip()
        notes.append(f"Price of anarchy: {value}.")

    if first.n_unsettled:
        notes.append(describe_unsettled(first.unsettled_regrets, first.n_drops))
    elif BENCHMARKS[first.task].certifies:
        notes.append("The equilibrium is certified on every drop.")
    return notes
