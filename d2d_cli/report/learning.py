"""The learning curves in a benchmark's report: which runs have one, and their figure."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from d2d_baselines.curves.curve import Curve
from d2d_baselines.scoring.benchmark import Benchmark, progress_column
from d2d_baselines.scoring.source import locate
from d2d_baselines.scoring.table import Column
from d2d_cli.report.bench_figures import Series, note_on_gradients
from d2d_cli.report.curve_figure import (
    CurveLegend,
    describe_step,
    draw_curves,
    legend_name,
    with_training_data_note,
)
from d2d_cli.report.curve_panels import Panel, band_of
from d2d_cli.saved_curves import read_curve
from d2d_env import InputError
from d2d_env.errors import warn


def saved_curves(runs: Sequence[str], benchmark: Benchmark) -> list[Curve]:
    """Return the learning curves of those of a label's runs that have one to show."""
    curves = []
    for run in runs:
        folder = locate(run).trained_folder(benchmark.scenario)
        try:
            curve = read_curve(folder) if folder else None
        except InputError as error:  # The scores do not depend on the curve, so they still stand.
            warn(f"The report leaves out the learning curve of {run}. {error}")
            continue
        if curve is None:
            continue
        # A run that was scored for EE has no ratio to WMMSE, by which the sum rate is judged.
        lacks_score = benchmark.objective == "rate" and curve.objective != "rate"
        if not lacks_score:
            curves.append(curve)
    return curves


def score_columns(curves: Mapping[str, Sequence[Curve]]) -> list[Column]:
    """Return the column of each score that some curve follows. Tasks and objectives differ."""
    columns = [progress_column(run.points[0]) for runs in curves.values() for run in runs]
    return list(dict.fromkeys(columns))


def draw_learning(
    drawn: Sequence[Series], curves: Mapping[str, Sequence[Curve]], columns: Sequence[Column]
) -> Figure | None:
    """Draw each run as a separate line, since a label's runs may come from different scenarios."""
    panels = []
    for column in columns:
        bands = []
        for label, runs in curves.items():
            by_run = [band_of([run], column.metric, actions_per_step=1) for run in runs]
            bands += [(label, band) for band in by_run if band]
        if bands:
            panels.append(Panel(column.metric, column.axis_title, column.scale, bands))
    if not panels:
        return None

    # The names omit a row's marks, which refer to the scored scenario and not to training.
    names = {
        label: legend_name(with_training_data_note(label, runs), runs)
        for label, runs in curves.items()
    }
    where = "Each curve is on the scenario in which that agent learnt."
    legend = CurveLegend(
        names,
        looks={series.row.policy: series.look for series in drawn},
        step_meaning=describe_step(1),
        notes=[where, *note_on_gradients(drawn)],
    )
    return draw_curves(panels, legend)
