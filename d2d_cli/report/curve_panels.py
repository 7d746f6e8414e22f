"""Turning learning curves into panels, each of which has a line and a band for each label."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from d2d_baselines.curves.curve import Curve, Means
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import ROLES, role_of, role_shape

RATIO_SUFFIX = "_over_reference"  # Marks a metric that is divided by the reference solver's value.


class Band(NamedTuple):
    """The mean and range of one metric over one or more runs, at each of `steps`.

    Attributes:
        mean: The interquartile mean of the runs, as in the tables.
        low: The minimum over the runs.
        high: The maximum over the runs.
    """

    metric: str
    steps: Array
    mean: Array
    low: Array
    high: Array


class Panel(NamedTuple):
    """The contents of one subplot.

    Attributes:
        scale: The factor from the metric's unit to the unit in the title.
        bands: Each line's label and its band. Several lines may have one label.
        reference: The level of the dashed line, if there is one.
    """

    metric: str
    title: str
    scale: float
    bands: list[tuple[str, Band]]
    reference: float | None = None


def metric_to_draw(curve: Curve, metric: str) -> str | None:
    """Return which of a curve's metrics to draw in the panel for `metric`, or None.

    The regret of fixed players is not drawn. If the learners are only some of one role's UEs,
    their `learner_` metric is drawn, since the role's mean would also include fixed players.
    """
    role, _, quantity = metric.partition("_")
    if role in ROLES and curve.learners:
        n_role_ues, _ = role_shape(curve.scenario, role)
        n_learners = sum(role_of(agent) == role for agent in curve.learners)
        if n_learners == 0 and quantity == "regret":
            return None
        if n_learners == len(curve.learners) and n_learners < n_role_ues:
            return f"learner_{quantity}"
    return metric if metric.removesuffix(RATIO_SUFFIX) in curve.points[0] else None


def steps_of(curve: Curve, actions_per_step: float) -> Array:
    """Return the steps of a curve's points, in units of `actions_per_step` single-UE actions."""
    logged_steps = np.array([point["steps"] for point in curve.points])
    return logged_steps * (curve.actions_per_step / actions_per_step)


def common_steps(runs: Sequence[Curve], actions_per_step: float) -> Array:
    """Return every step at which some run has a point, within the range that all runs cover."""
    steps_by_run = [steps_of(curve, actions_per_step) for curve in runs]
    start = max(steps[0] for steps in steps_by_run)
    end = min(steps[-1] for steps in steps_by_run)
    every_step = np.unique(np.concatenate(steps_by_run))
    return every_step[(every_step >= start) & (every_step <= end)]


def band_of(runs: Sequence[Curve], panel_metric: str, actions_per_step: float) -> Band | None:
    """Return the band of one method's runs in a panel, or None if they have nothing to show."""
    metric = metric_to_draw(runs[0], panel_metric)
    if metric is None:
        return None

    steps = common_steps(runs, actions_per_step)
    values_by_run = []
    for curve in runs:
        values = [_value(curve, point, metric) for point in curve.points]
        values_by_run.append(np.interp(steps, steps_of(curve, actions_per_step), values))

    # SciPy's `trim_mean` does this too, but importing it would add half a second to each report.
    sorted_values = np.sort(values_by_run, axis=0)
    n_trimmed = len(runs) // 4
    middle_half = sorted_values[n_trimmed : len(runs) - n_trimmed]
    return Band(
        metric, steps, middle_half.mean(axis=0), low=sorted_values[0], high=sorted_values[-1]
    )


def _value(curve: Curve, point: Means, metric: str) -> float:
    if not metric.endswith(RATIO_SUFFIX):
        return point.get(metric, math.nan)
    score = metric.removesuffix(RATIO_SUFFIX)
    return point.get(score, math.nan) / (curve.reference.get(score) or math.nan)
