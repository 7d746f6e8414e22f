"""Everything that `d2d bench --out DIR` writes."""

import base64
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jinja2

from d2d_baselines import Estimate, Result
from d2d_baselines.scoring.benchmark import Benchmark
from d2d_cli.console import json_text
from d2d_cli.methods import RunsByLabel
from d2d_cli.report import footnotes, verdict
from d2d_cli.report.answers import Comparison
from d2d_cli.report.data_rows import for_users, unit_of
from d2d_cli.report.files import ReportFiles
from d2d_cli.report.gallery import FIGURE_FILES, Gallery, ReportFigure
from d2d_cli.report.latex_tables import latex_tables
from d2d_cli.report.leaderboard import leaderboard_data
from d2d_cli.report.rows import Row
from d2d_cli.report.style import TWO_COLUMNS_IN, rendered
from d2d_env.files.output import Output
from d2d_env.files.tables import csv_text

REPORT_FILES = (
    "report.html",
    "results.json",
    "results.csv",
    "differences.csv",
    "table.tex",
    "table_all.tex",
    *FIGURE_FILES,
)


class _Image(NamedTuple):
    """One figure as the HTML page shows it."""

    title: str
    source: str  # The picture itself, as a data URL.
    width_percent: int
    files: list[str]


class _Gap(NamedTuple):
    """The paired difference between two neighbouring rows of the leaderboard."""

    higher: Row
    lower: Row
    difference: Estimate


def write_report(
    out: Output,
    heading: str,
    record: dict[str, Any],
    comparison: Comparison,
    results: Sequence[Result],
    methods: RunsByLabel,
    benchmark: Benchmark,
) -> None:
    """Write the data, the tables, the figures and the page. `results` is sorted best first."""
    total = comparison.columns[0]  # The network EE or the sum rate.
    everything = replace(comparison, shows_all=True)

    files = ReportFiles()
    files["results.json"] = json_text(record)
    files["results.csv"] = csv_text(for_users(leaderboard_data(results)))
    files["differences.csv"] = _differences_csv(record, total.metric)
    files["table.tex"] = latex_tables(heading, comparison, results)
    files["table_all.tex"] = latex_tables(heading, everything, results)

    gallery = Gallery(comparison, results, methods, benchmark)
    sections = []
    for answer in gallery.answers:
        images = [_add_figure(files, figure) for figure in gallery.figures_for(answer)]
        sections.append((answer, images))

    pages = jinja2.Environment(loader=jinja2.PackageLoader("d2d_cli.report", "."), autoescape=True)
    files["report.html"] = pages.get_template("report.html").render(
        heading=heading,
        record=record,
        results=results,
        comparison=comparison,
        everything=everything,
        sections=sections,
        footnotes=footnotes,
        verdict=verdict,
        total=total,
        gaps=_gaps(comparison, results, total.metric),
    )
    out.write(files, withdrawn=FIGURE_FILES)


def _differences_csv(record: dict[str, Any], metric: str) -> str:
    what = {"metric": metric, "unit": unit_of(metric)}
    return csv_text([row | what for row in record[f"{metric}_differences"]])


def _add_figure(files: ReportFiles, added: ReportFigure) -> _Image:
    """Add a figure's PDF and CSV files, and return its image for the page."""
    files.add_figure(added.name, added.figure, "pdf")
    file_names = [f"{added.name}.pdf"]
    for name, rows in added.data.items():
        files[f"{name}.csv"] = csv_text(rows)
        file_names.append(f"{name}.csv")

    png = base64.b64encode(rendered(added.figure, "png", dpi=220)).decode()
    width_percent = round(100 * added.figure.get_figwidth() / TWO_COLUMNS_IN)
    return _Image(added.title, f"data:image/png;base64,{png}", width_percent, file_names)


def _gaps(comparison: Comparison, results: Sequence[Result], metric: str) -> list[_Gap]:
    rows = {row.policy: row for row in comparison.rows}
    return [
        _Gap(rows[higher.name], rows[lower.name], higher.minus(lower, metric))
        for higher, lower in itertools.pairwise(results)
    ]
