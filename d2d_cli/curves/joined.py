"""`JoinedRuns`: the panels, the figure and the data of `d2d curves`, with a band for each label."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from d2d_baselines.curves.curve import Curve, reference_name
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.metrics import SCORE_OF_OBJECTIVE
from d2d_cli.curves.comparable import check_comparable
from d2d_cli.curves.runs import Runs
from d2d_cli.report.curve_figure import CurveLegend, describe_step, draw_curves, legend_name
from d2d_cli.report.curve_panels import (
    RATIO_SUFFIX,
    Panel,
    band_of,
    common_steps,
    metric_to_draw,
    steps_of,
)
from d2d_cli.report.data_rows import unit_of
from d2d_cli.report.featured import looks_of_rows
from d2d_cli.report.rows import built_ins_among, table_name
from d2d_env import InputError
from d2d_env.errors import counted
from d2d_env.inputs.units import Units
from d2d_env.scenario.radio import roles_with_minimum
from d2d_env.scenario.roles import ROLES, roles_of


@dataclass(frozen=True)
class JoinedRuns:
    """Runs grouped by label. Each label's seeds are joined into a mean line and a band.

    Attributes:
        runs: The runs of each label.
        reference_name: The name of the reference solver, whose means are drawn as dashed lines.
        actions_per_step: The number of single-UE actions in one step on the x axis.
        notes: What the user should know about how the runs were joined.
    """

    runs: Mapping[str, Runs]
    panels: list[Panel]
    reference_name: str
    actions_per_step: float
    notes: list[str]

    def figure(self) -> Figure:
        """Draw the panels, except for outage panels in which no outage occurred."""
        labels = list(self.runs)
        built_ins = built_ins_among({label: list(runs) for label, runs in self.runs.items()})
        names = {
            label: legend_name(table_name(label, len(runs)), list(runs.values()))
            for label, runs in self.runs.items()
        }
        legend = CurveLegend(
            names,
            looks=looks_of_rows(labels, built_ins, shown=labels),
            step_meaning=describe_step(self.actions_per_step),
            reference=self.reference_name,
        )
        shown_panels = [panel for panel in self.panels if not _is_outage_always_zero(panel)]
        return draw_curves(shown_panels, legend)

    def data(self) -> list[dict[str, Any]]:
        """Return the rows of the CSV file, in the same units as our other data files."""
        rows = []
        for panel in self.panels:
            for label, band in panel.bands:
                points = np.column_stack([band.steps, band.mean, band.low, band.high])
                rows += [
                    {
                        "policy": label,
                        "runs": len(self.runs[label]),
                        "steps": int(steps) if steps.is_integer() else steps,
                        "actions_per_step": f"{self.actions_per_step:g}",
                        "metric": band.metric,
                        "mean": mean,
                        "low": low,
                        "high": high,
                        "unit": unit_of(band.metric),
                        "reference": self.reference_name,
                        "reference_mean": panel.reference,
                    }
                    for steps, mean, low, high in points.tolist()
                ]
        return rows


def _is_outage_always_zero(panel: Panel) -> bool:
    return panel.metric.endswith("outage") and not any(band.high.any() for _, band in panel.bands)


def join_runs(runs: Mapping[str, Runs]) -> JoinedRuns:
    """Join the runs of each label, or raise if they are not seeds of one method."""
    check_comparable(runs)
    seeds_by_label = {label: list(label_runs.values()) for label, label_runs in runs.items()}
    curves = [curve for seeds in seeds_by_label.values() for curve in seeds]
    reference = reference_name(curves[0].scenario, curves[0].objective)

    # If the runs differ in their actions per step, count one UE's action as a step for all runs.
    step_sizes = {curve.actions_per_step for curve in curves}
    actions_per_step = step_sizes.pop() if len(step_sizes) == 1 else 1

    notes = []
    for label, seeds in seeds_by_label.items():
        if len(common_steps(seeds, actions_per_step)) == 0:
            raise InputError(f"The runs of {label} have no steps in common. Give them two labels.")
        notes += _notes_on_steps(label, seeds, actions_per_step)
        notes += _notes_on_learners(label, seeds[0])

    panels = []
    for panel in _empty_panels(curves, reference):
        bands = []
        for label, seeds in seeds_by_label.items():
            if band := band_of(seeds, panel.metric, actions_per_step):
                bands.append((label, band))
        if bands:
            level = _shared_reference(curves, panel.metric)
            panels.append(panel._replace(bands=bands, reference=level))

    if any(panel.metric.endswith(RATIO_SUFFIX) for panel in panels):
        notes.append(
            f"The runs were scored on different drops, so each is over its own {reference}."
        )
    return JoinedRuns(runs, panels, reference, actions_per_step, notes)


def _empty_panels(curves: Sequence[Curve], reference: str) -> list[Panel]:
    """Return the empty panels for these curves: regrets, the network's total, and outages."""
    first = curves[0]
    outage = BENCHMARKS[first.scenario.task].table.outage
    regrets = []
    outages = []
    for role in ROLES:
        has_role = any(role in roles_of(curve.scenario) for curve in curves)
        if has_role and first.objective == "ee":  # Regret is defined only for EE.
            regrets.append(Panel(f"{role}_regret", f"{role} regret, %", scale=100.0, bands=[]))
        if any(role in roles_with_minimum(curve.scenario) for curve in curves):
            outages.append(Panel(f"{role}_outage", f"{role} {outage}, %", scale=100.0, bands=[]))
    return [*regrets, _empty_total_panel(curves, reference), *outages]


def _empty_total_panel(curves: Sequence[Curve], reference: str) -> Panel:
    """Return the panel for the network EE or the sum rate, or for its ratio to the reference."""
    first = curves[0]
    metric = SCORE_OF_OBJECTIVE[first.objective]
    units = Units.of(first.scenario.bandwidth_hz)
    name = "network EE" if first.objective == "ee" else "sum rate"
    unit = units.ee if first.objective == "ee" else units.rate

    has_one_unit = len({curve.scenario.bandwidth_hz for curve in curves}) == 1
    if has_one_unit and _shared_reference(curves, metric) is not None:
        return Panel(metric, f"{name}, {unit}", units.scale, bands=[])
    # The curves differ in their drops or units. Different drops can shift the total by a few
    # percent, so draw each curve's ratio to its own reference instead.
    return Panel(metric + RATIO_SUFFIX, f"{name} over {reference}", scale=1.0, bands=[])


def _shared_reference(curves: Sequence[Curve], metric: str) -> float | None:
    """Return the reference's mean, if it is the same for all the curves that show this metric."""
    if metric.endswith(RATIO_SUFFIX):
        return 1.0
    means = []
    for curve in curves:
        if shown := metric_to_draw(curve, metric):
            means.append(curve.reference.get(shown, math.nan))
    return means[0] if means and np.allclose(means, means[0], rtol=1e-6, atol=1e-6) else None


def _notes_on_steps(label: str, seeds: Sequence[Curve], actions_per_step: float) -> list[str]:
    notes = []
    other_step_sizes = {curve.actions_per_step for curve in seeds} - {actions_per_step}
    for step_size in other_step_sizes:
        notes.append(
            f"A step of {label} was {step_size:g} UEs' actions, so its steps are multiplied by "
            "that. If you counted otherwise, give LearningCurve actions_per_step."
        )

    drawn_steps = common_steps(seeds, actions_per_step)
    steps_by_run = [steps_of(curve, actions_per_step) for curve in seeds]
    if any(steps[0] < drawn_steps[0] or steps[-1] > drawn_steps[-1] for steps in steps_by_run):
        notes.append(
            f"{label} is drawn only where all its runs have points: from {drawn_steps[0]:,.0f} to "
            f"{drawn_steps[-1]:,.0f} steps."
        )
    return notes


def _notes_on_learners(label: str, curve: Curve) -> list[str]:
    n_ues = curve.scenario.n_ues
    if not 0 < len(curve.learners) < n_ues:
        return []
    note = f"{label} plays {len(curve.learners)} of {counted(n_ues, 'UE')}"
    if any(metric_to_draw(curve, f"{role}_regret") == "learner_regret" for role in ROLES):
        names = ", ".join(curve.learners)
        note += f": that role's panels show {names} alone"
    return [f"{note}."]
