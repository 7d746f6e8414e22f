"""`Table`: the questions that a task's results answer, with their columns and text."""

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
        title: A short title, without the role. The columns of both roles share this title.
        scale: The factor from the metric's unit to the unit that is shown.
        decimals: The number of decimal places. By default, enough for four significant digits, but
            at most three places.
        meaning: For a ratio, the axis label.
        if_outage_of: The column is shown only if one of these roles can be in outage.
        is_blank_if_marked: Whether a marked policy's value is withheld.
        shows_interval: Whether the interval is shown even in compact tables.
        judges_own_ues: Whether the column leaves out the UEs of fixed players.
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

        The policy may lack the returned metric, for example if fixed players played the whole role.
        """
        has_fixed_players = any(name.startswith(OWN) for name in metrics)
        return OWN + self.metric if self.judges_own_ues and has_fixed_players else self.metric

    @property
    def role(self) -> str:
        """The role that the column covers, or "" for the whole network."""
        return next((role for role in ROLES if self.metric.startswith(f"{role}_")), "")

    @property
    def axis_title(self) -> str:
        label = self.meaning or f"{self.role} {self.title.removesuffix(' %')}".strip()
        return f"{label}, %" if self.scale == 100 else label

    def number(self, value: float, like: float | None = None) -> str:
        """Format a value. If `like` is given, use the number of decimals that `like` would get."""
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

        If a regret's interval extends mostly upwards, return "<" and its upper end instead.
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
GLOBAL_EE_DEFINITION = (
    "Global EE is the sum rate over all the power consumed, which is more than the transmit power: "
    "it adds the amplifiers' loss and the circuits."
)
_JAIN = Column("jain_index", "Jain's index", decimals=3, meaning="Jain's index")
_JAIN_OF_RATES = _JAIN._replace(metric="rate_jain_index", meaning="Jain's index of the rates")


def by_role(metric: str, title: str, **options: Any) -> list[Column]:
    """Return one column for each role. `options` are passed on to `Column`."""
    columns = []
    for role in ROLES:
        if_outage_of = (role,) if metric == "outage" else ()
        columns.append(Column(f"{role}_{metric}", title, if_outage_of=if_outage_of, **options))
    return columns


def by_title(columns: Iterable[Column]) -> list[list[Column]]:
    """Group adjacent columns that share a title."""
    return [list(group) for _, group in itertools.groupby(columns, lambda column: column.title)]


class AvailableMetrics(NamedTuple):
    """The metrics that a set of results has, which determine the columns of its tables."""

    metrics: Collection[str]
    roles_at_risk: Collection[str]  # The roles that can be in outage.
    units: Units

    def columns_among(self, columns: Iterable[Column]) -> list[Column]:
        """Return the columns that have something to show, scaled to these units."""
        return [self._scale_to_units(column) for column in columns if self._can_fill(column)]

    def _can_fill(self, column: Column) -> bool:
        if column.if_outage_of and set(column.if_outage_of).isdisjoint(self.roles_at_risk):
            return False
        return column.metric in self.metrics

    def _scale_to_units(self, column: Column) -> Column:
        if column.metric.endswith(("_ee", "_rate")):
            return column._replace(scale=self.units.scale)
        return column


@dataclass(frozen=True, kw_only=True)
class Question:
    """One short table.

    Attributes:
        title: The question, shown above the table.
        columns: The columns, which must fit in 80 characters.
        explanation: The text that defines the columns. `{ee}` and `{rate}` are replaced by the
            units.
        policies: The built-in policies that are listed by default, each with a short description.
            If this is empty, all policies are listed.
        is_ranked: Whether the rows are sorted by the task's score, and include the rule to beat.
            Otherwise they are sorted in ascending order by the first title's columns.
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
        progress: The ratios that track training. The first one that a run logged is shown.
        explanations: One sentence for each metric by which rows may be ranked.
        questions: The short tables for each objective. The last is the ranked table. By default
            there is a single table, which shows `columns`.
        marked: The footnote for a policy that has too much outage.
        limit: A sentence that states the outage limit, if `marked` does not. It appears in captions
            and the full tables.
        details: Extra columns for the full table, after the rates and powers.
        outage: The word for the metrics `pair_outage` and `cellular_outage`.
        definitions: Footnotes, keyed by the metric's name without the role prefix.
        by_step: For each objective, the metric to plot for each role against the step. It must be
            a share, such as "regret".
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
        default_question = Question(
            title="How does each policy score?",
            columns=self.columns[objective],
            explanation="EE is in {ee}, and rates are in {rate}.",
        )
        return self.questions.get(objective, [default_question])

    def questions_on(
        self, available: AvailableMetrics, objective: str, ranked_by: str
    ) -> list[Question]:
        """Return the questions, adapted to the available metrics and units."""
        questions = []
        for question in self.questions_for(objective):
            columns = self._with_one_score(available.columns_among(question.columns), ranked_by)
            explanation = question.explanation.format(**available.units._asdict())
            if question.is_ranked and ranked_by in available.metrics:
                explanation = f"{explanation} {self.explanations[ranked_by]}".strip()
            questions.append(replace(question, columns=columns, explanation=explanation))
        return questions

    def _with_one_score(self, columns: Iterable[Column], ranked_by: str) -> list[Column]:
        """Show the `ranked_by` column with its interval, and omit other ranking metrics."""
        kept = []
        for column in columns:
            if column.metric == ranked_by:
                kept.append(column._replace(shows_interval=True))
            elif column.metric not in self.explanations:
                kept.append(column)
        return kept

    def every_column(self, objective: str) -> list[Column]:
        """Return the columns of the full table, with no metric repeated."""
        columns = [
            *self.columns[objective],
            _GLOBAL_EE,
            *by_role("rate", "rate"),
            *by_role("power_w", "transmit power mW", scale=1e3),
            *self.details,
            _JAIN_OF_RATES if objective == "rate" else _JAIN,
        ]
        columns_by_metric = {column.metric: column for column in columns}
        return list(columns_by_metric.values())

    def define(self, columns: Iterable[Column]) -> list[str]:
        """Return the footnotes that define these columns, each once."""
        definitions = {_GLOBAL_EE.metric: GLOBAL_EE_DEFINITION, **self.definitions}
        base_names = [column.metric.removeprefix(f"{column.role}_") for column in columns]
        return [definitions[name] for name in dict.fromkeys(base_names) if name in definitions]
