"""Everything that `d2d bench --out DIR` writes."""

import base64
import io
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from d2d_baselines import Result
from d2d_baselines.policies.catalogue import trained_folder
from d2d_baselines.policies.trained.folder import read_progress
from d2d_baselines.scoring.drop_set import DropSet
from d2d_cli.console import json_text
from d2d_cli.entrants import Entrants
from d2d_cli.episode import play_one_drop
from d2d_cli.report import bench_figures, leaderboard
from d2d_cli.report.latex import latex_table
from d2d_cli.report.style import save_figure
from d2d_env.toolkit import ROLES, csv_text, new_canvas, write_atomically


def _figures(
    results: Sequence[Result], entrants: Entrants, drop_set: DropSet
) -> Iterator[tuple[str, str, Figure]]:
    """Each figure's file name, its title, and itself."""
    ee_titles = {f"{part}_ee": f"{part} EE, bit/J/Hz" for part in ("network", *ROLES)}
    yield "leaderboard", "Energy efficiency", bench_figures.bars(results, ee_titles)
    yield "distributions", "EE by role", bench_figures.distributions(results, drop_set.scenario)
    for metric in ("regret", "outage"):
        titles = {f"{role}_{metric}": f"{role} {metric}, %" for role in ROLES}
        yield metric, metric.title(), bench_figures.bars(results, titles, scale=100)
    yield "convergence", "Convergence by step", bench_figures.convergence(results)
    curves = {
        label: [
            rows
            for run in runs
            if (folder := trained_folder(run, drop_set.scenario))
            and (rows := read_progress(folder))
        ]
        for label, runs in entrants.items()
    }
    if any(curves.values()):
        title = "Learning curves, on each run's own validation drops"
        yield "learning", title, bench_figures.learning_curves(results, curves)
    frame = play_one_drop(drop_set, "equilibrium", drop=0)[0][-1]
    yield "drop", "The first drop at the equilibrium", new_canvas().draw(frame)


def _data_uri(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def write_report(
    out: Path,
    heading: str,
    record: dict[str, Any],
    results: Sequence[Result],
    entrants: Entrants,
    drop_set: DropSet,
) -> None:
    differences = record["network_ee_differences"]
    write_atomically(out / "results.json", json_text(record))
    write_atomically(out / "results.csv", csv_text(leaderboard.tidy_rows(results)))
    write_atomically(out / "differences.csv", csv_text(differences))
    write_atomically(out / "table.tex", latex_table(results, heading))
    images = {}
    (out / "learning.pdf").unlink(missing_ok=True)  # An earlier run's must not pass as this one's.
    for name, title, figure in _figures(results, entrants, drop_set):
        save_figure(figure, out / name, ".pdf")
        images[title] = _data_uri(figure)
    steps_down = [
        (higher, lower, higher.minus(lower)) for higher, lower in itertools.pairwise(results)
    ]
    pages = jinja2.Environment(loader=jinja2.PackageLoader("d2d_cli.report", "."), autoescape=True)
    page = pages.get_template("report.html").render(
        heading=heading,
        record=record,
        results=results,
        board=leaderboard,
        images=images,
        steps_down=steps_down,
    )
    write_atomically(out / "report.html", page)
