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

_NOTE_BY_KNOWS = {
    "unchecked": "unchecked: no replay could test what it knows, as when it is random.",
    "custom": "custom: it observes through a function of its own, which may read anything.",
}
_POOLED_RUNS_NOTE = (
    "Pooled runs show the interquartile mean, with an interval over runs and drops. Outage and "
    "marks count every run."
)
_ANARCHY_COLUMN = Column("price_of_anarchy", "price of anarchy", decimals=3)


def footnotes(
    comparison: Comparison, answers: Sequence[Answer], gives_advice: bool = True
) -> list[str]:
    """Return the notes beneath these tables. `gives_advice=False` omits what to do about them."""
    rows = _distinct_rows(answers)
    notes = _explain_outage_marks(comparison, answers, gives_advice)
    notes += _explain_drift(rows, gives_advice)
    notes += _explain_knows(answers)
    notes += explain_gradient_use(row.policy for row in rows if row.used_model_gradients)
    notes += _explain_fixed_players(answers)
    notes += _gather_row_notes(rows, gives_advice)
    if any(row.n_runs > 1 for row in rows):
        notes.append(_POOLED_RUNS_NOTE)

    columns = [column for answer in answers for column in answer.question.columns]
    definitions = sorted(comparison.table.define(columns), key=len)
    notes.append(" ".join(definitions))
    if comparison.available.roles_at_risk:  # A guard does nothing without a minimum rate.
        notes += _explain_guards(rows, separates_kinds=comparison.shows_all)
    return notes


def _distinct_rows(answers: Sequence[Answer]) -> list[Row]:
    rows = {(row.point, row.policy): row for answer in answers for row in answer.rows}
    return list(rows.values())


def _join_distinct(names: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(names))


def explain_marks(table: Table, rows: Sequence[Row]) -> list[str]:
    """Return a figure's notes on the marks that appear in these rows' labels."""
    notes = []
    if any(row.is_marked for row in rows):
        notes.append(table.marked)
    if any(row.drift for row in rows):
        notes.append(f"{UNSETTLED_MARK} Had not settled when it was scored.")
    return notes


def _explain_outage_marks(
    comparison: Comparison, answers: Sequence[Answer], gives_advice: bool
) -> list[str]:
    if not any(row.is_marked for answer in answers for row in answer.rows):
        return []
    table = comparison.table
    if comparison.shows_all or not gives_advice:
        return [f"{table.marked} {table.limit}".strip()]
    return [table.marked]


def _explain_drift(rows: Sequence[Row], gives_advice: bool) -> list[str]:
    """Describe the drift of one row, preferring a user's policy. The data files list all drifts."""
    user_rows_first = sorted(rows, key=lambda row: bool(row.built_in))
    drifting = [(row, row.drift) for row in user_rows_first if row.drift]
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


def _explain_knows(answers: Sequence[Answer]) -> list[str]:
    shown = {row.knows for answer in answers if answer.shows_knows for row in answer.rows}
    return [note for knows, note in _NOTE_BY_KNOWS.items() if knows in shown]


def explain_gradient_use(labels: Iterable[str]) -> list[str]:
    """Return the note for the policies that learnt by the analytic policy gradient, if any."""
    names = _join_distinct(labels)
    return [f"Not model-free, but learnt from the model's gradients: {names}."] if names else []


def _explain_fixed_players(answers: Sequence[Answer]) -> list[str]:
    titles = []
    for answer in answers:
        for column in answer.question.columns:
            if any(column.metric_among(row.estimates) != column.metric for row in answer.rows):
                titles.append(column.title.removesuffix(" %"))
    if not titles:
        return []
    return [
        f"Beside fixed players, these cover only a policy's own UEs: {_join_distinct(titles)}. "
        "A score, and the outage beside it, cover every UE."
    ]


def _gather_row_notes(rows: Sequence[Row], gives_advice: bool) -> list[str]:
    """Return each distinct note of the rows, prefixed by the policies to which it applies."""
    policies_by_note = defaultdict(list)
    for row in rows:
        for note in row.notes:
            shown = note if gives_advice else _first_sentence(note)
            policies_by_note[shown].append(row.policy)

    sentences = []
    for note, policies in policies_by_note.items():
        subject = f"Each of {_join_distinct(policies)}" if len(policies) > 1 else policies[0]
        sentences.append(f"{subject} {note}")
    return sentences


def _first_sentence(note: str) -> str:
    """Return a note's first sentence, which states the problem. The rest says how to fix it."""
    return re.split(r"(?<=\.) (?=[A-Z])", note)[0]


def _explain_guards(rows: Sequence[Row], separates_kinds: bool) -> list[str]:
    guarded = [row for row in rows if row.guard]
    if not guarded:
        return []
    if not separates_kinds:
        names = _join_distinct(row.policy for row in guarded)
        return [f"With a guard, which adjusts powers against outage: {names}."]

    notes = []
    for guard in ("guard", "feasible guard"):
        if names := _join_distinct(row.policy for row in guarded if row.guard == guard):
            notes.append(f"With the {guard}: {names}.")
    return notes


def explain_intervals(answers: Sequence[Answer]) -> list[str]:
    """Explain the kinds of interval that these tables show."""
    intervals = []
    for answer in answers:
        for row in answer.rows:
            intervals += [row.cell(column)[1] for column in answer.question.columns]
    if any(interval.startswith("<") for interval in intervals):
        return ["Intervals are 95%, and < gives the upper end of a skewed one."]
    return ["Intervals are 95%."] if any(intervals) else []


def common_notes(results: Sequence[Result], shows_all: bool) -> list[str]:
    """Return the notes common to all results.

    They cover the samples behind the intervals, the price of anarchy (only with `shows_all`), and
    whether the equilibria are certified.
    """
    first = results[0]
    notes = []
    if samples_note := describe_intervals(first.n_independent, first.n_drops):
        notes.append(samples_note)

    anarchy = price_of_anarchy(results) if shows_all else None
    if anarchy:
        value = f"{anarchy.mean:.3f} {_ANARCHY_COLUMN.interval(anarchy)}".rstrip()
        notes.append(f"Price of anarchy: {value}.")

    if first.n_unsettled:
        notes.append(describe_unsettled(first.unsettled_regrets, first.n_drops))
    elif BENCHMARKS[first.task].certifies:
        notes.append("The equilibrium is certified on every drop.")
    return notes
