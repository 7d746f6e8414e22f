"""`Table`: the questions that a task's results answer, with their columns and words."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from d2d_baselines.scoring.estimates import Estimate
from d2d_baselines.scoring.metrics import OWN
from d2d_env.inputs.units import Units
from d2d_env.scenario.roles import ROLES


class Column(NamedTuple):
    metric: str
    title: str  # Short, and without the role: the roles' columns stand together under it.
    scale: float = 1.0
    decimals: int | None = None
    meaning: str = ""  # Of a ratio, for an axis.
    if_outage_of: tuple[str, ...] = ()  # It is shown only if one of these roles can be in outage.
    is_blank_if_marked: bool = False
    shows_interval: bool = False  # Even where room is short.
    judges_own_ues: bool = False  # If so, it leaves out those that fixed players played.

    def metric_among(self, metrics: Collection[str]) -> str:
        """Return the metric that it shows of a policy that has these. That may lack it."""
        has_fixed_players = any(name.startswith(OWN) for name in metrics)
        return OWN + self.metric if self.judges_own_ues and has_fixed_players else self.metric

    @property
    def role(self) -> str:
        """The one whose UEs it covers, or "" for the whole network."""
        return next((role for role in ROLES if self.metric.startswith(f"{role}_")), "")

    @property
    def axis_title(self) -> str:
        words = self.meaning or f"{self.role} {self.title.removesuffix(' %')}".strip()
        return f"{words}, %" if self.scale == 100 else words

    def number(self, value: float, like: float | None = None) -> str:
        """Four digits, or fixed decimals. An interval takes the decimals of its value, `like`."""
        if not math.isfinite(value):
            return "-"
        size = abs(self.scale * (value if like is None else like))
        if size >= 1e6 and self.decimals is None:
            return f"{self.scale * value:.2e}"
        decimals = self.decimals
        if decimals is None:
            decimals = min(3, max(0, 3 - math.floor(math.log10(size or 1))))
        return f"{self.scale * value:z.{decimals}f}"

    def interval(self, estimate: Estimate) -> str:
        ends = (self.number(end, like=estimate.mean) for end in estimate[1:])
        return "[{}, {}]".format(*ends) if math.isfinite(estimate.low) else ""

    def short_interval(self, estimate: Estimate) -> str:
        """± to the farther end. A regret's may reach almost only upwards: then its upper end."""
        mean, low, high = estimate
        if not math.isfinite(low):
            return ""
        if self.metric.endswith("regret") and high - mean > 2 * (mean - low):
            return f"<{self.number(high, mean)}"
        return f"±{self.number(max(high - mean, mean - low), mean)}"


NETWORK_EE, SUM_RATE = Column("network_ee", "network EE"), Column("sum_rate", "sum rate")
CEILING_SHARE = Column(  # What an `EpisodeBenchmark` ranks by.
    "ceiling_share", "of the ceiling %", scale=100, decimals=1, meaning="share of the ceiling"
)
_GLOBAL_EE = Column("global_ee", "global EE")
GLOBAL_EE_IS = (
    "Global EE is the sum rate over all the power consumed, which is more than the transmit power: "
    "it adds the amplifiers' loss and the circuits."
)
_JAIN = Column("jain_index", "Jain's index", decimals=3, meaning="Jain's index")
_JAIN_OF_RATES = _JAIN._replace(metric="rate_jain_index", meaning="Jain's index of the rates")


def by_role(metric: str, title: str, **options: Any) -> list[Column]:
    """A column for the pairs, and one for the cellular UEs. `options` are those of `Column`."""
    return [
        Column(
            f"{role}_{metric}", title, if_outage_of=(role,) if metric == "outage" else (), **options
        )
        for role in ROLES
    ]


def by_title(columns: Iterable[Column]) -> list[list[Column]]:
    """The columns that stand under one title."""
    return [list(group) for _, group in itertools.groupby(columns, lambda column: column.title)]


class Measured(NamedTuple):
    """What some results hold, which decides the columns that they get."""

    metrics: Collection[str]
    roles_at_risk: Collection[str]  # Those that can be in outage.
    units: Units

    def columns_among(self, columns: Iterable[Column]) -> list[Column]:
        """Those that have something to show, in these units."""
        return [
            c._replace(scale=self.units.scale) if c.metric.endswith(("_ee", "_rate")) else c
            for c in columns
            if c.metric in self.metrics
            and (not c.if_outage_of or any(role in self.roles_at_risk for role in c.if_outage_of))
        ]


@dataclass(frozen=True, kw_only=True)
class Question:
    """One short table.

    Attributes:
        title: The question, which stands above it.
        columns: Few enough for 80 characters.
        explanation: Defines them. `{ee}` and `{rate}` stand for the units.
        policies: The built-in ones that it lists unasked, each with a few words on what it is.
            With none, it lists them all.
        is_ranked: Whether its rows go by the task's score, with the rule to beat among them. If
            not, they go by the columns under its first title, the least first.
    """

    title: str
    columns: Sequence[Column]
    explanation: str = ""
    policies: Mapping[str, str] = field(default_factory=dict)
    is_ranked: bool = True

    def lists(self, policy: str) -> bool:
        return not self.policies or policy in self.policies


@dataclass(frozen=True, kw_only=True)
class Table:
    """How a task's results are shown.

    Attributes:
        columns: All that compare policies, for each objective. The first is `NETWORK_EE` or
            `SUM_RATE`.
        progress: The ratios by which training is followed. The first that a run logged is shown.
        explanations: A sentence on each metric by which rows may be ranked.
        questions: The short tables, for each objective. The last is the ranked one. By default
            there is one, of `columns`.
        marked: The footnote for a policy that has too much outage.
        limit: How much that is, for captions and the full tables, if `marked` does not say.
        details: More columns, beside the rates and powers.
        outage: The word for the metrics `pair_outage` and `cellular_outage`.
        definitions: Footnotes, by the metric that they explain, without its role.
        by_step: For each objective, a share that is drawn for each role at each step.
    """

    columns: Mapping[str, Sequence[Column]]
    progress: Sequence[Column]
    explanations: Mapping[str, str]
    questions: Mapping[str, Sequence[Question]] = field(default_factory=dict)
    marked: str = "* Has too much outage, so it is not ranked."
    limit: str = ""
    details: Sequence[Column] = ()
    outage: str = "outage"
    definitions: Mapping[str, str] = field(default_factory=dict)
    by_step: Mapping[str, str] = field(default_factory=dict)

    def questions_for(self, objective: str) -> Sequence[Question]:
        plain = Question(
            title="How does each policy score?",
            columns=self.columns[objective],
            explanation="EE is in {ee}, and rates are in {rate}.",
        )
        return self.questions.get(objective, [plain])

    def questions_on(self, measured: Measured, objective: str, ranked_by: str) -> list[Question]:
        """With the columns that these results have. Of the scores, only `ranked_by` stays."""
        fitted = []
        for question in self.questions_for(objective):
            columns = [
                column._replace(shows_interval=True) if column.metric == ranked_by else column
                for column in measured.columns_among(question.columns)
                if column.metric == ranked_by or column.metric not in self.explanations
            ]
            explanation = question.explanation.format(**measured.units._asdict())
            if question.is_ranked and ranked_by in measured.metrics:
                explanation = f"{explanation} {self.explanations[ranked_by]}".strip()
            fitted.append(replace(question, columns=columns, explanation=explanation))
        return fitted

    def every_column(self, objective: str) -> list[Column]:
        columns = [
            *self.columns[objective],
            _GLOBAL_EE,
            *by_role("rate", "rate"),
            *by_role("power_w", "transmit power mW", scale=1e3),
            *self.details,
            _JAIN_OF_RATES if objective == "rate" else _JAIN,
        ]
        return list({column.metric: column for column in columns}.values())

    def define(self, columns: Iterable[Column]) -> list[str]:
        """The footnotes that these columns need."""
        names = dict.fromkeys(c.metric.removeprefix(f"{c.role}_") for c in columns)
        definitions = {_GLOBAL_EE.metric: GLOBAL_EE_IS, **self.definitions}
        return [definitions[name] for name in names if name in definitions]
