"""The leaderboard's words and numbers, shared by the terminal, LaTeX and HTML."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines import Estimate, Result
from d2d_baselines.scoring.estimates import ratio_of
from d2d_cli import console
from d2d_env.inputs.units import Units


class Column(NamedTuple):
    metric: str
    title: str
    scale: float = 1.0
    decimals: int | None = None
    spare: int = 0  # A narrow terminal leaves out the highest first, and never 0.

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
_QUALIFIED = Column("qualified_ratio", "qualified ratio", decimals=3)
_GAP = Column("gap_closed", "gap closed%", 100, 0)


def _by_role(
    metric: str, title: str, scale: float, decimals: int | None, spares: tuple[int, int]
) -> list[Column]:
    names = {"pair": "pair", "cellular": "cell."}
    return [
        Column(f"{role}_{metric}", f"{names[role]} {title}", scale, decimals, n)
        for role, n in zip(names, spares, strict=True)
    ]


# By what a policy is ranked on.
_HEADLINES = {
    "ee": [
        NETWORK_EE,
        Column("equilibrium_ratio", "over equil.", decimals=3, spare=7),
        _QUALIFIED,
        _GAP._replace(spare=1),
        *_by_role("ee", "EE", 1, None, (8, 4)),
        *_by_role("regret", "regret%", 100, 2, (3, 6)),
        *_by_role("outage", "outage%", 100, 2, (5, 2)),
    ],
    "rate": [
        SUM_RATE,
        Column("wmmse_ratio", "over WMMSE", decimals=3),
        _QUALIFIED._replace(spare=3),
        _GAP._replace(spare=4),
        NETWORK_EE._replace(spare=5),
        *_by_role("rate", "rate", 1, None, (7, 6)),
        *_by_role("outage", "outage%", 100, 2, (2, 1)),
    ],
    "delivery": [
        NETWORK_EE,
        Column("ceiling_share", "of ceiling%", 100, 1),
        *_by_role("ee", "EE", 1, None, (4, 3)),
        *_by_role("regret", "regret%", 100, 1, (5, 6)),
        *_by_role("outage", "missed%", 100, 2, (2, 1)),
    ],
}
DETAIL = [
    *_by_role("rate", "rate", 1, None, (0, 0)),
    *_by_role("power_w", "mW", 1e3, None, (0, 0)),
    *_by_role("awake", "awake%", 100, 1, (0, 0)),
    Column("jain_index", "Jain's index", decimals=3),
]


def headline(task: str, objective: str) -> list[Column]:
    return _HEADLINES[objective if task == "game" else task]


def is_delivery(results: Sequence[Result]) -> bool:
    return "ceiling" in results[0].references


def units_of(results: Sequence[Result]) -> Units:
    return Units.of(results[0].bandwidth_hz)


def name_for(name: str, n_runs: int, marked: bool) -> str:
    return name + f" ({n_runs} runs)" * (n_runs > 1) + " *" * marked


def label_for(name: str, n_runs: int, knows: str, marked: bool = False) -> str:
    """For a figure, which has no column for what a policy knew."""
    return name_for(name, n_runs, marked) + {
        "everything": " (centralised)",
        "neighbours": " (neighbours)",
    }.get(knows, "")


def name_of(result: Result) -> str:
    return name_for(result.name, result.n_runs, bool(result.marked))


def label_of(result: Result) -> str:
    return label_for(result.name, result.n_runs, result.knows, bool(result.marked))


def ranked(results: Sequence[Result]) -> list[Result]:
    return sorted(
        results,
        key=lambda result: (bool(result.marked), -np.nan_to_num(result[result.ranked_by].mean)),
    )


def columns_for(results: Sequence[Result], columns: Sequence[Column] | None = None) -> list[Column]:
    columns = columns or headline(
        "delivery" if is_delivery(results) else "game", results[0].objective
    )
    return [
        c.in_units(units_of(results))
        for c in columns
        if any(c.metric in r.metrics for r in results)
    ]


def price_of_anarchy(results: Sequence[Result]) -> Estimate | None:
    """The best network EE found over the equilibrium's."""
    first = results[0]
    return None if first.optimum_ee is None else ratio_of(first.optimum_ee, first.equilibrium_ee)


def footnotes(results: Sequence[Result]) -> list[str]:
    units, first = units_of(results), results[0]
    notes = [
        f"EE is in {units.ee} and rates in {units.rate}: per UE for a role, and summed for the "
        "network. Intervals are 95%."
    ]
    if is_delivery(results):
        notes.append(
            "ceiling is proven: each UE alone, knowing every slot. Regret is in hindsight."
        )
        mark = "* Misses over 1% of a role's deadlines, so it is listed last."
    else:
        score = "sum rate" if first.objective == "rate" else "network EE"
        notes.append(
            f"The qualified ratio is the {score} over the equilibrium's. A step that misses a "
            "minimum rate which the equilibrium meets counts as at most 1."
        )
        mark = "* Listed last: a role has over twice the equilibrium's outage plus one point."
    notes += [mark] * any(result.marked for result in results)
    if "optimum" in first.references:
        notes.append("optimum is the best found, not proven.")
    if anarchy := price_of_anarchy(results):
        notes[-1] += (
            f" Price of anarchy: {anarchy.mean:.3f} {_QUALIFIED.interval(anarchy)}".rstrip() + "."
        )
    if any(result.n_runs > 1 for result in results):
        notes.append("Pooled runs show the interquartile mean. Its interval covers runs and drops.")
    notes += [result.clipping_note for result in results if result.clipped_share]
    if first.n_unsettled:
        notes.append(
            f"The equilibrium is NOT certified on {first.n_unsettled:,} of {first.n_drops:,} "
            "drops, which count with the powers of least residual."
        )
    elif not is_delivery(results):
        notes.append(f"The equilibrium is certified on all {first.n_drops:,} drops.")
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
            "knows": result.knows,
            "marked": bool(result.marked),
        }
        for result in results
        for metric, estimate in result.metrics.items()
    ]


def spare_places(columns: Sequence[Column], first_place: int) -> list[int]:
    by_spare = sorted(enumerate(columns, start=first_place), key=lambda entry: -entry[1].spare)
    return [place for place, column in by_spare if column.spare]


def show(results: Sequence[Result]) -> None:
    """Only the first score has room for its interval."""
    first, *others = columns = columns_for(results)
    rows = []
    for result in results:
        mean, low, high = result[first.metric]
        spread = f" ±{first.number((high - low) / 2, like=mean)}" if math.isfinite(low) else ""
        rows.append(
            [
                name_of(result),
                result.knows,
                first.mean(result) + spread,
                *(c.mean(result) for c in others),
            ]
        )
    header = ["policy", "knows", *(column.title.replace(" ", "\n") for column in columns)]
    console.show_table(header, rows, n_text_columns=2, spare=spare_places(columns, 2))
    console.say("\n".join(footnotes(results)))
