"""The tables of the docs that need no training. Each function gives the header, then the rows."""

import functools
from collections.abc import Iterator, Sequence

from d2d_baselines import Estimate, Result, compare
from d2d_baselines.scoring.published import beside_published
from d2d_baselines.scoring.table import Column
from d2d_cli.report.answers import Comparison
from d2d_cli.report.leaderboard import ranked
from d2d_cli.report.rows import Row
from d2d_env import load_scenario

N_DROPS = 2000
Rows = Iterator[Sequence[str]]
_TITLES = {
    "network_ee": "Network EE",
    "sum_rate": "Sum rate",
    "qualified_ratio": "Score",
    "gap_closed": "Gap closed %",
    "all_steps_ratio": "All steps",
    "ceiling_share": "Of the ceiling %",
    "wmmse_ratio": "Over WMMSE",
    "qualified_wmmse_ratio": "Qualified",
    "ee": "EE",
    "regret": "Regret %",
    "outage": "Outage %",
}


def with_interval(estimate: Estimate, column: Column) -> str:
    half_width = column.number((estimate.high - estimate.low) / 2, like=estimate.mean)
    return f"{column.number(estimate.mean)} ± {half_width}"


def ratio(estimate: Estimate) -> str:
    return with_interval(estimate, Column("", "", decimals=3))


def mark(result: Result) -> str:
    return r" \*" if result.marked else ""


@functools.cache
def _scored(scenario: str, policies: tuple[str, ...], objective: str, n_drops: int) -> list[Result]:
    return ranked(list(compare(policies, scenario, n_drops, objective=objective).values()))


def leaderboard(scenario: str, objective: str, n_drops: str, *policies: str) -> Rows:
    """As `d2d bench` has it, with the two roles in one column and the rule to beat in bold."""
    results = _scored(scenario, policies, objective, int(n_drops))
    built_ins = {name: name for name in policies}
    comparison = Comparison.of(results, built_ins, named=policies, shows_all=True)
    first, *others = comparison.columns
    titles = _TITLES | ({"outage": "Missed %"} if results[0].task == "delivery" else {})
    by_title: dict[str, list[Column]] = {}
    for column in others:
        metric = column.metric.removeprefix("pair_").removeprefix("cellular_")
        if metric in titles:
            by_title.setdefault(titles[metric], []).append(column)
    yield "Policy", "Knows", _TITLES[first.metric], *by_title
    for row in comparison.rows:
        name = f"**`{row.policy}`**" if row.is_rule_to_beat else f"`{row.policy}`"
        yield (
            name + (r" \*" if row.is_marked else ""),
            row.knows,
            with_interval(row.estimates[first.metric], first),
            *(_means(row, columns) for columns in by_title.values()),
        )


def _means(row: Row, columns: Sequence[Column]) -> str:
    return " / ".join(column.number(row.estimate_in(column).mean) for column in columns)


def downlink(*policies: str) -> Rows:
    drops_by_links = {40: 300, 100: 100}
    runs = [
        compare(policies, load_scenario("downlink").replace(n_pairs=n), n_drops, objective="rate")
        for n, n_drops in drops_by_links.items()
    ]
    yield "Policy", "Knows", *(f"{n_links} links" for n_links in drops_by_links)
    for name in policies:
        yield f"`{name}`", runs[0][name].knows, *(ratio(run[name]["wmmse_ratio"]) for run in runs)


def published() -> Rows:
    yield "Preset", "Links", "Policy", "Ours", "Published", "Difference", "Over WMMSE", "Theirs"
    for rows in beside_published(n_drops=1000, seed=0):
        for row in rows:
            yield (
                f"`{row['preset']}`",
                str(row["links"]),
                f"`{row['policy']}`",
                ratio(Estimate(row["mean"], row["low"], row["high"])),
                f"{row['published']:g}",
                f"{row['mean'] / row['published'] - 1:+.1%}",
                f"{row['over_wmmse']['mean']:.3f}",
                f"{row['published_over_wmmse']:.3f}",
            )
