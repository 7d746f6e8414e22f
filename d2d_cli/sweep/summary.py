"""A finished sweep's summary: the files that it writes, and the tables that it prints."""

from collections.abc import Mapping, Sequence

from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.notes import describe_play
from d2d_baselines.scoring.table import NETWORK_EE, Question
from d2d_cli import console
from d2d_cli.report.answers import Answer, Comparison
from d2d_cli.report.data_rows import rows_without_drift
from d2d_cli.report.files import ReportFiles
from d2d_cli.report.terminal import show_answer, show_footnotes
from d2d_cli.report.verdict import explain_missing_rules, state_leads_in_sweep
from d2d_cli.sweep.columns import (
    columns_by_metric,
    comparison_of,
    convert_to_report_units,
    roles_with_too_much_outage,
)
from d2d_cli.sweep.figures import FIGURE_NAMES, figures_of
from d2d_cli.sweep.folder import Rows
from d2d_cli.sweep.plan import Plan
from d2d_env.errors import counted
from d2d_env.files.output import Output
from d2d_env.files.tables import csv_text

_FAILED_FILE = "FAILED.txt"
_FIGURE_FORMATS = ("png", "pdf")
_FIGURE_FILES = [f"{name}.{suffix}" for name in FIGURE_NAMES for suffix in _FIGURE_FORMATS]
SUMMARY_FILES = ("sweep.csv", *_FIGURE_FILES, _FAILED_FILE)


def write_summary(
    out: Output,
    plan: Plan,
    rows: Rows,
    failures: Mapping[str, str],
    metrics: Sequence[str],
    shows_all: bool,
) -> None:
    """Write the table, the figures and any failures, in place of an earlier summary's files."""
    files = _table_and_figures(plan, rows, metrics, shows_all) if rows else ReportFiles()
    if failures:
        reasons = "".join(f"{point}: {reason}\n" for point, reason in failures.items())
        files[_FAILED_FILE] = f"The sweep lacks these points.\n{reasons}"
    out.write(files, withdrawn=SUMMARY_FILES)


def _table_and_figures(
    plan: Plan, rows: Rows, metrics: Sequence[str], shows_all: bool
) -> ReportFiles:
    files = ReportFiles({"sweep.csv": csv_text(rows_without_drift(rows))})

    report_rows = convert_to_report_units(plan, rows)
    comparison = comparison_of(plan, report_rows, shows_all)
    for metric in metrics:
        if metric not in comparison.available.metrics:
            console.note(f"No point has the metric {metric}, so the figure leaves it out.")

    chosen = _table_of_metrics(plan, comparison, metrics)
    for name, figure in figures_of(plan, report_rows, comparison, chosen):
        files.add_figure(name, figure, *_FIGURE_FORMATS)
    return files


def _table_of_metrics(plan: Plan, comparison: Comparison, metrics: Sequence[str]) -> Answer | None:
    """Return a table of these metrics for every row, or None if no point has any of the metrics."""
    column_by_metric = columns_by_metric(plan)
    distinct_metrics = dict.fromkeys(metrics)
    available = comparison.available
    columns = [
        column_by_metric[metric] for metric in distinct_metrics if metric in available.metrics
    ]
    if not columns:
        return None

    explanation = f"EE is in {available.units.ee} and rates in {available.units.rate}."
    question = Question(title="", columns=columns, explanation=explanation)
    return Answer(question, list(comparison.rows), shows_knows=True)


def show_summary(plan: Plan, rows: Rows, metrics: Sequence[str], shows_all: bool) -> None:
    """Print the sweep's tables, then the verdict and the notes, and last the footnotes."""
    comparison = comparison_of(plan, convert_to_report_units(plan, rows), shows_all)
    tables = _tables_to_show(plan, comparison, metrics)

    console.say(f"Each point has {counted(plan.n_drops, 'random drop')}, from seed {plan.seed}.")
    for table in tables:
        show_answer(table)

    shown_policies = {row.policy for table in tables for row in table.rows}
    shown_rows = [row for row in rows if row["policy"] in shown_policies]
    remarks = [
        *state_leads_in_sweep(comparison),
        *explain_missing_rules(comparison),
        *_notes_on_play(shown_rows),
    ]
    for remark in remarks:
        console.say(remark)
    show_footnotes(comparison, tables, _notes_on_uncertified_drops(plan, rows))


def _tables_to_show(plan: Plan, comparison: Comparison, metrics: Sequence[str]) -> list[Answer]:
    """Return a table of the `--metric` metrics if any was measured, otherwise the usual tables.

    With `--all`, the task's usual tables are always included.
    """
    usual_tables = comparison.tables()
    measured_metrics = [metric for metric in metrics if metric in comparison.available.metrics]
    if measured_metrics:
        # Also show the outage of each role that caused a row to be marked.
        measured_metrics += [f"{role}_outage" for role in roles_with_too_much_outage(comparison)]

    chosen = _table_of_metrics(plan, comparison, measured_metrics)
    if chosen is None:
        return usual_tables
    return [chosen, *usual_tables] if comparison.shows_all else [chosen]


def _notes_on_play(rows: Rows) -> list[str]:
    """Return the notes on how each policy played, in the order of the rows."""
    notes = []
    for policy in dict.fromkeys(row["policy"] for row in rows):
        policy_rows = [row for row in rows if row["policy"] == policy]
        notes += _notes_on_policy(policy, policy_rows)
    return notes


def _notes_on_policy(policy: str, rows: Rows) -> list[str]:
    """Return the notes on one policy's rows. Each percentage is the maximum over the points."""
    clipped_share = max(row["clipped_share"] or 0 for row in rows)
    over_cap_share = max(row["over_cap_share"] or 0 for row in rows)
    pools_observations = any(row["knows_check"] == "pools" for row in rows)
    violation_notes = describe_play(clipped_share, over_cap_share, pools_observations)
    notes = [f"{policy} {note}" for note in violation_notes]

    rows_with_caution = [row for row in rows if row["caution"]]
    if rows_with_caution:
        # Each point has exactly one network EE row, so counting those rows counts the points.
        n_points = sum(row["metric"] == NETWORK_EE.metric for row in rows_with_caution)
        longest_caution = max((row["caution"] for row in rows_with_caution), key=len)
        notes.append(
            f"At {n_points} of the points, {policy} {longest_caution} "
            "sweep.csv has each point's caution."
        )

    learners_notes = [row["learners_note"] for row in rows if row["learners_note"]]
    if learners_notes:
        notes.append(f"At the first point, {policy} {learners_notes[0]}")
    return notes


def _notes_on_uncertified_drops(plan: Plan, rows: Rows) -> list[str]:
    """Return the footnotes on drops without a certified equilibrium, if the task has equilibria."""
    if not BENCHMARKS[plan.base.task].certifies:
        return []

    # All rows of a point hold the same count, so keep one count for each point before summing.
    n_uncertified_by_point = {}
    for row in rows:
        point = str([row[field] for field in plan.varied_fields])
        n_uncertified_by_point[point] = row["unsettled_drops"]
    n_uncertified = sum(n_uncertified_by_point.values())
    notes = [f"Drops with no certified equilibrium, over all points: {n_uncertified}."]

    medians = [row["unsettled_median_regret"] for row in rows if row["unsettled_median_regret"]]
    if medians:
        notes.append(
            "They count with the nearest powers found. The worst UE's regret there has a "
            f"median of at most {max(medians):.1%} at any point."
        )
    return notes
