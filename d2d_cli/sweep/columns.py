"""The metrics that a sweep can show, and its rows in the form that tables and figures need."""

from collections.abc import Sequence

import numpy as np

from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.metrics import LEARNER_METRICS
from d2d_baselines.scoring.table import NETWORK_EE, SUM_RATE, AvailableMetrics, Column, by_role
from d2d_cli.report.answers import Comparison
from d2d_cli.report.data_rows import LEAD_METRIC, DataRow
from d2d_cli.report.rows import built_ins_among, rows_in
from d2d_cli.sweep.axis import axes_of
from d2d_cli.sweep.folder import Rows
from d2d_cli.sweep.plan import Plan
from d2d_cli.table_rows import requested_labels
from d2d_env import InputError
from d2d_env.errors import suggest
from d2d_env.inputs.units import Units
from d2d_env.scenario.radio import roles_with_minimum
from d2d_env.scenario.roles import ROLES


def columns_by_metric(plan: Plan) -> dict[str, Column]:
    """Return the column of each metric that `--metric` may name in this sweep."""
    benchmark = BENCHMARKS[plan.base.task]
    columns = _columns_of_any_task()
    # Include the EE columns for any objective, since the EE metrics are always measured.
    for objective in ("ee", plan.objective):
        if objective in benchmark.table.columns:
            columns += benchmark.table.every_column(objective)
    column_by_metric = {column.metric: column for column in columns}

    score_metric = benchmark.ranking(plan.objective, has_minimum_rates=True).metric
    column_by_metric[LEAD_METRIC] = _lead_column(column_by_metric[score_metric])
    return column_by_metric


def _columns_of_any_task() -> list[Column]:
    columns = [
        NETWORK_EE,
        SUM_RATE,
        *by_role("ee", "EE"),
        *by_role("regret", "regret %", scale=100, decimals=2),
        *by_role("outage", "outage %", scale=100, decimals=2),
    ]
    for name in LEARNER_METRICS:
        if name == "ee":
            columns.append(Column("learner_ee", "learner EE"))
        else:
            columns.append(Column(f"learner_{name}", f"learner {name} %", scale=100, decimals=2))
    return columns


def _lead_column(score: Column) -> Column:
    """Return the column of the lead over the rule to beat, with one more decimal than the score."""
    meaning = "lead over the rule to beat"
    is_percentage = score.scale == 100
    return Column(
        metric=LEAD_METRIC,
        title=f"{meaning} %" if is_percentage else meaning,
        scale=score.scale,
        decimals=(score.decimals or 0) + 1,
        meaning=meaning,
        shows_interval=True,
    )


def check_metrics(metrics: Sequence[str], plan: Plan) -> None:
    """Raise if `--metric` names a metric that this sweep cannot show."""
    known = columns_by_metric(plan)
    for metric in metrics:
        metric_without_unit = metric.partition("_bit_per_")[0]
        if metric_without_unit != metric and metric_without_unit in known:
            raise InputError(
                f"--metric {metric}: give {metric_without_unit}. With a bandwidth, it is shown in "
                "Mbit/J or Mbit/s, and sweep.csv has both."
            )
        if metric not in known:
            raise InputError(
                f"--metric: this sweep has no metric {metric!r}. {suggest(metric, known)}"
            )

    if "gap_closed" in metrics and "optimum" not in plan.methods:
        raise InputError("--metric gap_closed needs the optimum. Add --policy optimum.")


def convert_to_report_units(plan: Plan, rows: Rows) -> Rows:
    """Return copies of the rows, with EE and rates in Mbit/J and Mbit/s if there is a bandwidth.

    Each row is converted at its own point's bandwidth.
    """
    converted = [dict(row) for row in rows]
    for row in converted:
        if not row["metric"].endswith(("_ee", "_rate")):
            continue
        bandwidth_hz = row.get("bandwidth_hz", plan.base.bandwidth_hz)
        scale = Units.of(bandwidth_hz).scale
        for key in ("mean", "low", "high"):
            if row[key] is not None:
                row[key] = scale * row[key]
    return converted


def comparison_of(plan: Plan, rows: Rows, shows_all: bool) -> Comparison:
    """Return a sweep's rows, which must be in report units, as a `Comparison`."""
    axes = axes_of(plan.grid)

    def name_point(row: DataRow) -> str:
        return ", ".join(f"{axis.key}={axis.text(row)}" for axis in axes)

    roles_with_min_rate = _roles_with_minimum_at_any_point(plan)
    ranking = BENCHMARKS[plan.base.task].ranking(plan.objective, bool(roles_with_min_rate))

    metrics = {row["metric"] for row in rows}
    roles_at_risk = roles_with_min_rate | _roles_with_outage(rows)
    requested = requested_labels(plan.methods, plan.base, plan.objective)
    return Comparison(
        task=plan.base.task,
        objective=plan.objective,
        ranked_by=ranking.metric,
        available=AvailableMetrics(metrics, roles_at_risk, _report_units(plan)),
        rows=rows_in(rows, built_ins_among(plan.methods), name_point),
        named=[] if plan.has_default_policies else requested,
        shows_all=shows_all,
    )


def _roles_with_minimum_at_any_point(plan: Plan) -> set[str]:
    return {role for scenario in plan.scenarios() for role in roles_with_minimum(scenario)}


def _roles_with_outage(rows: Rows) -> set[str]:
    """Return the roles that some policy left in outage at some point."""
    nonzero_metrics = {row["metric"] for row in rows if row["mean"]}
    return {role for role in ROLES if f"{role}_outage" in nonzero_metrics}


def _report_units(plan: Plan) -> Units:
    """Return the report's units. Their scale is 1, because the rows are already converted."""
    has_bandwidth = plan.base.bandwidth_hz or "bandwidth_hz" in plan.varied_fields
    # The units' names depend only on whether there is a bandwidth, so any value will do.
    any_bandwidth_hz = 1.0 if has_bandwidth else None
    return Units.of(any_bandwidth_hz)._replace(scale=1.0)


def roles_with_too_much_outage(comparison: Comparison) -> list[str]:
    """Return the roles whose outage caused some row to be marked."""
    return [role for role in ROLES if _exceeds_outage_limit(comparison, role)]


def _exceeds_outage_limit(comparison: Comparison, role: str) -> bool:
    """Return whether some marked row has more outage in this role than its point allows."""
    benchmark = BENCHMARKS[comparison.task]

    # A point's outage limit can depend on the reference solver's outage at that point, so first
    # collect the reference's means.
    references_by_point = {}
    for row in comparison.rows:
        if row.policy == benchmark.reference:
            means = {name: np.array(estimate.mean) for name, estimate in row.estimates.items()}
            references_by_point[row.point] = {row.policy: means}

    for row in comparison.rows:
        outage = row.estimates.get(f"{role}_outage")
        if not row.is_marked or outage is None:
            continue
        if outage.mean > benchmark.most_outage(references_by_point[row.point], role):
            return True
    return False
