"""`Printout`: the text that `print(result)` shows for one policy."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from d2d_baselines.scoring.estimates import Estimate
from d2d_baselines.scoring.table import GLOBAL_EE_DEFINITION, Column, Question, Table, by_title
from d2d_env.inputs.units import Units

WIDTH = 80
FOR_ROLE = {"pair": " for pairs", "cellular": " for cellular UEs", "": ""}
KNOWS_DESCRIPTIONS = {
    "own link": "knows its own link",
    "neighbours": "knows its neighbours",
    "custom": "knows whatever its observe function reads",
    "everything": "centralised",
    "unchecked": "what it knows is unchecked",
}


@dataclass(frozen=True, kw_only=True)
class Printout:
    """The parts of a result's printed text. `str(printout)` joins them.

    Attributes:
        heading: The lines that say which policy this is.
        warnings: The lines that a reader must not miss.
        ranked_by: The name of the metric by which tables rank.
    """

    heading: Sequence[str]
    warnings: Sequence[str]
    table: Table
    questions: Sequence[Question]
    metrics: Mapping[str, Estimate]
    ranked_by: str
    units: Units

    def __str__(self) -> str:
        paragraphs = [
            self.heading,
            *self._answers(),
            self.warnings,
            self._definitions(),
            self._every_metric(),
        ]
        return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)

    def _answers(self) -> list[list[str]]:
        """Return each question's lines, omitting any metric that an earlier question shows."""
        answers = []
        unshown = set(self.metrics)
        for question in self.questions:
            columns = [
                column for column in question.columns if self._metric_name(column) in unshown
            ]
            unshown -= {self._metric_name(column) for column in columns}
            lines = [f"  {self._format_line(group)}" for group in by_title(columns)]
            answers.append([question.title, *lines])
        return answers

    def _definitions(self) -> list[str]:
        columns = [column for question in self.questions for column in question.columns]
        sentences = [question.explanation for question in self.questions]
        sentences += self.table.define(columns)
        if math.isfinite(self.metrics["network_ee"].low):
            sentences.append("Brackets hold 95% intervals.")
        text = " ".join(sentences)
        return textwrap.wrap(text, WIDTH, break_on_hyphens=False, break_long_words=False)

    def _every_metric(self) -> list[str]:
        lines = [f"Every metric, by its key. Tables rank by {self.ranked_by}."]
        lines += [f"  {name:<24} {estimate}" for name, estimate in self.metrics.items()]
        if "global_ee" in self.metrics:
            lines += textwrap.wrap(f"Each power_w is transmit power. {GLOBAL_EE_DEFINITION}", WIDTH)
        return lines

    def _metric_name(self, column: Column) -> str:
        return column.metric_among(self.metrics)

    def _format_line(self, group: Sequence[Column]) -> str:
        """Return one line for the columns under one title."""
        first = group[0]
        title = first.meaning or first.title.removesuffix(" %")
        title = title[0].upper() + title[1:]
        if self._metric_name(first) != first.metric:
            title += ", of the UEs that it played"
        values = ", ".join(self._format_value(column) + FOR_ROLE[column.role] for column in group)
        return f"{title}: {values}"

    def _format_value(self, column: Column) -> str:
        """Return the column's mean, with its interval and its unit."""
        metric = self._metric_name(column)
        estimate = self.metrics[metric]
        mean = column.number(estimate.mean)
        if column.title.endswith("%"):
            mean += "%"
        parts = [mean, column.interval(estimate)]
        if metric.endswith("_ee"):
            parts.append(self.units.ee)
        elif metric.endswith("_rate"):
            parts.append(self.units.rate)
        return " ".join(part for part in parts if part)
