"""The sentences beneath the tables and in the legends."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from d2d_baselines import Estimate, Result
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.result import DROPS_TO_SEE_RARE_REGRET
from d2d_baselines.scoring.table import Column, Table
from d2d_cli.report.answers import Answer, Comparison, Row
from d2d_cli.report.leaderboard import LEAD, UNSETTLED_MARK, price_of_anarchy, strongest_rules


def explain_marks(table: Table, is_marked: bool, is_unsettled: bool) -> list[str]:
    unsettled = f"{UNSETTLED_MARK} Had not settled when it was scored."
    return [table.marked] * is_marked + [unsettled] * is_unsettled


def _listed(names: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(names))


def _first_sentence(note: str) -> str:
    """A note says what was found, and then how to mend it."""
    return re.split(r"(?<=\.) (?=[A-Z])", note)[0]


def _on_guards(rows: Sequence[Row], by_kind: bool) -> list[str]:
    guarded = [row for row in rows if row.guard]
    if not by_kind:
        names = _listed(row.policy for row in guarded)
        return [f"With a guard (a safety layer against outage): {names}."] if names else []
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


def footnotes(
    comparison: Comparison, answers: Sequence[Answer], gives_advice: bool = True
) -> list[str]:
    """For these tables. A caption has no place for advice."""
    rows = list({(row.point, row.policy): row for a in answers for row in a.rows}.values())
    knows = [row for answer in answers if answer.shows_knows for row in answer.rows]
    notes = explain_marks(comparison.table, any(row.is_marked for row in rows), False)
    notes += _on_settling(rows, gives_advice)
    if any(row.is_unchecked for row in knows):
        notes.append("? Unchecked: no replay could test what it knows, as when it is random.")
    if any(row.knows == "custom" for row in knows):
        notes.append("custom: it observes through a function of its own, which may read anything.")
    notes += _on_doubts(rows, gives_advice)
    if any(row.n_runs > 1 for row in rows):
        notes.append("Pooled runs show the interquartile mean. Its interval covers runs and drops.")
    definitions = sorted(
        comparison.table.define(c for a in answers for c in a.question.columns), key=len
    )
    guards = _on_guards(rows, comparison.shows_all) if comparison.measured.roles_at_risk else []
    return [*notes, " ".join(definitions), *guards]


def on_intervals(answers: Sequence[Answer]) -> list[str]:
    cells = [(r, c) for a in answers for r in a.rows for c in a.question.columns if r.cell(c)[1]]
    notes = ["Intervals are 95%."] if cells else []
    if any(c.metric.endswith("regret") and r.n_drops < DROPS_TO_SEE_RARE_REGRET for r, c in cells):
        notes.append(
            f"On under {DROPS_TO_SEE_RARE_REGRET:,} drops, a regret's may be widened upwards, for "
            "rare bad drops that were not drawn."
        )
    return notes


def on_the_solvers(results: Sequence[Result], shows_all: bool) -> list[str]:
    first, notes = results[0], []
    if shows_all and (anarchy := price_of_anarchy(results)):
        interval = Column("", "", decimals=3).interval(anarchy)
        notes.append(f"Price of anarchy: {anarchy.mean:.3f} {interval}".rstrip() + ".")
    if first.n_unsettled:
        notes.append(
            f"The equilibrium is NOT certified on {first.n_unsettled:,} of {first.n_drops:,} "
            "drops, which count with the powers of least residual."
        )
    elif BENCHMARKS[first.task].certifies:
        notes.append("The equilibrium is certified on every drop.")
    return notes


def on_missing_rules(comparison: Comparison) -> list[str]:
    """Advice, where the user's policy has no bar to clear, or perhaps too low a one."""
    rows, strongest = comparison.rows, strongest_rules(comparison.task)
    absent = [name for name in strongest if name not in {row.policy for row in rows}]
    if any(row.is_rule_to_beat for row in rows):
        return [f"Not scored, and sometimes a better rule: {_listed(absent)}."] if absent else []
    if all(row.built_in for row in rows):
        return []
    if len(absent) < len(strongest) or not strongest:
        return ["There is no rule to beat, since none of our own-link rules here is ranked."]
    return [f"No rule to beat was scored. For one, add --policy {absent[0]}."]


def on_the_lead(comparison: Comparison, answer: Answer) -> list[str]:
    """Of the user's best policy, or else of our best agent that knows as much as the rule."""
    rules = BENCHMARKS[comparison.task].rules
    rows = [row for row in answer.rows if LEAD in row.estimates]
    agents = [row for row in rows if row.knows == "own link" and row.built_in not in rules]
    if not (rivals := [row for row in rows if not row.built_in] or agents):
        return []
    row, score = rivals[0], comparison.score_column
    lead, column = row.estimates[LEAD], score._replace(decimals=(score.decimals or 0) + 1)
    if row.is_marked:
        return [f"{row.policy} is not ranked, so it does not lead the rule to beat."]
    if not math.isfinite(lead.low):
        return [f"One drop cannot show whether {row.policy} leads the rule to beat."]
    unit = " points" if column.scale == 100 else ""
    shown = Estimate(-lead.mean, -lead.high, -lead.low) if lead.high < 0 else lead
    size = f"{column.number(shown.mean)} {column.interval(shown)}{unit}, paired by drop."
    if lead.high < 0:
        return [f"{row.policy} is behind the rule to beat by {size}"]
    if lead.low <= 0:
        return [f"{row.policy} ties with the rule to beat: {size}"]
    caveat = " If it was trained, other seeds may differ." if row.n_runs == 1 else ""
    if row.knows != "own link":
        caveat = " But it knows more."
    return [f"{row.policy} leads the rule to beat by {size}{caveat}"]
