"""Choosing the rows and columns of each table, for the terminal, LaTeX, HTML and sweeps.

Each table answers one of the task's questions, such as whether selfish UEs reach the equilibrium.
A question is *ranked* if its table is the leaderboard, which is ordered by the score.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from d2d_baselines import Result
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.result import available_in
from d2d_baselines.scoring.table import AvailableMetrics, Column, Question, Table, by_title
from d2d_cli.report.leaderboard import leaderboard_data, strongest_rules
from d2d_cli.report.rows import BuiltIns, Row, rows_in


class Answer(NamedTuple):
    """One table: a question, and the rows that answer it."""

    question: Question
    rows: list[Row]
    shows_knows: bool = False  # Whether the table has a column for what each policy knew.

    def remark(self, row: Row) -> str:
        """Return a short description of a built-in policy, or ""."""
        if row.is_rule_to_beat and self.shows_knows:
            return "rule to beat"
        return self.question.policies.get(row.built_in, "")


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The rows of a benchmark or a sweep, and the options that choose which rows are shown.

    Attributes:
        ranked_by: The name of the metric that orders the leaderboard.
        available: The metrics that any row has, and their units.
        named: The labels that the user asked for. Every table lists these rows, as well as the
            user's policies.
        shows_all: Whether every row is in every table, and every column is shown.
    """

    task: str
    objective: str
    ranked_by: str
    available: AvailableMetrics
    rows: Sequence[Row]
    named: Collection[str]
    shows_all: bool

    @classmethod
    def of(
        cls, results: Sequence[Result], built_ins: BuiltIns, named: Collection[str], shows_all: bool
    ) -> "Comparison":
        """Return the comparison of a benchmark's results."""
        rows = rows_in(leaderboard_data(results), built_ins, point_of=lambda data_row: "")
        notes = {result.name: _notes_of(result) for result in results}
        return cls(
            task=results[0].task,
            objective=results[0].objective,
            ranked_by=results[0].ranked_by,
            available=available_in(results),
            rows=[replace(row, notes=notes[row.policy]) for row in rows],
            named=named,
            shows_all=shows_all,
        )

    @property
    def table(self) -> Table:
        return BENCHMARKS[self.task].table

    @property
    def columns(self) -> list[Column]:
        """The columns that compare these rows. The first is the network EE or the sum rate."""
        return self.available.columns_among(self.table.columns[self.objective])

    @property
    def score_column(self) -> Column:
        columns = self.table.columns[self.objective]
        return next(column for column in columns if column.metric == self.ranked_by)

    @property
    def objective_unit(self) -> str:
        """The display unit of the objective, which is EE or rate."""
        units = self.available.units
        return units.rate if self.objective == "rate" else units.ee

    def answers(self) -> list[Answer]:
        """Return an answer to each question that has a row to show. The leaderboard is last."""
        answers = []
        for question in self.table.questions_on(self.available, self.objective, self.ranked_by):
            if rows := self._rows_for(question):
                answers.append(Answer(question, rows, shows_knows=question.is_ranked))
        return answers

    def tables(self) -> list[Answer]:
        """Return the answers. With `shows_all`, add a table of the remaining columns."""
        answers = self.answers()
        if not self.shows_all:
            return answers
        units = self.available.units
        remaining_columns_question = Question(
            title="More columns",
            columns=self._remaining_columns(answers),
            explanation=f"EE is in {units.ee} and rates in {units.rate}: per UE for a role, and "
            "summed for the network.",
        )
        return [*answers, Answer(remaining_columns_question, list(self.rows))]

    def _remaining_columns(self, answers: Sequence[Answer]) -> list[Column]:
        """Return the columns that the answers omit.

        If the answers show a whole-network column with no interval, repeat it with an interval.
        """
        shown = [column for answer in answers for column in answer.question.columns]
        fully_shown_metrics = {
            column.metric for column in shown if column.role or column.shows_interval
        }
        return [
            column._replace(shows_interval=not column.role)
            for column in self.available.columns_among(self.table.every_column(self.objective))
            if column.metric not in fully_shown_metrics
        ]

    def _rows_for(self, question: Question) -> list[Row]:
        """Return the rows that a question lists, grouped by sweep point and then best first."""
        rows = [row for row in self.rows if self._is_listed(row, question)]
        points = list(dict.fromkeys(row.point for row in rows))
        if question.is_ranked:
            rows.sort(key=lambda row: row.standing(self.ranked_by, self.objective))
        else:
            first_column_group = by_title(question.columns)[0]
            rows = _least_first([row.marked_for_own_ues() for row in rows], first_column_group)
        return sorted(rows, key=lambda row: points.index(row.point))

    def _is_listed(self, row: Row, question: Question) -> bool:
        if self.shows_all or not row.built_in or row.policy in self.named:
            return True
        # A marked rule cannot be the rule to beat. If one of the strongest rules is marked, the
        # rule to beat may be weaker than usual, so list both rules.
        is_strong_but_marked = row.is_marked and row.built_in in strongest_rules(self.task)
        if question.is_ranked and (row.is_rule_to_beat or is_strong_but_marked):
            return True
        return question.lists(row.built_in)


def _least_first(rows: Sequence[Row], columns: Sequence[Column]) -> list[Row]:
    """Sort the rows by their sum over these columns, smallest first, with marked rows last.

    A column that is blank in any row only breaks ties. Otherwise a row would benefit from not
    playing a role.
    """
    is_in_every_row = [
        all(math.isfinite(row.estimate_in(column).mean) for row in rows) for column in columns
    ]

    def key(row: Row) -> tuple[bool, float, float]:
        means = np.array([row.estimate_in(column).mean for column in columns])
        return row.is_marked, means[is_in_every_row].sum(), np.nansum(means)

    return sorted(rows, key=key)


def _notes_of(result: Result) -> list[str]:
    return [note for note in (*result.notes_on_play, result.learners_note) if note]
