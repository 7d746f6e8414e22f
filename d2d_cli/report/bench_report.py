"""Everything that `d2d bench --out DIR` writes."""

import base64
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jinja2

from d2d_baselines import Result
from d2d_baselines.scoring.benchmark import Benchmark
from d2d_cli.console import json_text
from d2d_cli.methods import RunsByLabel
from d2d_cli.report import footnotes, leaderboard, verdict
from d2d_cli.report.answers import Comparison
from d2d_cli.report.files import ReportFiles
from d2d_cli.report.gallery import FIGURE_FILES, Exhibit, Gallery
from d2d_cli.report.latex_tables import latex_tables
from d2d_cli.report.style import TWO_COLUMNS_IN, rendered
from d2d_env.files.output import Output
from d2d_env.files.tables import csv_text

REPORT_FILES = (
    *("report.html", "results.json", "results.csv", "differences.csv"),
    *("table.tex", "table_all.tex"),
    *FIGURE_FILES,
)


class _Image(NamedTuple):
    title: str
    source: str
    width_percent: int
    files: list[str]


def _add_exhibit(files: ReportFiles, exhibit: Exhibit) -> _Image:
    files.add_figure(exhibit.name, exhibit.figure, "pdf")
    for name, rows in exhibit.data.items():
        files[f"{name}.csv"] = csv_text(rows)
    png = base64.b64encode(rendered(exhibit.figure, "png", dpi=220)).decode()
    return _Image(
        exhibit.title,
        f"data:image/png;base64,{png}",
        round(100 * exhibit.figure.get_figwidth() / TWO_COLUMNS_IN),
        [f"{exhibit.name}.pdf", *(f"{name}.csv" for name in exhibit.data)],
    )


def write_report(
    out: Output,
    heading: str,
    record: dict[str, Any],
    comparison: Comparison,
    results: Sequence[Result],
    methods: RunsByLabel,
    benchmark: Benchmark,
) -> None:
    files, score = ReportFiles(), leaderboard.columns_for(results)[0]
    everything = replace(comparison, shows_all=True)
    files["results.json"] = json_text(record)
    files["results.csv"] = csv_text(leaderboard.tidy_rows(results))
    named = {"metric": score.metric, "unit": leaderboard.unit_of(score.metric)}
    differences = [row | named for row in record[f"{score.metric}_differences"]]
    files["differences.csv"] = csv_text(differences)
    files["table.tex"] = latex_tables(heading, comparison, results)
    files["table_all.tex"] = latex_tables(heading, everything, results)
    gallery = Gallery(comparison, results, methods, benchmark)
    sections = [
        (answer, [_add_exhibit(files, exhibit) for exhibit in gallery.exhibits_for(answer)])
        for answer in gallery.answers
    ]
    steps_down = [
        (higher, lower, higher.minus(lower, score.metric))
        for higher, lower in itertools.pairwise(results)
    ]
    pages = jinja2.Environment(loader=jinja2.PackageLoader("d2d_cli.report", "."), autoescape=True)
    page = pages.get_template("report.html").render(
        heading=heading,
        record=record,
        results=results,
        comparison=comparison,
        everything=everything,
        sections=sections,
        footnotes=footnotes,
        leaderboard=leaderboard,
        verdict=verdict,
        score=score,
        steps_down=steps_down,
    )
    files["report.html"] = page
    out.write(files, withdrawn=FIGURE_FILES)
