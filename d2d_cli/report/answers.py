"""Which rows and columns answer a task's questions, for the terminal, LaTeX, HTML and sweeps."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines import Estimate, Result
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.metrics import SCORE_OF_OBJECTIVE
from d2d_baselines.scoring.result import measured_in
from d2d_baselines.scoring.table import Column, Measured, Question, Table, by_title
from d2d_cli.report.leaderboard import Ours, label_for, name_for, strongest_rules, tidy_rows

_BLANK = Estimate(math.nan, math.nan, math.nan)
_NO_REGRET = 1e-6
Data = Mapping[str, Any]  # One of `tidy_rows`.


@dataclass(frozen=True, kw_only=True)
class Row:
    """One policy's scores, in a benchmark or at one point of a sweep."""

    policy: str
    built_in: str  # Which of ours it is, under whatever label. "" for the user's own.
    point: str
    estimates: Mapping[str, Estimate]
    n_runs: int
    knows: str
    is_marked: bool
    is_marked_on_own_ues: bool
    is_rule_to_beat: bool
    guard: str  # "guard", "feasible guard" or "".
    settling_note: str
    used_model_gradients: bool
    notes: Sequence[str] = ()  # Each follows its name.

    @property
    def name(self) -> str:
        return name_for(self.policy, self.n_runs, self.is_marked, bool(self.settling_note))

    @property
    def label(self) -> str:
        return label_for(self.name, self.knows)

    def estimate_in(self, column: Column) -> Estimate:
        if column.is_blank_if_marked and self.is_marked:
            return _BLANK
        estimate = self.estimates.get(column.metric_among(self.estimates), _BLANK)
        is_exact = self.built_in == "equilibrium" and estimate.mean < _NO_REGRET
        if is_exact and column.metric.endswith("regret"):
            return _BLANK._replace(mean=estimate.mean)  # It has no bad drops to allow for.
        return estimate

    def cell(self, column: Column) -> tuple[str, str]:
        """The mean, and any interval."""
        estimate = self.estimate_in(column)
        return column.number(estimate.mean), column.short_interval(estimate) * column.shows_interval


def rows_in(data: Iterable[Data], ours: Ours, point_of: Callable[[Data], str]) -> list[Row]:
    grouped: dict[tuple[str, str], list[Data]] = defaultdict(list)
    for entry in data:
        grouped[point_of(entry), entry["policy"]].append(entry)
    return [_row(point, entries, ours) for (point, _), entries in grouped.items()]


def _row(point: str, entries: Sequence[Data], ours: Ours) -> Row:
    first, built_in = entries[0], ours.get(entries[0]["policy"], "")
    return Row(
        policy=first["policy"],
        built_in=built_in,
        point=point,
        estimates={
            entry["metric"]: Estimate(
                *(math.nan if entry[end] is None else entry[end] for end in Estimate._fields)
            )
            for entry in entries
        },
        n_runs=first["runs"],
        knows="-" if built_in == "equilibrium" else first["knows"],
        is_marked=bool(first["marked"]),
        is_marked_on_own_ues=bool(first["own_marked"]),
        is_rule_to_beat=bool(first["is_rule_to_beat"]),
        guard="feasible guard" if first["feasible_guard"] else "guard" if first["guard"] else "",
        settling_note=first["settling_note"],
        used_model_gradients=first["used_model_gradients"],
    )


class Answer(NamedTuple):
    """One table."""

    question: Question
    rows: list[Row]
    shows_knows: bool = False

    def remark(self, row: Row) -> str:
        """A few words on what a built-in policy is."""
        if row.is_rule_to_beat and self.shows_knows:
            return "rule to beat"
        return self.question.policies.get(row.built_in, "")


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The rows of a benchmark or a sweep, and how many of them are to be shown.

    Attributes:
        named: The labels that the user asked for. Those and the user's own are in every table.
        shows_all: Whether every row is, with every column.
    """

    task: str
    objective: str
    ranked_by: str
    measured: Measured
    rows: Sequence[Row]
    named: Collection[str]
    shows_all: bool

    @classmethod
    def of(
        cls, ranked: Sequence[Result], ours: Ours, named: Collection[str], shows_all: bool
    ) -> "Comparison":
        rows = [
            replace(row, notes=_notes_of(result))
            for row, result in zip(
                rows_in(tidy_rows(ranked), ours, lambda _: ""), ranked, strict=True
            )
        ]
        return cls(
            task=ranked[0].task,
            objective=ranked[0].objective,
            ranked_by=ranked[0].ranked_by,
            measured=measured_in(ranked),
            rows=rows,
            named=named,
            shows_all=shows_all,
        )

    @property
    def table(self) -> Table:
        return BENCHMARKS[self.task].table

    @property
    def score_column(self) -> Column:
        return next(c for c in self.table.columns[self.objective] if c.metric == self.ranked_by)

    def answers(self) -> list[Answer]:
        """One for each question that has a row to show. The last is the ranked one."""
        questions = self.table.questions_on(self.measured, self.objective, self.ranked_by)
        answers = [Answer(q, self._rows_for(q), shows_knows=q.is_ranked) for q in questions]
        return [answer for answer in answers if answer.rows]

    def tables(self) -> list[Answer]:
        """The answers, and with `shows_all` one more table, of the columns that they leave out."""
        answers = self.answers()
        if not self.shows_all:
            return answers
        with_interval = {c.metric for a in answers for c in a.question.columns if c.shows_interval}
        every = self.measured.columns_among(self.table.every_column(self.objective))
        shown = {c.metric for a in answers for c in a.question.columns if c.role} | with_interval
        units = self.measured.units
        rest = Question(
            title="More columns",
            columns=[c._replace(shows_interval=not c.role) for c in every if c.metric not in shown],
            explanation=f"EE is in {units.ee} and rates in {units.rate}: per UE for a role, and "
            "summed for the network.",
        )
        return [*answers, Answer(rest, list(self.rows))]

    def _rows_for(self, question: Question) -> list[Row]:
        rows = [row for row in self.rows if self._is_listed(row, question)]
        points = list(dict.fromkeys(row.point for row in rows))
        if question.is_ranked:
            rows.sort(key=self._standing)
        else:
            rows = [replace(row, is_marked=row.is_marked_on_own_ues) for row in rows]
            rows = _least_first(rows, by_title(question.columns)[0])
        return sorted(rows, key=lambda row: points.index(row.point))

    def _standing(self, row: Row) -> tuple[float, ...]:
        """The least is listed first. A marked row comes last: outage can buy a score."""
        score = 0.0 if row.is_marked else row.estimates.get(self.ranked_by, _BLANK).mean
        return row.is_marked, 0.0 if math.isnan(score) else -score, -self.plain_score(row)

    def plain_score(self, row: Row) -> float:
        return row.estimates[SCORE_OF_OBJECTIVE[self.objective]].mean

    def _is_listed(self, row: Row, question: Question) -> bool:
        if self.shows_all or not row.built_in or row.policy in self.named:
            return True
        # If a strong rule is marked, the bar is lower than usual, and that must show.
        sets_the_bar = row.is_rule_to_beat or (
            row.is_marked and row.built_in in strongest_rules(self.task)
        )
        return question.lists(row.built_in) or (question.is_ranked and sets_the_bar)


def _least_first(rows: Sequence[Row], columns: Sequence[Column]) -> list[Row]:
    """Sort by the sum of these columns, with marked rows last.

    A role that some row did not play only breaks ties, or that row would gain by its dash.
    """
    is_in_every_row = [all(math.isfinite(r.estimate_in(c).mean) for r in rows) for c in columns]

    def standing(row: Row) -> tuple[float, ...]:
        means = np.array([row.estimate_in(column).mean for column in columns])
        return row.is_marked, means[is_in_every_row].sum(), np.nansum(means)

    return sorted(rows, key=standing)


def _notes_of(result: Result) -> list[str]:
    notes = (note.removeprefix(f"{result.name} ") for note in result.notes)
    return [note for note in notes if note != result.settling_note]
