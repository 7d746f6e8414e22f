"""What a finished sweep writes and prints."""

from collections.abc import Mapping, Sequence

from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.result import describe_play
from d2d_baselines.scoring.table import NETWORK_EE, Question
from d2d_cli import console
from d2d_cli.report.answers import Answer, Comparison
from d2d_cli.report.files import ReportFiles
from d2d_cli.report.terminal import show_answer, show_footnotes
from d2d_cli.report.verdict import on_missing_rules, on_the_leads_in_a_sweep
from d2d_cli.sweep.columns import (
    columns_by_metric,
    comparison_of,
    in_report_units,
    roles_behind_stars,
)
from d2d_cli.sweep.figures import FIGURES, figures_of
from d2d_cli.sweep.folder import Rows
from d2d_cli.sweep.plan import Plan
from d2d_env.errors import counted
from d2d_env.files.output import Output
from d2d_env.files.tables import csv_text

_FAILED_FILE = "FAILED.txt"
SUMMARY_FILES = (
    "sweep.csv",
    *(f"{name}.{kind}" for name in FIGURES for kind in ("png", "pdf")),
    _FAILED_FILE,
)


def _chosen(plan: Plan, comparison: Comparison, metrics: Sequence[str]) -> Answer | None:
    """Every row, with those of the named metrics that some point has."""
    known, units = columns_by_metric(plan), comparison.measured.units
    columns = [known[m] for m in dict.fromkeys(metrics) if m in comparison.measured.metrics]
    explanation = f"EE is in {units.ee} and rates in {units.rate}."
    question = Question(title="", columns=columns, explanation=explanation)
    return Answer(question, list(comparison.rows), shows_knows=True) if columns else None


def _files_of(plan: Plan, rows: Rows, metrics: Sequence[str], shows_all: bool) -> ReportFiles:
    files = ReportFiles({"sweep.csv": csv_text(rows)})
    rows = in_report_units(plan, rows)
    comparison = comparison_of(plan, rows, shows_all)
    for metric in metrics:
        if metric not in comparison.measured.metrics:
            console.note(f"No point has the metric {metric}, so the figure leaves it out.")
    for name, figure in figures_of(plan, rows, comparison, _chosen(plan, comparison, metrics)):
        files.add_figure(name, figure, "png", "pdf")
    return files


def write_summary(
    out: Output,
    plan: Plan,
    rows: Rows,
    failures: Mapping[str, str],
    metrics: Sequence[str],
    shows_all: bool,
) -> None:
    files = _files_of(plan, rows, metrics, shows_all) if rows else ReportFiles()
    if failures:
        reasons = "".join(f"{point}: {reason}\n" for point, reason in failures.items())
        files[_FAILED_FILE] = f"The sweep lacks these points.\n{reasons}"
    out.write(files, withdrawn=SUMMARY_FILES)


def _notes_on_play(rows: Rows) -> list[str]:
    """For each policy, of its worst point."""
    notes = []
    for policy in dict.fromkeys(row["policy"] for row in rows):
        own = [row for row in rows if row["policy"] == policy]
        clipped, over_cap = (
            max(r[n] or 0 for r in own) for n in ("clipped_share", "over_cap_share")
        )
        pools = any(row["knows_check"] == "pools" for row in own)
        notes += describe_play(policy, clipped, over_cap, "pools" if pools else None)
        cautions = [row["caution"] for row in own if row["caution"]]
        if cautions:
            n_points = sum(bool(r["caution"]) for r in own if r["metric"] == NETWORK_EE.metric)
            notes.append(
                f"At {n_points} of the points, {policy} {max(cautions, key=len)} "
                "sweep.csv has each point's caution."
            )
        if whom := next(filter(None, (row["learners_note"] for row in own)), ""):
            notes.append(f"At the first point, {policy} {whom}")
    return notes


def show_summary(plan: Plan, rows: Rows, metrics: Sequence[str], shows_all: bool) -> None:
    comparison = comparison_of(plan, in_report_units(plan, rows), shows_all)
    tables = comparison.tables()
    outages = [f"{role}_outage" for role in roles_behind_stars(comparison)]
    if _chosen(plan, comparison, metrics) and (
        chosen := _chosen(plan, comparison, [*metrics, *outages])
    ):
        tables = [chosen, *tables] if shows_all else [chosen]
    console.say(f"Each point has {counted(plan.n_drops, 'random drop')}, from seed {plan.seed}.")
    for answer in tables:
        show_answer(answer)
    shown = {row.policy for answer in tables for row in answer.rows}
    for line in (
        *on_the_leads_in_a_sweep(comparison),
        *on_missing_rules(comparison),
        *_notes_on_play([row for row in rows if row["policy"] in shown]),
    ):
        console.say(line)
    last = []
    if BENCHMARKS[plan.base.task].certifies:
        by_point = {
            str([row[field] for field in plan.varied_fields]): row["unsettled_drops"]
            for row in rows
        }
        last.append(
            f"Drops with no certified equilibrium, over all points: {sum(by_point.values())}."
        )
        if medians := [m for row in rows if (m := row["unsettled_median_regret"])]:
            last.append(
                "They count with the nearest powers found. The worst UE's regret there has a "
                f"median of at most {max(medians):.1%} at any point."
            )
    show_footnotes(comparison, tables, last)
