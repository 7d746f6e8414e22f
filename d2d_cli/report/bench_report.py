"""Everything that `d2d bench --out DIR` writes."""

import base64
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from d2d_baselines import Result
from d2d_baselines.policies.trained.folder import read_progress
from d2d_baselines.scoring.benchmark import Benchmark
from d2d_baselines.scoring.source import locate
from d2d_baselines.scoring.table import Column
from d2d_cli.console import json_text
from d2d_cli.episode import play_one_drop
from d2d_cli.methods import RunsByLabel
from d2d_cli.report import bench_figures, leaderboard
from d2d_cli.report.featured import (
    describe_featured,
    featured,
    looks_of_rows,
    method_of_the_drop,
    our_rows,
)
from d2d_cli.report.latex import latex_table
from d2d_cli.report.output import OutputFolder
from d2d_cli.report.style import TWO_COLUMNS_IN, rendered
from d2d_env.errors import counted
from d2d_env.files.tables import csv_text
from d2d_env.rendering.renderer import new_canvas
from d2d_env.scenario.roles import ROLES, roles_of

_OPTIONAL_FILES = (
    "learning.pdf",
    "trade_off.pdf",
    "trade_off.csv",
    "regret.pdf",
    "outage.pdf",
    "convergence.pdf",
    "drop.pdf",
)


def _score_columns(results: Sequence[Result], benchmark: Benchmark) -> list[Column]:
    """What the rows are ranked by, and then each role's EE or rate."""
    score, units = leaderboard.ranking_column(results), leaderboard.units_of(results)
    title = f"rate, {units.rate}" if benchmark.objective == "rate" else f"EE, {units.ee}"
    by_role = [
        Column(f"{role}_{benchmark.objective}", f"{role} {title}", units.scale)
        for role in roles_of(benchmark.scenario)
    ]
    return [score._replace(title=score.axis_title), *by_role]


def _percent_columns(results: Sequence[Result], metric: str, word: str) -> list[Column]:
    """For each role that has this metric in the table."""
    in_table = [column.metric for column in leaderboard.columns_for(results)]
    columns = [Column(f"{role}_{metric}", f"{role} {word}, %", scale=100) for role in ROLES]
    return [column for column in columns if column.metric in in_table]


def _training_logs(
    results: Sequence[Result], methods: RunsByLabel, benchmark: Benchmark
) -> bench_figures.Curves:
    """Of each run of each learner, the best learner first."""
    logs = {
        label: [
            rows
            for run in runs
            if (folder := locate(run).trained_folder(benchmark.scenario))
            and (rows := read_progress(folder))
            # Else its log is of EE.
            and (benchmark.objective != "rate" or "wmmse_ratio" in rows[0])
        ]
        for label, runs in methods.items()
    }
    return {result.name: logs[result.name] for result in results if logs.get(result.name)}


def _figures(
    out: OutputFolder, results: Sequence[Result], methods: RunsByLabel, benchmark: Benchmark
) -> Iterator[tuple[str, str, Figure]]:
    """Each figure's file name, its title, and itself."""
    name, by_name = "rate" if benchmark.objective == "rate" else "EE", {r.name: r for r in results}
    against = benchmark.ranking(benchmark.objective, bool(results[0].roles_with_minimum)).against
    landmarks = (against, leaderboard.rule_to_beat(results), "optimum")
    ours = our_rows(methods)
    labels = featured(list(by_name), landmarks, ours)
    shown, looks = [by_name[label] for label in labels], looks_of_rows(list(methods), ours, labels)
    of_all = describe_featured(len(shown), len(results))
    yield (
        "leaderboard",
        f"The score, and {name} by role",
        bench_figures.bars(results, _score_columns(results, benchmark), looks),
    )
    if points := benchmark.frontier(results[0].n_drops):
        out.write("trade_off.csv", csv_text(points))
        n_first = int(points[0]["drops"])
        yield (
            "trade_off",
            f"The trade-off between the roles, on the first {counted(n_first, 'drop')}{of_all}",
            bench_figures.trade_off(shown, points, looks),
        )
    yield (
        "distributions",
        f"The distribution of {name} by role{of_all}",
        bench_figures.distributions(shown, benchmark.scenario, looks),
    )
    for metric, word in {
        "regret": "regret",
        "outage": leaderboard.table_of(results).outage,
    }.items():
        if columns := _percent_columns(results, metric, word):
            yield metric, word.capitalize(), bench_figures.bars(results, columns, looks)
    if logs := _training_logs(results, methods, benchmark):
        drawn = {label: logs[label] for label in featured(list(logs), (), ours)}
        of_learners = describe_featured(len(drawn), len(logs))
        yield (
            "learning",
            f"Learning curves, on each run's own validation drops{of_learners}",
            bench_figures.learning_curves(results, drawn, looks),
        )
    if any(result.by_step for result in shown):
        yield "convergence", f"By step{of_all}", bench_figures.convergence(shown, looks)
    if label := method_of_the_drop(results, ours):
        episode = play_one_drop(benchmark, methods[label][0], drop=0, label=label)
        yield "drop", f"The first drop, played by {label}", new_canvas().draw(episode.frames[-1])


def write_report(
    path: Path,
    heading: str,
    record: dict[str, Any],
    results: Sequence[Result],
    methods: RunsByLabel,
    benchmark: Benchmark,
) -> None:
    out, score, images = OutputFolder(path), leaderboard.columns_for(results)[0], {}
    out.write("results.json", json_text(record))
    out.write("results.csv", csv_text(leaderboard.tidy_rows(results)))
    named = {"metric": score.metric, "unit": leaderboard.unit_of(score.metric)}
    differences = [row | named for row in record[f"{score.metric}_differences"]]
    out.write("differences.csv", csv_text(differences))
    out.write("table.tex", latex_table(results, heading))
    for name in _OPTIONAL_FILES:
        out.withdraw(name)
    for name, title, figure in _figures(out, results, methods, benchmark):
        out.write_figure(name, figure, "pdf")
        source = (
            "data:image/png;base64," + base64.b64encode(rendered(figure, "png", dpi=220)).decode()
        )
        images[title] = (source, round(100 * figure.get_figwidth() / TWO_COLUMNS_IN))
    steps_down = [
        (higher, lower, higher.minus(lower, score.metric))
        for higher, lower in itertools.pairwise(results)
    ]
    pages = jinja2.Environment(loader=jinja2.PackageLoader("d2d_cli.report", "."), autoescape=True)
    page = pages.get_template("report.html").render(
        heading=heading,
        record=record,
        results=results,
        leaderboard=leaderboard,
        score=score,
        images=images,
        steps_down=steps_down,
    )
    out.write("report.html", page)
