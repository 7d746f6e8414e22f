"""From learning curves to what is drawn: panels, each with a line and a band for each label."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from d2d_baselines.curves.curve import Curve, Means
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import ROLES, role_of, role_shape

OVER_REFERENCE = "_over_reference"  # A metric's suffix for its ratio to the reference solver.


class Band(NamedTuple):
    """One metric of one or more runs, at each of some steps.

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
    """One set of axes.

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


def metric_shown_of(curve: Curve, metric: str) -> str | None:
    """Return which of a curve's metrics to draw in the panel for `metric`, or None.

    The regret of fixed players is not drawn. If the learners are only part of one role, their
    `learner_` metric is drawn, since the role's mean would hide them.
    """
    role, _, quantity = metric.partition("_")
    if role in ROLES and curve.learners:
        n_of_role, _ = role_shape(curve.scenario, role)
        n_learners = sum(role_of(agent) == role for agent in curve.learners)
        if n_learners == 0 and quantity == "regret":
            return None
        if n_learners == len(curve.learners) and n_learners < n_of_role:
            return f"learner_{quantity}"
    return metric if metric.removesuffix(OVER_REFERENCE) in curve.points[0] else None


def steps_of(curve: Curve, actions_per_step: float) -> Array:
    """Return the steps of a curve's points, in units of `actions_per_step` single-UE actions."""
    own_steps = np.array([point["steps"] for point in curve.points])
    return own_steps * (curve.actions_per_step / actions_per_step)


def common_steps(runs: Sequence[Curve], actions_per_step: float) -> Array:
    """Return the union of the runs' steps within the range that all runs cover, if any."""
    by_run = [steps_of(curve, actions_per_step) for curve in runs]
    start = max(steps[0] for steps in by_run)
    end = min(steps[-1] for steps in by_run)
    every_step = np.unique(np.concatenate(by_run))
    return every_step[(every_step >= start) & (every_step <= end)]


def band_of(runs: Sequence[Curve], panels_metric: str, actions_per_step: float) -> Band | None:
    """Return the band of one method's runs in a panel, or None if they have nothing to show."""
    metric = metric_shown_of(runs[0], panels_metric)
    if metric is None:
        return None

    steps = common_steps(runs, actions_per_step)
    by_run = []
    for curve in runs:
        values = [_value(curve, point, metric) for point in curve.points]
        by_run.append(np.interp(steps, steps_of(curve, actions_per_step), values))

    in_order = np.sort(by_run, axis=0)
    n_trimmed = len(runs) // 4
    middle_half = in_order[n_trimmed : len(runs) - n_trimmed]
    return Band(metric, steps, middle_half.mean(axis=0), low=in_order[0], high=in_order[-1])


def _value(curve: Curve, point: Means, metric: str) -> float:
    if not metric.endswith(OVER_REFERENCE):
        return point.get(metric, math.nan)
    score = metric.removesuffix(OVER_REFERENCE)
    return point.get(score, math.nan) / (curve.reference.get(score) or math.nan)
