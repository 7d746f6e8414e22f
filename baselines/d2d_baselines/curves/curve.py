"""`Curve`: one run's scores against its training steps, as stored in `curve.json`."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from d2d_baselines.policies.trained.players import Learners
from d2d_baselines.policies.tuning import TunedRule
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.held_out import ON_TRAINING_DATA
from d2d_baselines.scoring.metrics import SCORE_OF_OBJECTIVE
from d2d_baselines.scoring.result import Result
from d2d_env import InputError, Scenario
from d2d_env.errors import check_number
from d2d_env.game.rewards import check_objective
from d2d_env.game.task import task_of
from d2d_env.inputs.versioned import read_versioned_json, with_checksum
from d2d_env.scenario.radio import roles_with_minimum

FORMAT = "d2d-curve"
VERSION = 2
_OPTIONS = ("others", "guard", "levels", "version")
# These rules changed after release 0.4, except in a delivery.
_CORRECTED_RULES = ("dinkelbach", "tuned-dinkelbach", "local-pricing")
Means = dict[str, float]  # By metric.


@dataclass(frozen=True)
class Curve:
    """One run's learning curve. All its points are scored on the same validation drops.

    Attributes:
        scenario: The scenario on which the points were scored. Training may have used another.
        objective: "ee" or "rate".
        n_drops: How many drops each point is scored on, or 0 if that is not known.
        data_sha256: The checksum of the user's own gains or positions, if any were used.
        learners: The UEs that the policy played. Empty if that is not known.
        options: The options that change a score: "guard", "levels", "version", and "others", which
            is the name of the policy that plays the remaining UEs.
        knows: What the policy may see, as in `Result.knows`.
        knows_check: The `Result.knows_check` of the first point after step 0.
        actions_per_step: The number of single-UE actions in one training step.
        reference: The reference solver's mean metrics on the same drops.
        points: The policy's mean metrics and its "steps" at each point, in order of steps.
        caution: The `Result.caution` of the last point.
    """

    scenario: Scenario
    objective: str
    n_drops: int
    data_sha256: str | None
    learners: tuple[str, ...]
    options: dict[str, Any]
    knows: str
    knows_check: str
    actions_per_step: float
    reference: Means
    points: list[Means] = field(default_factory=list)
    caution: str = ""

    def as_text(self) -> str:
        """Return the content of `curve.json`."""
        content = {"format": FORMAT, "version": VERSION, **vars(self)}
        content["scenario"] = self.scenario.model_dump(mode="json")
        content["points"] = [_finite_values(point) for point in self.points]
        return with_checksum(json.dumps(content))

    @classmethod
    def load(cls, path: Path) -> "Curve":
        stored = read_versioned_json(path, FORMAT, VERSION)
        try:
            stored = _upgraded(stored)
            scenario = Scenario(**stored["scenario"])
            curve = cls(
                scenario=scenario,
                objective=check_objective(stored["objective"], task_of(scenario).objectives),
                n_drops=int(stored["n_drops"]),
                data_sha256=stored["data_sha256"],
                learners=tuple(str(agent) for agent in stored["learners"]),
                options={name: stored["options"][name] for name in _OPTIONS},
                knows=str(stored["knows"]),
                knows_check=str(stored["knows_check"]),
                actions_per_step=check_number("actions_per_step", stored["actions_per_step"]),
                reference=_as_means(stored["reference"]),
                points=[_as_means(point) for point in stored["points"]],
                caution=str(stored["caution"]),
            )
            curve.check()
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            reason = f"it has no {error}" if isinstance(error, KeyError) else error
            raise InputError(
                f"{path} is not as LearningCurve wrote it ({reason}). Restore or delete it."
            ) from None
        return curve

    def check(self) -> None:
        """Raise a `ValueError` or a `KeyError` if the points cannot be drawn."""
        steps = [check_number("steps", point["steps"]) for point in self.points]
        if not steps or steps != sorted(set(steps)):
            raise ValueError("its steps are missing, or do not rise")
        if not self.actions_per_step:
            raise ValueError("its actions_per_step is 0")
        score = SCORE_OF_OBJECTIVE[self.objective]
        check_number(f"The reference's {score}", self.reference[score])
        share_metrics = [name for name in self.points[0] if name.endswith(("_regret", "_outage"))]
        for name in (score, *share_metrics):
            for point in self.points:
                check_number(name, point[name])


def _upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """Convert a stored curve of any version to the current format."""
    if stored["version"] < 2:
        options = stored["options"]
        options.setdefault("version", 0)
        task = stored["scenario"]["task"]
        others = options["others"]
        is_tuned = issubclass(BENCHMARKS[task].rules.get(others, object), TunedRule)
        is_corrected = others in _CORRECTED_RULES and task != "delivery"
        if is_corrected or (is_tuned and stored["data_sha256"]):
            # The fixed player now plays differently. Rename it, so that new points cannot be
            # added to this curve.
            options["others"] += " of release 0.4"
        if stored["knows_check"] == "unchecked" and stored["knows"] != "everything":
            stored["knows"] = "unchecked"
    return stored


def reference_name(scenario: Scenario, objective: str) -> str:
    """Return the name of a curve's reference solver: the equilibrium, WMMSE or a ceiling."""
    has_minimum_rates = bool(roles_with_minimum(scenario))
    return BENCHMARKS[scenario.task].ranking(objective, has_minimum_rates).against


def reference_means(result: Result, scenario: Scenario) -> Means:
    """Return the means of the solver that a result was measured against."""
    per_drop = result.references[reference_name(scenario, result.objective)]
    return {metric: float(values.mean()) for metric, values in per_drop.items()}


def curve_of_our_learner(
    scenario: Scenario,
    settings: Mapping[str, Any],
    data_sha256: str | None,
    n_drops: int,
    reference: Means,
    points: list[Means],
) -> Curve:
    """Return the curve of a `d2d train` run, in which one step is one UE's action.

    `settings` are the run's `TrainingSettings`, and the other arguments are fields of `Curve`.
    """
    role = settings.get("role", "all")
    return Curve(
        scenario=scenario,
        objective=objective_of(points),
        n_drops=n_drops,
        data_sha256=data_sha256,
        learners=Learners(role).agents_in(scenario),
        options={
            "others": None if role == "all" else settings.get("others"),
            "guard": settings.get("guard", True),
            "levels": None,
            "version": 0,
        },
        knows="neighbours" if settings.get("neighbours") else "own link",
        knows_check="not needed",
        actions_per_step=1,
        reference=reference,
        points=points,
        caution=ON_TRAINING_DATA if data_sha256 else "",
    )


def objective_of(points: list[Means]) -> str:
    """Return the points' objective, given that only "rate" produces a `wmmse_ratio`."""
    return "rate" if "wmmse_ratio" in points[0] else "ee"


def _finite_values(means: Means) -> Means:
    return {name: value for name, value in means.items() if math.isfinite(value)}


def _as_means(stored: Any) -> Means:
    """Convert stored values to floats, except for integers such as the step count."""
    return {name: value if type(value) is int else float(value) for name, value in stored.items()}
