"""One policy's answers to its task's questions, in words, as `print(result)` gives them."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from d2d_baselines.scoring.estimates import Estimate
from d2d_baselines.scoring.table import Column, Question, Table, by_title
from d2d_env.inputs.units import Units

WIDTH = 80
_WHOM = {"pair": " for pairs", "cellular": " for cellular UEs", "": ""}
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
    """`has_fixed_players` is whether the policy played only some of the UEs."""

    table: Table
    questions: Sequence[Question]
    metrics: Mapping[str, Estimate]
    units: Units
    has_fixed_players: bool

    def answers(self) -> list[str]:
        """Each metric stands once, under the first question that has it."""
        lines: list[str] = []
        shown: set[str] = set()
        for question in self.questions:
            lines += ["", question.title]
            for group in by_title(c for c in question.columns if c.metric not in shown):
                lines += [f"  {line}" for line in self._in_words(group)]
            shown |= {column.metric for column in question.columns}
        return lines

    def definitions(self) -> str:
        sentences = [question.explanation for question in self.questions]
        sentences += self.table.define(c for question in self.questions for c in question.columns)
        if math.isfinite(self.metrics["network_ee"].low):
            sentences.append("Brackets hold 95% intervals.")
        text = " ".join(sentences)
        return textwrap.fill(text, WIDTH, break_on_hyphens=False, break_long_words=False)

    def _in_words(self, group: Sequence[Column]) -> list[str]:
        first = group[0]
        title = first.meaning or first.title.removesuffix(" %")
        title = title[0].upper() + title[1:]
        values = ", ".join(self._value(c, c.metric) + _WHOM[c.role] for c in group)
        own = first.metric.replace(f"{first.role}_", "learner_")
        if first.role and self.has_fixed_players and own in self.metrics:
            return [
                f"{title}, for the UEs that it played: {self._value(first, own)}",
                f"{title}: {values}",
            ]
        return [f"{title}: {values}"]

    def _value(self, column: Column, metric: str) -> str:
        estimate = self.metrics[metric]
        number = column.number(estimate.mean) + "%" * column.title.endswith("%")
        unit = {"ee": self.units.ee, "rate": self.units.rate}.get(metric.rpartition("_")[2], "")
        return " ".join(filter(None, (number, column.interval(estimate), unit)))
