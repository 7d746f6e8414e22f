"""Everything that `d2d bench --out DIR` writes."""

import base64
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from d2d_baselines import Result
from d2d_baselines.policies.catalogue import trained_folder
from d2d_baselines.policies.trained.folder import read_progress
from d2d_baselines.scoring.judge import Judge
from d2d_cli.console import json_text
from d2d_cli.entrants import Entrants
from d2d_cli.episode import play_one_drop
from d2d_cli.report import bench_figures, leaderboard
from d2d_cli.report.latex import latex_table
from d2d_cli.report.output import OutputFolder
from d2d_cli.report.style import TWO_COLUMNS_IN, rendered
from d2d_env.files.tables import csv_text
from d2d_env.rendering.renderer import new_canvas
from d2d_env.scenario.roles import ROLES

_OPTIONAL_FILES = (
    "learning.pdf",
    "trade_off.pdf",
    "trade_off.csv",
    "regret.pdf",
    "outage.pdf",
    "convergence.pdf",
    "drop.pdf",
)


def _figures(
    out: OutputFolder, results: Sequence[Result], entrants: Entrants, judge: Judge
) -> Iterator[tuple[str, str, Figure]]:
    """Each figure's file name, its title, and itself."""
    scenario, units, is_rate = (
        judge.scenario,
        leaderboard.units_of(results),
        judge.objective == "rate",
    )
    name, unit = ("rate", units.rate) if is_rate else ("EE", units.ee)
    parts = ("sum" if is_rate else "network", *ROLES)
    titles = {f"{part}_{judge.objective}": f"{part} {name}, {unit}" for part in parts}
    yield (
        "leaderboard",
        "Rate" if is_rate else "Energy efficiency",
        bench_figures.bars(results, titles, units.scale),
    )
    if points := judge.frontier(results[0].n_drops):
        out.write("trade_off.csv", csv_text(points))
        yield (
            "trade_off",
            f"The trade-off between the roles, on the first {points[0]['drops']:,} drops",
            bench_figures.trade_off(results, points),
        )
    yield (
        "distributions",
        f"{'Rate' if is_rate else 'EE'} by role",
        bench_figures.distributions(results, scenario),
    )
    in_table = [column.metric for column in leaderboard.columns_for(results)]
    words = {"regret": "regret", "outage": leaderboard.board_of(results).outage}
    for metric, word in words.items():
        titles = {f"{role}_{metric}": f"{role} {word}, %" for role in ROLES}
        if titles := {name: titles[name] for name in titles if name in in_table}:
            yield metric, word.capitalize(), bench_figures.bars(results, titles, scale=100)
    curves = {
        label: [
            rows
            for run in runs
            if (folder := trained_folder(run, scenario))
            and (rows := read_progress(folder))
            and (not is_rate or "wmmse_ratio" in rows[0])  # Else its log is of EE.
        ]
        for label, runs in entrants.items()
    }
    if any(curves.values()):
        yield (
            "learning",
            "Learning curves, on each run's own validation drops",
            bench_figures.learning_curves(results, curves),
        )
    if played := [result for result in results if result.by_step]:
        yield "convergence", "By step", bench_figures.convergence(played)
        against = judge.ranking(results[0]).against
        shown = against if judge.methods_have_powers else entrants[played[0].name][0]
        yield (
            "drop",
            f"The first drop, played by {shown}",
            new_canvas().draw(play_one_drop(judge, shown, drop=0).frames[-1]),
        )


def write_report(
    path: Path,
    heading: str,
    record: dict[str, Any],
    results: Sequence[Result],
    entrants: Entrants,
    judge: Judge,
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
    for name, title, figure in _figures(out, results, entrants, judge):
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
        board=leaderboard,
        score=score,
        images=images,
        steps_down=steps_down,
    )
    out.write("report.html", page)
