"""The leaderboard's words and numbers, shared by the terminal, LaTeX and HTML."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from d2d_baselines import Estimate, Result
from d2d_baselines.scoring.estimates import ratio_of


class Column(NamedTuple):
    metric: str
    title: str
    scale: float = 1.0
    decimals: int | None = None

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
        return self.number(result[self.metric].mean) if self.metric in result.metrics else "-"

    def interval(self, estimate: Estimate) -> str:
        ends = (self.number(end, like=estimate.mean) for end in estimate[1:])
        return "[{}, {}]".format(*ends) if math.isfinite(estimate.low) else ""


NETWORK_EE = Column("network_ee", "network EE")
HEADLINE = (
    NETWORK_EE,
    Column("equilibrium_ratio", "over equil.", decimals=3),
    Column("gap_closed", "gap closed%", 100, 0),
    Column("pair_ee", "pair EE"),
    Column("cellular_ee", "cell. EE"),
    Column("pair_regret", "pair regret%", 100, 2),
    Column("cellular_regret", "cell. regret%", 100, 2),
    Column("pair_outage", "pair outage%", 100, 2),
    Column("cellular_outage", "cell. outage%", 100, 2),
)
DETAIL = (
    Column("pair_rate", "pair rate"),
    Column("cellular_rate", "cell. rate"),
    Column("pair_power_w", "pair mW", 1e3),
    Column("cellular_power_w", "cell. mW", 1e3),
    Column("jain_index", "Jain's index", decimals=3),
)


def label_for(name: str, n_runs: int, centralised: bool) -> str:
    return name + f" ({n_runs} runs)" * (n_runs > 1) + " (centralised)" * centralised


def label_of(result: Result) -> str:
    return label_for(result.name, result.n_runs, result.centralised)


def ranked(results: Sequence[Result]) -> list[Result]:
    return sorted(results, key=lambda result: -result["network_ee"].mean)


def columns_for(results: Sequence[Result], columns: Sequence[Column] = HEADLINE) -> list[Column]:
    return [column for column in columns if column.metric in results[0].metrics]


def price_of_anarchy(results: Sequence[Result]) -> Estimate | None:
    """The best network EE found over the equilibrium's."""
    first = results[0]
    return None if first.optimum_ee is None else ratio_of(first.optimum_ee, first.equilibrium_ee)


def footnotes(results: Sequence[Result]) -> list[str]:
    notes = ["EE is in bit/J/Hz: per UE for a role, summed for the network. Intervals are 95%."]
    if anarchy := price_of_anarchy(results):
        notes.append(
            f"optimum is the best found, not proven. Price of anarchy: {anarchy.mean:.3f} "
            f"{HEADLINE[1].interval(anarchy)}".strip()
            + "."
        )
    if any(result.n_runs > 1 for result in results):
        notes.append("Pooled runs show the interquartile mean, with a bootstrap interval.")
    n_unsettled, n_drops = results[0].n_unsettled, results[0].n_drops
    notes.append(
        f"The equilibrium is NOT certified on {n_unsettled:,} of {n_drops:,} drops, which count "
        "with the powers of least residual."
        if n_unsettled
        else f"The equilibrium is certified on all {n_drops:,} drops."
    )
    return notes


def tidy_rows(results: Sequence[Result]) -> list[dict[str, Any]]:
    return [
        {
            "policy": result.name,
            "centralised": result.centralised,
            "runs": result.n_runs,
            "metric": metric,
            **estimate._asdict(),
            "drops": result.n_drops,
            "unsettled_drops": result.n_unsettled,
        }
        for result in results
        for metric, estimate in result.metrics.items()
    ]


def as_cells(results: Sequence[Result]) -> tuple[list[str], list[list[str]]]:
    """The header and rows for a terminal. Only the network EE has room for its interval."""
    first, *others = columns_for(results)
    header = ["policy", *(column.title.replace(" ", "\n") for column in (first, *others))]
    rows = []
    for result in results:
        mean, low, high = result[first.metric]
        spread = f" ±{first.number((high - low) / 2, like=mean)}" if math.isfinite(low) else ""
        rows.append(
            [label_of(result), first.mean(result) + spread, *(c.mean(result) for c in others)]
        )
    return header, rows
