"""The tables of the docs that need no training, and the cell formats that other tables share.

Each table is a function that yields the header, and then the rows. Its arguments are strings,
because refill.py reads them from the docs.
"""

import functools
from collections.abc import Iterator, Sequence

from d2d_baselines import Estimate, Result, compare
from d2d_baselines.scoring.published import beside_published
from d2d_baselines.scoring.table import Column
from d2d_cli.report.answers import Comparison
from d2d_cli.report.leaderboard import ranked
from d2d_cli.report.rows import Row
from d2d_env import load_scenario

Rows = Iterator[Sequence[str]]

N_DROPS = 2000
_OUTAGE_MARK = r" \*"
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
    """Return "mean ± half the interval's width", in the column's number format."""
    mean = column.number(estimate.mean)
    half_width = column.number((estimate.high - estimate.low) / 2, like=estimate.mean)
    return f"{mean} ± {half_width}"


def outage_mark(result: Result) -> str:
    """Return an asterisk in Markdown if the result has too much outage, or "" if it does not."""
    return _OUTAGE_MARK if result.marked else ""


def _ratio_cell(estimate: Estimate) -> str:
    return with_interval(estimate, Column("", "", decimals=3))


def leaderboard(scenario: str, objective: str, n_drops: str, *policies: str) -> Rows:
    """Yield `d2d bench`'s table, with both roles in one column and the rule to beat in bold."""
    results = _ranked_results(scenario, policies, objective, int(n_drops))
    built_ins = {name: name for name in policies}
    comparison = Comparison.of(results, built_ins, named=policies, shows_all=True)
    main_column, *other_columns = comparison.columns
    columns_by_title = _group_by_title(other_columns, results[0].task)

    yield "Policy", "Knows", _TITLES[main_column.metric], *columns_by_title
    for row in comparison.rows:
        main_cell = with_interval(row.estimates[main_column.metric], main_column)
        other_cells = [_means_cell(row, columns) for columns in columns_by_title.values()]
        yield _policy_cell(row), row.knows, main_cell, *other_cells


@functools.cache
def _ranked_results(
    scenario: str, policies: tuple[str, ...], objective: str, n_drops: int
) -> list[Result]:
    results = compare(policies, scenario, n_drops, objective=objective)
    return ranked(list(results.values()))


def _group_by_title(columns: Sequence[Column], task: str) -> dict[str, list[Column]]:
    """Return the columns that the docs show, by title. A metric has one title for both roles."""
    titles = dict(_TITLES)
    if task == "delivery":
        titles["outage"] = "Missed %"

    columns_by_title: dict[str, list[Column]] = {}
    for column in columns:
        metric = column.metric.removeprefix("pair_").removeprefix("cellular_")
        if metric in titles:
            columns_by_title.setdefault(titles[metric], []).append(column)
    return columns_by_title


def _policy_cell(row: Row) -> str:
    cell = f"`{row.policy}`"
    if row.is_rule_to_beat:
        cell = f"**{cell}**"
    if row.is_marked:
        cell += _OUTAGE_MARK
    return cell


def _means_cell(row: Row, columns: Sequence[Column]) -> str:
    return " / ".join(column.number(row.estimate_in(column).mean) for column in columns)


def downlink(*policies: str) -> Rows:
    """Yield each policy's sum rate relative to WMMSE, on two sizes of the `downlink` preset."""
    n_drops_by_links = {40: 300, 100: 100}
    comparisons = []
    for n_links, n_drops in n_drops_by_links.items():
        scenario = load_scenario("downlink").replace(n_pairs=n_links)
        comparisons.append(compare(policies, scenario, n_drops, objective="rate"))

    yield "Policy", "Knows", *(f"{n_links} links" for n_links in n_drops_by_links)
    for name in policies:
        results = [comparison[name] for comparison in comparisons]
        ratios = [_ratio_cell(result["wmmse_ratio"]) for result in results]
        yield f"`{name}`", results[0].knows, *ratios


def published() -> Rows:
    """Yield our sum rates beside the sum rates that others published for the same networks."""
    yield "Preset", "Links", "Policy", "Ours", "Published", "Difference", "Over WMMSE", "Theirs"
    for rows in beside_published(n_drops=1000, seed=0):
        for row in rows:
            our_estimate = Estimate(row["mean"], row["low"], row["high"])
            difference = row["mean"] / row["published"] - 1
            yield (
                f"`{row['preset']}`",
                str(row["links"]),
                f"`{row['policy']}`",
                _ratio_cell(our_estimate),
                f"{row['published']:g}",
                f"{difference:+.1%}",
                f"{row['over_wmmse']['mean']:.3f}",
                f"{row['published_over_wmmse']:.3f}",
            )
