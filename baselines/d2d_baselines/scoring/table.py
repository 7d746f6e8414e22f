"""`Table`: the columns and the words in which a task's results are shown."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from d2d_baselines.scoring.estimates import Estimate
from d2d_env.inputs.units import Units
from d2d_env.scenario.roles import ROLES


class Column(NamedTuple):
    metric: str
    title: str  # Short. A table breaks it at the spaces.
    scale: float = 1.0
    decimals: int | None = None
    dispensability: int = 0  # A narrow terminal leaves out the highest first, and never 0.
    meaning: str = ""  # Of a ratio, for an axis.
    if_outage_of: tuple[str, ...] = ()  # It is shown only if one of these roles can be in outage.
    is_blank_if_marked: bool = False

    def is_shown(self, roles_at_risk: Collection[str]) -> bool:
        return not self.if_outage_of or any(role in roles_at_risk for role in self.if_outage_of)

    @property
    def axis_title(self) -> str:
        return f"{self.meaning}, %" if self.scale == 100 else self.meaning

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

    def in_units(self, units: Units) -> "Column":
        return self._replace(scale=units.scale) if self.metric.endswith(("_ee", "_rate")) else self

    def interval(self, estimate: Estimate) -> str:
        ends = (self.number(end, like=estimate.mean) for end in estimate[1:])
        return "[{}, {}]".format(*ends) if math.isfinite(estimate.low) else ""


NETWORK_EE, SUM_RATE = Column("network_ee", "network EE"), Column("sum_rate", "sum rate")
CEILING_SHARE = Column(  # What an `EpisodeBenchmark` ranks by.
    "ceiling_share", "of ceiling%", scale=100, decimals=1, meaning="share of the ceiling"
)
_JAIN = Column("jain_index", "Jain's index", decimals=3, meaning="Jain's index")
_JAIN_OF_RATES = _JAIN._replace(metric="rate_jain_index", meaning="Jain's index of the rates")


def by_role(
    metric: str,
    title: str,
    *,
    scale: float = 1.0,
    decimals: int | None = None,
    dispensability: tuple[int, int] = (0, 0),
) -> list[Column]:
    """A column for the pairs, and one for the cellular UEs."""
    return [
        Column(
            f"{role}_{metric}",
            f"{word} {title}",
            scale,
            decimals,
            its_dispensability,
            if_outage_of=(role,) if metric == "outage" else (),
        )
        for role, word, its_dispensability in zip(
            ROLES, ("pair", "cell."), dispensability, strict=True
        )
    ]


@dataclass(frozen=True, kw_only=True)
class Table:
    """How a task's results are shown.

    Attributes:
        columns: The leaderboard's, for each objective. The first is `NETWORK_EE` or `SUM_RATE`.
        progress: The ratios by which training is followed. The first that a run logged is shown.
        explanations: A footnote for each metric by which rows may be ranked.
        marked: The footnote for a policy that has too much outage.
        details: More columns for the report's table of rates and powers.
        outage: The word for the metrics `pair_outage` and `cellular_outage`.
        regret: What the report says of the regret.
        regret_and_outage: And what more, where a role can be in outage.
        by_step: For each objective, a share that is drawn for a role at each step.
    """

    columns: Mapping[str, Sequence[Column]]
    progress: Sequence[Column]
    explanations: Mapping[str, str]
    marked: str = "* Listed last: a role has too much outage."
    details: Sequence[Column] = ()
    outage: str = "outage"
    regret: str = ""
    regret_and_outage: str = ""
    by_step: Mapping[str, str] = field(default_factory=dict)

    def detailed_columns(self, objective: str) -> list[Column]:
        return [
            *by_role("rate", "rate"),
            *by_role("power_w", "mW", scale=1e3),
            *self.details,
            _JAIN_OF_RATES if objective == "rate" else _JAIN,
        ]
