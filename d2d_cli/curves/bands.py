"""From runs to what is drawn: for each label and panel, a line and a band over its seeds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import trim_mean

from d2d_baselines.curves.curve import Curve, Means, reference_name
from d2d_baselines.policies.base import describe_differences
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.metrics import SCORE_OF_OBJECTIVE
from d2d_cli.curves.runs import Runs
from d2d_cli.report.leaderboard import unit_of
from d2d_env import InputError, Scenario
from d2d_env.errors import counted, warn
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import Units
from d2d_env.scenario.radio import roles_with_minimum
from d2d_env.scenario.roles import ROLES, role_of, role_shape, roles_of

_RATIO = "_over_reference"


class Band(NamedTuple):
    """Over the runs of one label, at each of the steps."""

    metric: str
    steps: Array
    mean: Array  # The interquartile mean, as in the tables.
    low: Array  # The least of the runs.
    high: Array


class Panel(NamedTuple):
    metric: str
    title: str
    scale: float  # From the metric's unit to the title's.
    reference: float | None
    bands: dict[str, Band]


@dataclass(frozen=True)
class Curves:
    runs: Mapping[str, Runs]
    panels: list[Panel]
    reference_name: str
    actions_per_step: float  # On the axis.
    notes: list[str]

    @property
    def step_meaning(self) -> str:
        if self.actions_per_step == 1:
            return "one UE's action"
        return f"{self.actions_per_step:g} UEs' actions"

    def rows(self) -> list[dict[str, Any]]:
        """For the CSV file, in the units of every data file."""
        return [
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
            for panel in self.panels
            for label, band in panel.bands.items()
            for steps, mean, low, high in np.column_stack(band[1:]).tolist()
        ]


def _differences(first: Curve, second: Curve) -> str:
    """In words: how the problems that two runs were scored on differ."""
    if first.data_sha256 != second.data_sha256:
        return "their gains or positions differ"
    if len(others := {each.options["others"] for each in (first, second)} - {None}) > 1:
        return f"their fixed players are {' and '.join(sorted(map(str, others)))}"
    return describe_differences(first.scenario, second.scenario, tuple(Scenario.model_fields))


def _check_comparable(runs: Mapping[str, Runs]) -> None:
    everyone = {text: curve for of_label in runs.values() for text, curve in of_label.items()}
    (first_text, first), *others = everyone.items()
    for text, curve in others:
        if (curve.scenario.task, curve.objective) != (first.scenario.task, first.objective):
            raise InputError(
                f"{text} is scored on another task or objective than {first_text}. Draw them apart."
            )
    for label, of_label in runs.items():
        (head_text, head), *seeds = of_label.items()
        for text, curve in seeds:
            reason = _differences(head, curve)
            for name in ("learners", "options", "knows", "n_drops"):
                if (own := getattr(curve, name)) != getattr(head, name):
                    reason = (
                        reason or f"{name} is {own} in one and {getattr(head, name)} in the other"
                    )
            if reason:
                raise InputError(
                    f"{text} and {head_text} are not seeds of one method: {reason}. Give them "
                    f"two labels, and not both {label}."
                )
        if differences := _differences(first, head):
            warn(f"{label} is not scored like {first_text}: {differences}.")
        for text, curve in of_label.items():
            if curve.caution and curve.points[-1]["steps"]:
                warn(f"{text} {curve.caution}")


def _metric_for(curve: Curve, metric: str) -> str | None:
    """A role's mean would hide one learner among fixed players, whose regret is not of interest."""
    role, _, name = metric.partition("_")
    if role in ROLES and curve.learners:
        n_learners = sum(role_of(agent) == role for agent in curve.learners)
        if not n_learners and name == "regret":
            return None
        if len(curve.learners) == n_learners < role_shape(curve.scenario, role)[0]:
            return f"learner_{name}"
    return metric if metric.removesuffix(_RATIO) in curve.points[0] else None


def _values(curve: Curve, means: Means, metric: str) -> float:
    if (score := metric.removesuffix(_RATIO)) != metric:
        return means.get(score, math.nan) / (curve.reference.get(score) or math.nan)
    return means.get(metric, math.nan)


def _common_steps(label: str, runs: Runs, actions_per_step: float) -> tuple[Array, list[Array]]:
    """Those of any run that lie within every run, and each run's own."""
    own = [
        np.array([point["steps"] for point in curve.points])
        * (curve.actions_per_step / actions_per_step)
        for curve in runs.values()
    ]
    start, end = max(steps[0] for steps in own), min(steps[-1] for steps in own)
    if start > end:
        raise InputError(f"The runs of {label} have no steps in common. Give them two labels.")
    every = np.unique(np.concatenate(own))
    return every[(every >= start) & (every <= end)], own


def _band(label: str, runs: Runs, wanted: str, actions_per_step: float) -> Band | None:
    if not (metric := _metric_for(next(iter(runs.values())), wanted)):
        return None
    steps, own_steps = _common_steps(label, runs, actions_per_step)
    values = np.array(
        [
            np.interp(steps, own, [_values(curve, point, metric) for point in curve.points])
            for curve, own in zip(runs.values(), own_steps, strict=True)
        ]
    )
    return Band(metric, steps, trim_mean(values, 0.25), values.min(axis=0), values.max(axis=0))


def _shared_reference(curves: list[Curve], metric: str) -> float | None:
    """The reference's mean, if it is the same for all the curves that show this metric."""
    if metric.endswith(_RATIO):
        return 1.0
    shown = [(curve, its_metric) for curve in curves if (its_metric := _metric_for(curve, metric))]
    means = [curve.reference.get(its_metric, math.nan) for curve, its_metric in shown]
    return means[0] if means and np.allclose(means, means[0], rtol=1e-6, atol=1e-6) else None


def _titles(curves: list[Curve], against: str) -> dict[str, tuple[str, float]]:
    """Each panel's metric, with its title and scale."""
    first, titles = curves[0], {}
    units, score = Units.of(first.scenario.bandwidth_hz), SCORE_OF_OBJECTIVE[first.objective]
    if first.objective == "ee":  # The regret is in EE.
        for role in ROLES:
            if any(role in roles_of(curve.scenario) for curve in curves):
                titles[f"{role}_regret"] = (f"{role} regret, %", 100.0)
    name, unit = ("network EE", units.ee) if first.objective == "ee" else ("sum rate", units.rate)
    has_one_unit = len({curve.scenario.bandwidth_hz for curve in curves}) == 1
    if has_one_unit and _shared_reference(curves, score) is not None:
        titles[score] = (f"{name}, {unit}", units.scale)
    else:  # Other drops alone move the score by a few percent.
        titles[score + _RATIO] = (f"{name} over {against}", 1.0)
    outage = BENCHMARKS[first.scenario.task].table.outage
    for role in ROLES:
        if any(role in roles_with_minimum(curve.scenario) for curve in curves):
            titles[f"{role}_outage"] = (f"{role} {outage}, %", 100.0)
    return titles


def _notes(runs: Mapping[str, Runs], actions_per_step: float) -> list[str]:
    notes = []
    for label, of_label in runs.items():
        for count in {c.actions_per_step for c in of_label.values()} - {actions_per_step}:
            notes.append(
                f"A step of {label} was {count:g} UEs' actions, so its steps are multiplied by "
                "that. If you counted otherwise, give LearningCurve actions_per_step."
            )
        steps, own = _common_steps(label, of_label, actions_per_step)
        if any((each[0], each[-1]) != (steps[0], steps[-1]) for each in own):
            notes.append(
                f"{label} is drawn only where all its runs have points: from {steps[0]:,.0f} to "
                f"{steps[-1]:,.0f} steps."
            )
        learners, scenario = (first := next(iter(of_label.values()))).learners, first.scenario
        if 0 < len(learners) < scenario.n_ues:
            is_alone = any(_metric_for(first, f"{r}_regret") == "learner_regret" for r in ROLES)
            whose = f": that role's panels show {', '.join(learners)} alone" if is_alone else ""
            notes.append(
                f"{label} plays {len(learners)} of {counted(scenario.n_ues, 'UE')}{whose}."
            )
    return notes


def join_runs(runs: Mapping[str, Runs]) -> Curves:
    _check_comparable(runs)
    curves = [curve for of_label in runs.values() for curve in of_label.values()]
    counts = {curve.actions_per_step for curve in curves}
    actions_per_step = counts.pop() if len(counts) == 1 else 1
    against, panels = reference_name(curves[0].scenario, curves[0].objective), []
    for metric, (title, scale) in _titles(curves, against).items():
        found = {label: _band(label, runs[label], metric, actions_per_step) for label in runs}
        if bands := {label: band for label, band in found.items() if band}:
            panels.append(Panel(metric, title, scale, _shared_reference(curves, metric), bands))
    notes = _notes(runs, actions_per_step)
    if any(panel.metric.endswith(_RATIO) for panel in panels):
        notes.append(f"The runs were scored on different drops, so each is over its own {against}.")
    return Curves(runs, panels, against, actions_per_step, notes)
