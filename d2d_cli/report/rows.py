"""`Row`: one policy's scores as every table and figure shows them, and the order of rows.

A sweep does not keep `Result` objects, only *data rows*: one dict for each policy and metric, as in
the CSV files. So a benchmark's results are converted to data rows too, and every `Row` is made from
data rows.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from d2d_baselines import Estimate, Result
from d2d_baselines.scoring.metrics import SCORE_OF_OBJECTIVE
from d2d_baselines.scoring.settling import Drift
from d2d_baselines.scoring.source import locate
from d2d_baselines.scoring.table import Column
from d2d_cli.report.data_rows import DataRow, data_rows_of

UNSETTLED_MARK = "\N{DAGGER}"
BLANK = Estimate(math.nan, math.nan, math.nan)
_NO_REGRET = 1e-6  # A regret below this counts as zero.
_KNOWS_IN_A_LEGEND = {"everything": "centralised", "custom": "custom observation"}

BuiltIns = Mapping[str, str]  # Maps the label of each built-in policy to that policy's name.


@dataclass(frozen=True, kw_only=True)
class Row:
    """One policy's scores, in a benchmark or at one point of a sweep.

    Attributes:
        policy: The policy's label.
        built_in: The policy's built-in name, which can differ from its label. Empty for a user's
            policy.
        point: A description of the sweep's point. Empty in a benchmark.
        knows: What the policy may see. It is "-" for the equilibrium, which is an outcome of the
            game and not a policy.
        is_marked_on_own_ues: Whether the row is marked for outage when only the UEs that the
            policy played are counted, and not those of fixed players.
        guard: "guard", "feasible guard" or "".
        drift: How the scores changed during the scored steps. None if the policy had settled.
        notes: Any notes other than the drift. Each is worded to follow the policy's label.
    """

    policy: str
    built_in: str
    point: str
    estimates: Mapping[str, Estimate]
    n_runs: int
    knows: str
    is_marked: bool
    is_marked_on_own_ues: bool
    is_rule_to_beat: bool
    guard: str
    drift: Drift | None
    used_model_gradients: bool
    notes: Sequence[str] = ()

    @property
    def name(self) -> str:
        """The label in a table, with the number of runs and any marks."""
        return table_name(self.policy, self.n_runs, self.is_marked, self.drift is not None)

    @property
    def label(self) -> str:
        """The label in a figure, which also says what the policy knew."""
        return figure_label(self.name, self.knows)

    def marked_for_own_ues(self) -> "Row":
        """Return the same row, but marked only for outage among the UEs that the policy played."""
        return replace(self, is_marked=self.is_marked_on_own_ues)

    def estimate_in(self, column: Column) -> Estimate:
        """Return the row's estimate in a column, or `BLANK` (all NaN) for an empty cell."""
        if column.is_blank_if_marked and self.is_marked:
            return BLANK
        estimate = self.estimates.get(column.metric_among(self.estimates), BLANK)
        is_exact = self.built_in == "equilibrium" and estimate.mean < _NO_REGRET
        if is_exact and column.metric.endswith("regret"):
            return BLANK._replace(mean=estimate.mean)  # An exact equilibrium needs no interval.
        return estimate

    def cell(self, column: Column) -> tuple[str, str]:
        """Return a cell's mean and interval as text. The interval is "" if it is not shown."""
        estimate = self.estimate_in(column)
        interval = column.short_interval(estimate) if column.shows_interval else ""
        return column.number(estimate.mean), interval

    def plain_score(self, objective: str) -> float:
        """Return the network EE or the sum rate, with no penalty for outage."""
        return self.estimates[SCORE_OF_OBJECTIVE[objective]].mean

    def standing(self, ranked_by: str, objective: str) -> tuple[bool, float, float]:
        """Return the row's sort key in a leaderboard. The best row has the smallest key.

        Marked rows come last, since a policy can raise its score by accepting outage. Among
        themselves, they are ordered by `plain_score`. That score also breaks ties, which are common
        because qualified scores are capped at the equilibrium's score.
        """
        score = self.estimates.get(ranked_by, BLANK).mean
        if self.is_marked or math.isnan(score):
            score = 0.0
        return self.is_marked, -score, -self.plain_score(objective)


def table_name(
    policy: str, n_runs: int, is_marked: bool = False, is_unsettled: bool = False
) -> str:
    """Return a policy's label with its number of runs and its marks, as in "mine (3 runs) *"."""
    name = f"{policy} ({n_runs} runs)" if n_runs > 1 else policy
    marks = ""
    if is_marked:
        marks += "*"
    if is_unsettled:
        marks += UNSETTLED_MARK
    return f"{name} {marks}".rstrip()


def figure_label(name: str, knows: str) -> str:
    """Append what a policy knew to its name, since a figure has no "knows" column."""
    if knows in ("own link", "-"):
        return name
    return f"{name} ({_KNOWS_IN_A_LEGEND.get(knows, knows)})"


def built_ins_among(methods: Mapping[str, Sequence[str]]) -> BuiltIns:
    """Map each label whose runs are all built in to the built-in policy's name."""
    built_ins = {}
    for label, runs in methods.items():
        if all(locate(run).is_built_in for run in runs):
            names_without_preset = [run.split("@")[0] for run in runs]
            built_ins[label] = min(names_without_preset)
    return built_ins


def row_of(result: Result) -> Row:
    """Return the row of a single result, with no lead over the rule to beat."""
    return _row(data_rows_of(result), built_in="", point="")


def rows_in(
    data: Iterable[DataRow], built_ins: BuiltIns, point_of: Callable[[DataRow], str]
) -> list[Row]:
    """Gather data rows into one `Row` for each policy at each point."""
    grouped: dict[tuple[str, str], list[DataRow]] = defaultdict(list)
    for data_row in data:
        grouped[point_of(data_row), data_row["policy"]].append(data_row)
    return [
        _row(policy_rows, built_ins.get(policy, ""), point)
        for (point, policy), policy_rows in grouped.items()
    ]


def _row(data: Sequence[DataRow], built_in: str, point: str) -> Row:
    first = data[0]  # The fields that describe the policy are the same in all its data rows.
    guard = "guard" if first["guard"] else ""
    if first["feasible_guard"]:
        guard = "feasible guard"
    return Row(
        policy=first["policy"],
        built_in=built_in,
        point=point,
        estimates={data_row["metric"]: _estimate_in(data_row) for data_row in data},
        n_runs=first["runs"],
        knows="-" if built_in == "equilibrium" else first["knows"],
        is_marked=bool(first["marked"]),
        is_marked_on_own_ues=bool(first["own_marked"]),
        is_rule_to_beat=bool(first["is_rule_to_beat"]),
        guard=guard,
        drift=Drift(**first["drift"]) if first["drift"] else None,
        used_model_gradients=first["used_model_gradients"],
    )


def _estimate_in(data_row: DataRow) -> Estimate:
    """Return a data row's mean and interval. A stored row has None in place of NaN."""
    values = [data_row[name] for name in Estimate._fields]
    return Estimate(*(math.nan if value is None else value for value in values))
