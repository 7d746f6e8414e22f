"""One policy's answers to its task's questions, in words, as `print(result)` gives them."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from d2d_baselines.scoring.estimates import Estimate
from d2d_baselines.scoring.table import Column, Question, Table, by_title
from d2d_env.inputs.units import Units

WIDTH = 80
WHOM = {"pair": " for pairs", "cellular": " for cellular UEs", "": ""}
_KNOWLEDGE = {
    "own link": "knows its own link",
    "neighbours": "knows its neighbours",
    "custom": "knows whatever its observe function reads",
    "everything": "centralised",
    "unchecked": "what it knows is unchecked",
}


def describe_knowledge(knows: str) -> str:
    return _KNOWLEDGE[knows]


@dataclass(frozen=True)
class Printout:
    table: Table
    questions: Sequence[Question]
    metrics: Mapping[str, Estimate]
    units: Units

    def answers(self) -> list[str]:
        """Each metric stands once, under the first question that has it."""
        lines: list[str] = []
        unshown = set(self.metrics)
        for question in self.questions:
            lines += ["", question.title]
            columns = [c for c in question.columns if c.metric_among(self.metrics) in unshown]
            lines += [f"  {self._in_words(group)}" for group in by_title(columns)]
            unshown -= {column.metric_among(self.metrics) for column in columns}
        return lines

    def definitions(self) -> str:
        sentences = [question.explanation for question in self.questions]
        sentences += self.table.define(c for question in self.questions for c in question.columns)
        if math.isfinite(self.metrics["network_ee"].low):
            sentences.append("Brackets hold 95% intervals.")
        text = " ".join(sentences)
        return textwrap.fill(text, WIDTH, break_on_hyphens=False, break_long_words=False)

    def _in_words(self, group: Sequence[Column]) -> str:
        first = group[0]
        title = first.meaning or first.title.removesuffix(" %")
        title = title[0].upper() + title[1:]
        if first.metric_among(self.metrics) != first.metric:
            title += ", of the UEs that it played"
        values = ", ".join(self._value(column) + WHOM[column.role] for column in group)
        return f"{title}: {values}"

    def _value(self, column: Column) -> str:
        metric = column.metric_among(self.metrics)
        estimate = self.metrics[metric]
        number = column.number(estimate.mean) + "%" * column.title.endswith("%")
        unit = {"ee": self.units.ee, "rate": self.units.rate}.get(metric.rpartition("_")[2], "")
        return " ".join(filter(None, (number, column.interval(estimate), unit)))
