"""`Board`: the columns and the words in which a task's results are shown."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from d2d_baselines.registry import CONTESTS
from d2d_baselines.scoring.estimates import Estimate
from d2d_baselines.scoring.result import Result
from d2d_env.inputs.units import Units


class Column(NamedTuple):
    metric: str
    title: str  # Short. A table breaks it at the spaces.
    scale: float = 1.0
    decimals: int | None = None
    dispensability: int = 0  # A narrow terminal leaves out the highest first, and never 0.
    meaning: str = ""  # Of a ratio, for an axis.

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

    def mean(self, result: Result) -> str:
        return self.number(self.of(result).mean)

    def of(self, result: Result) -> Estimate:
        return result.metrics.get(self.metric, Estimate(math.nan, math.nan, math.nan))

    def in_units(self, units: Units) -> "Column":
        return self._replace(scale=units.scale) if self.metric.endswith(("_ee", "_rate")) else self

    def interval(self, estimate: Estimate) -> str:
        ends = (self.number(end, like=estimate.mean) for end in estimate[1:])
        return "[{}, {}]".format(*ends) if math.isfinite(estimate.low) else ""


NETWORK_EE, SUM_RATE = Column("network_ee", "network EE"), Column("sum_rate", "sum rate")
CEILING_SHARE = Column(  # What an `EpisodeJudge` ranks by.
    "ceiling_share", "of ceiling%", scale=100, decimals=1, meaning="share of the ceiling"
)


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
        Column(f"pair_{metric}", f"pair {title}", scale, decimals, dispensability[0]),
        Column(f"cellular_{metric}", f"cell. {title}", scale, decimals, dispensability[1]),
    ]


@dataclass(frozen=True, kw_only=True)
class Board:
    """How a task's results are shown.

    Attributes:
        columns: The leaderboard's, for each objective. The first is `NETWORK_EE` or `SUM_RATE`.
        progress: The ratios by which training is followed. The first that a run logged is shown.
        explanation: A footnote on the ranking. `{score}` stands for the first column's title.
        marked: The footnote for a policy that has too much outage.
        details: More columns for the report's table of rates and powers.
        outage: The word for the metrics `pair_outage` and `cellular_outage`.
        by_step: The share that is drawn for a role at each step, beside the score.
    """

    columns: Mapping[str, Sequence[Column]]
    progress: Sequence[Column]
    explanation: str
    marked: str = "* Listed last: a role has too much outage."
    details: Sequence[Column] = ()
    outage: str = "outage"
    by_step: str | None = None

    @property
    def detailed_columns(self) -> list[Column]:
        return [
            *by_role("rate", "rate"),
            *by_role("power_w", "mW", scale=1e3),
            *self.details,
            Column("jain_index", "Jain's index", decimals=3, meaning="Jain's index"),
        ]


def progress_columns() -> list[Column]:
    """Of every task, since a run's log does not say which it learnt."""
    return [column for contest in CONTESTS.values() for column in contest.board.progress]


def progress_column(logged: Collection[str]) -> Column:
    """The ratio to show for a run that logged these metrics, or else the network EE."""
    return next((column for column in progress_columns() if column.metric in logged), NETWORK_EE)
