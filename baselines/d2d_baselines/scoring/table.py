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
    """One metric, and how a table or a figure shows it.

    Attributes:
        metric: The metric's name.
        title: A short title, without the role: the roles' columns stand together under it.
        scale: The factor from the metric's unit to the one that is shown.
        decimals: How many are shown. By default, enough for four digits.
        meaning: For a ratio, the words that stand on an axis.
        if_outage_of: The column is shown only if one of these roles can be in outage.
        is_blank_if_marked: Whether a marked policy's value is withheld.
        shows_interval: Whether the interval is shown even where room is short.
        judges_own_ues: Whether it leaves out the UEs that fixed players played.
    """

    metric: str
    title: str
    scale: float = 1.0
    decimals: int | None = None
    meaning: str = ""
    if_outage_of: tuple[str, ...] = ()
    is_blank_if_marked: bool = False
    shows_interval: bool = False
    judges_own_ues: bool = False

    def metric_among(self, metrics: Collection[str]) -> str:
        """Return the name of the metric to show for a policy that has these metrics.

        The policy may lack it, as for a role that it left to fixed players.
        """
        has_fixed_players = any(name.startswith(OWN) for name in metrics)
        return OWN + self.metric if self.judges_own_ues and has_fixed_players else self.metric

    @property
    def role(self) -> str:
        """The role whose UEs it covers, or "" for the whole network."""
        return next((role for role in ROLES if self.metric.startswith(f"{role}_")), "")

    @property
    def axis_title(self) -> str:
        words = self.meaning or f"{self.role} {self.title.removesuffix(' %')}".strip()
        return f"{words}, %" if self.scale == 100 else words

    def number(self, value: float, like: float | None = None) -> str:
        """Format a value, with as many decimals as the value `like` would get, or else its own."""
        if not math.isfinite(value):
            return "-"
        scaled = self.scale * value
        if self.decimals is not None:
            return f"{scaled:z.{self.decimals}f}"

        size = abs(scaled if like is None else self.scale * like)
        if size >= 1e6:
            return f"{scaled:.2e}"
        exponent = math.floor(math.log10(size or 1))
        decimals = min(3, max(0, 3 - exponent))
        return f"{scaled:z.{decimals}f}"

    def interval(self, estimate: Estimate) -> str:
        """Format an interval as "[low, high]", or return "" if there is none."""
        mean, low, high = estimate
        if not math.isfinite(low):
            return ""
        return f"[{self.number(low, like=mean)}, {self.number(high, like=mean)}]"

    def short_interval(self, estimate: Estimate) -> str:
        """Format an interval as ± the distance to its farther end, or return "" if there is none.

        A regret's interval may reach almost only upwards. Then its upper end is given, after a <.
        """
        mean, low, high = estimate
        if not math.isfinite(low):
            return ""
        reach_down = mean - low
        reach_up = high - mean
        if self.metric.endswith("regret") and reach_up > 2 * reach_down:
            return f"<{self.number(high, like=mean)}"
        return f"±{self.number(max(reach_up, reach_down), like=mean)}"


NETWORK_EE = Column("network_ee", "network EE")
SUM_RATE = Column("sum_rate", "sum rate")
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
    """Return a column for the pairs and one for the cellular UEs, with options of `Column`."""
    columns = []
    for role in ROLES:
        if_outage_of = (role,) if metric == "outage" else ()
        columns.append(Column(f"{role}_{metric}", title, if_outage_of=if_outage_of, **options))
    return columns


def by_title(columns: Iterable[Column]) -> list[list[Column]]:
    """Group the neighbouring columns that stand under one title."""
    return [list(group) for _, group in itertools.groupby(columns, lambda column: column.title)]


class AvailableMetrics(NamedTuple):
    """The metrics that some results hold, which decide the columns that they get."""

    metrics: Collection[str]
    roles_at_risk: Collection[str]  # The roles that can be in outage.
    units: Units

    def columns_among(self, columns: Iterable[Column]) -> list[Column]:
        """Return the columns that have something to show, scaled to these units."""
        return [self._in_units(column) for column in columns if self._can_fill(column)]

    def _can_fill(self, column: Column) -> bool:
        if column.if_outage_of and set(column.if_outage_of).isdisjoint(self.roles_at_risk):
            return False
        return column.metric in self.metrics

    def _in_units(self, column: Column) -> Column:
        if column.metric.endswith(("_ee", "_rate")):
            return column._replace(scale=self.units.scale)
        return column


@dataclass(frozen=True, kw_only=True)
class Question:
    """One short table.

    Attributes:
        title: The question, which stands above it.
        columns: The columns, which are few enough for 80 characters.
        explanation: The sentences that define the columns. `{ee}` and `{rate}` stand for the units.
        policies: The built-in policies that it lists unasked, each with a few words on what it
            is. If this is empty, it lists them all.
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
        columns: For each objective, the columns that compare policies. The first is `NETWORK_EE` or
            `SUM_RATE`.
        progress: The ratios by which training is followed. The first that a run logged is shown.
        explanations: A sentence on each metric by which rows may be ranked.
        questions: The short tables, for each objective. The last is the ranked one. By default
            there is one, of `columns`.
        marked: The footnote for a policy that has too much outage.
        limit: How much is too much, for captions and the full tables, if `marked` does not say.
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

    def questions_on(
        self, available: AvailableMetrics, objective: str, ranked_by: str
    ) -> list[Question]:
        """Return the questions, fitted to the metrics and the units that some results have."""
        questions = []
        for question in self.questions_for(objective):
            columns = self._with_one_score(available.columns_among(question.columns), ranked_by)
            explanation = question.explanation.format(**available.units._asdict())
            if question.is_ranked and ranked_by in available.metrics:
                explanation = f"{explanation} {self.explanations[ranked_by]}".strip()
            questions.append(replace(question, columns=columns, explanation=explanation))
        return questions

    def _with_one_score(self, columns: Iterable[Column], ranked_by: str) -> list[Column]:
        """Show the ranked score with its interval, and leave out any other that could rank."""
        kept = []
        for column in columns:
            if column.metric == ranked_by:
                kept.append(column._replace(shows_interval=True))
            elif column.metric not in self.explanations:
                kept.append(column)
        return kept

    def every_column(self, objective: str) -> list[Column]:
        """Return the columns of the full table, with one for each metric."""
        columns = [
            *self.columns[objective],
            _GLOBAL_EE,
            *by_role("rate", "rate"),
            *by_role("power_w", "transmit power mW", scale=1e3),
            *self.details,
            _JAIN_OF_RATES if objective == "rate" else _JAIN,
        ]
        by_metric = {column.metric: column for column in columns}
        return list(by_metric.values())

    def define(self, columns: Iterable[Column]) -> list[str]:
        """Return the footnotes that define these columns, each once."""
        definitions = {_GLOBAL_EE.metric: GLOBAL_EE_IS, **self.definitions}
        without_role = [column.metric.removeprefix(f"{column.role}_") for column in columns]
        return [definitions[name] for name in dict.fromkeys(without_role) if name in definitions]
