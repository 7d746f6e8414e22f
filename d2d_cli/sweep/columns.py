"""The metrics that a sweep can show, and its rows as a `Comparison`."""

from collections.abc import Sequence

import numpy as np

from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.metrics import LEARNER_METRICS
from d2d_baselines.scoring.table import NETWORK_EE, SUM_RATE, Column, Measured, by_role
from d2d_cli.methods import named_rows
from d2d_cli.report.answers import Comparison, Data, rows_in
from d2d_cli.report.leaderboard import LEAD, our_rows
from d2d_cli.sweep.folder import Rows
from d2d_cli.sweep.grid import Axis
from d2d_cli.sweep.plan import Plan
from d2d_env import InputError
from d2d_env.errors import suggest
from d2d_env.inputs.units import Units
from d2d_env.scenario.radio import roles_with_minimum
from d2d_env.scenario.roles import ROLES

_PERCENT = {"scale": 100, "decimals": 2}
_OF_ANY_TASK = (
    NETWORK_EE,
    SUM_RATE,
    *by_role("ee", "EE"),
    *by_role("regret", "regret %", **_PERCENT),
    *by_role("outage", "outage %", **_PERCENT),
    *(
        Column("learner_ee", "learner EE")
        if name == "ee"
        else Column(f"learner_{name}", f"learner {name} %", **_PERCENT)  # type: ignore[arg-type]
        for name in LEARNER_METRICS
    ),
)


def columns_by_metric(plan: Plan) -> dict[str, Column]:
    table = BENCHMARKS[plan.base.task].table
    # Those of EE are measured under either objective.
    objectives = [name for name in ("ee", plan.objective) if name in table.columns]
    columns = [*_OF_ANY_TASK, *(c for name in objectives for c in table.every_column(name))]
    by_metric = {column.metric: column for column in columns}
    score = by_metric[BENCHMARKS[plan.base.task].ranking(plan.objective, True).metric]
    words = "lead over the rule to beat"
    title = f"{words} %" if score.scale == 100 else words
    lead = Column(LEAD, title, score.scale, (score.decimals or 0) + 1, words, shows_interval=True)
    return by_metric | {LEAD: lead}


def check_metrics(metrics: Sequence[str], plan: Plan) -> None:
    known = columns_by_metric(plan)
    for metric in metrics:
        if (plain := metric.partition("_bit_per_")[0]) != metric and plain in known:
            raise InputError(
                f"--metric {metric}: give {plain}. With a bandwidth, it is shown in Mbit/J or "
                "Mbit/s, and sweep.csv has both."
            )
        if metric not in known:
            raise InputError(
                f"--metric: this sweep has no metric {metric!r}. {suggest(metric, known)}"
            )
    if "gap_closed" in metrics and "optimum" not in plan.methods:
        raise InputError("--metric gap_closed needs the optimum. Add --policy optimum.")


def _roles_with_minimum(plan: Plan) -> set[str]:
    """At some point."""
    return {role for scenario in plan.scenarios() for role in roles_with_minimum(scenario)}


def in_report_units(plan: Plan, rows: Rows) -> Rows:
    """With EE and rates at each point's own bandwidth."""
    converted = [dict(row) for row in rows]
    for row in converted:
        if row["metric"].endswith(("_ee", "_rate")):
            scale = Units.of(row.get("bandwidth_hz", plan.base.bandwidth_hz)).scale
            row |= {
                end: scale * row[end] for end in ("mean", "low", "high") if row[end] is not None
            }
    return converted


def comparison_of(plan: Plan, rows: Rows, shows_all: bool) -> Comparison:
    """`rows` are in report units, so the comparison's `Units` only name them."""
    axes = [Axis(field, given) for field, given in plan.grid.items()]

    def point_of(row: Data) -> str:
        return ", ".join(f"{axis.key}={axis.text(dict(row))}" for axis in axes)

    has_bandwidth = plan.base.bandwidth_hz or "bandwidth_hz" in plan.varied_fields
    units = Units.of(1.0 if has_bandwidth else None)._replace(scale=1.0)
    with_minimum, metrics = _roles_with_minimum(plan), {row["metric"] for row in rows}
    seen = {role for role in ROLES for r in rows if r["metric"] == f"{role}_outage" and r["mean"]}
    ranked_by = BENCHMARKS[plan.base.task].ranking(plan.objective, bool(with_minimum)).metric
    named = named_rows(plan.methods, plan.base, plan.objective)
    return Comparison(
        task=plan.base.task,
        objective=plan.objective,
        ranked_by=ranked_by,
        measured=Measured(metrics, with_minimum | seen, units),
        rows=rows_in(rows, our_rows(plan.methods), point_of),
        named=[] if plan.has_default_policies else named,
        shows_all=shows_all,
    )


def roles_behind_stars(comparison: Comparison) -> list[str]:
    """Those whose outage marks some row."""
    benchmark, rows = BENCHMARKS[comparison.task], comparison.rows
    references_at = {
        row.point: {
            row.policy: {name: np.array(value.mean) for name, value in row.estimates.items()}
        }
        for row in rows
        if row.policy == benchmark.reference
    }
    return [
        role
        for role in ROLES
        if any(
            outage.mean > benchmark.most_outage(references_at[row.point], role)
            for row in rows
            if row.is_marked and (outage := row.estimates.get(f"{role}_outage"))
        )
    ]
