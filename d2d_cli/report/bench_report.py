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
from d2d_cli.report.data_rows import rows_without_drift, unit_of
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
    """The paired difference between two adjacent rows of the leaderboard."""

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
    total_column = comparison.columns[0]  # The network EE or the sum rate.
    everything = replace(comparison, shows_all=True)

    files = ReportFiles()
    files["results.json"] = json_text(record)
    files["results.csv"] = csv_text(rows_without_drift(leaderboard_data(results)))
    files["differences.csv"] = _differences_csv(record, total_column.metric)
    files["table.tex"] = latex_tables(heading, comparison, results)
    files["table_all.tex"] = latex_tables(heading, everything, results)

    gallery = Gallery(comparison, results, methods, benchmark)
    sections = []
    for answer in gallery.answers:
        images = [_add_figure(files, figure) for figure in gallery.figures_for(answer)]
        sections.append((answer, images))

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("d2d_cli.report", "."), autoescape=True
    )
    files["report.html"] = templates.get_template("report.html").render(
        heading=heading,
        record=record,
        results=results,
        comparison=comparison,
        everything=everything,
        sections=sections,
        footnotes=footnotes,
        verdict=verdict,
        total=total_column,
        gaps=_gaps(comparison, results, total_column.metric),
    )
    out.write(files, withdrawn=FIGURE_FILES)


def _differences_csv(record: dict[str, Any], metric: str) -> str:
    metric_and_unit = {"metric": metric, "unit": unit_of(metric)}
    return csv_text([row | metric_and_unit for row in record[f"{metric}_differences"]])


def _add_figure(files: ReportFiles, report_figure: ReportFigure) -> _Image:
    """Add a figure's PDF and CSV files, and return its image for the page."""
    files.add_figure(report_figure.name, report_figure.figure, "pdf")
    file_names = [f"{report_figure.name}.pdf"]
    for name, rows in report_figure.data.items():
        files[f"{name}.csv"] = csv_text(rows)
        file_names.append(f"{name}.csv")

    png = base64.b64encode(rendered(report_figure.figure, "png", dpi=220)).decode()
    width_percent = round(100 * report_figure.figure.get_figwidth() / TWO_COLUMNS_IN)
    return _Image(report_figure.title, f"data:image/png;base64,{png}", width_percent, file_names)


def _gaps(comparison: Comparison, results: Sequence[Result], metric: str) -> list[_Gap]:
    rows = {row.policy: row for row in comparison.rows}
    return [
        _Gap(rows[higher.name], rows[lower.name], higher.minus(lower, metric))
        for higher, lower in itertools.pairwise(results)
    ]
