"""The learning curves in a benchmark's report: finding the runs' curves, and drawing them."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from d2d_baselines.curves.curve import Curve
from d2d_baselines.scoring.benchmark import Benchmark, progress_column
from d2d_baselines.scoring.source import locate
from d2d_baselines.scoring.table import Column
from d2d_cli.report.bench_figures import Series, gradient_notes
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
    """Return the runs' learning curves, skipping any run that has no usable curve."""
    curves = []
    for run in runs:
        folder = locate(run).trained_folder(benchmark.scenario)
        try:
            curve = read_curve(folder) if folder else None
        except InputError as error:  # The scores do not depend on the curve, so only warn.
            warn(f"The report leaves out the learning curve of {run}. {error}")
            continue
        if curve is None:
            continue
        # The sum rate is drawn as a ratio to WMMSE, which a curve scored for EE does not record.
        lacks_score = benchmark.objective == "rate" and curve.objective != "rate"
        if not lacks_score:
            curves.append(curve)
    return curves


def score_columns(curves: Mapping[str, Sequence[Curve]]) -> list[Column]:
    """Return a column for each distinct score among the curves.

    A curve's score depends on the task and the objective that the run was trained for.
    """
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
            run_bands = [band_of([run], column.metric, actions_per_step=1) for run in runs]
            bands += [(label, band) for band in run_bands if band]
        if bands:
            panels.append(Panel(column.metric, column.axis_title, column.scale, bands))
    if not panels:
        return None

    # The legend omits a row's marks, such as *, which describe the benchmark and not the training.
    names = {
        label: legend_name(with_training_data_note(label, runs), runs)
        for label, runs in curves.items()
    }
    scenario_note = "Each curve is on the scenario in which that agent learnt."
    legend = CurveLegend(
        names,
        looks={series.row.policy: series.look for series in drawn},
        step_meaning=describe_step(1),
        notes=[scenario_note, *gradient_notes(drawn)],
    )
    return draw_curves(panels, legend)
