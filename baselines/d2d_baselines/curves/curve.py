"""`Curve`: one run's scores against its steps, and `curve.json`, which holds them."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from d2d_baselines.policies.tuning import TunedRule
from d2d_baselines.scoring.benchmark import BENCHMARKS
from d2d_baselines.scoring.metrics import SCORE_OF_OBJECTIVE
from d2d_env import InputError, Scenario
from d2d_env.errors import check_number
from d2d_env.game.rewards import check_objective
from d2d_env.game.task import task_of
from d2d_env.inputs.versioned import read_versioned_json, with_checksum
from d2d_env.scenario.radio import roles_with_minimum

FORMAT, VERSION = "d2d-curve", 2
_OPTIONS = ("others", "guard", "levels", "version")
_CORRECTED_RULES = ("dinkelbach", "tuned-dinkelbach", "local-pricing")
Means = dict[str, float]  # By metric.


@dataclass(frozen=True)
class Curve:
    """All points are scored on the same validation drops.

    Attributes:
        scenario: That of the scores, which need not be the one of training.
        objective: "ee" or "rate".
        n_drops: How many drops. 0 if that is not known.
        data_sha256: Of the user's own gains or positions, if those were played.
        learners: The UEs that the policy played. Empty if that is not known.
        options: Those that change a score: "others", the fixed players' name, "guard", "levels"
            and "version".
        knows: As `Result.knows`.
        knows_check: As `Result.knows_check`, at the first point after any learning.
        actions_per_step: How many actions of single UEs one step stands for.
        reference: The means of the method that the task measures against, on those drops.
        points: Each holds "steps", and the policy's means. The steps rise.
        caution: That of the last point's `Result`.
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
        content = {"format": FORMAT, "version": VERSION, **vars(self)}
        content["scenario"] = self.scenario.model_dump(mode="json")
        content["points"] = list(map(_finite, self.points))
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
                learners=tuple(map(str, stored["learners"])),
                options={name: stored["options"][name] for name in _OPTIONS},
                knows=str(stored["knows"]),
                knows_check=str(stored["knows_check"]),
                actions_per_step=check_number("actions_per_step", stored["actions_per_step"]),
                reference=_as_means(stored["reference"]),
                points=list(map(_as_means, stored["points"])),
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
        """Raises a `ValueError` for points that cannot be drawn."""
        steps = [check_number("steps", point["steps"]) for point in self.points]
        if not steps or steps != sorted(set(steps)):
            raise ValueError("its steps are missing, or do not rise")
        if not self.actions_per_step:
            raise ValueError("its actions_per_step is 0")
        score = SCORE_OF_OBJECTIVE[self.objective]
        check_number(f"The reference's {score}", self.reference[score])
        for name in {score, *filter(_is_drawn, self.points[0])}:
            for point in self.points:
                check_number(name, point[name])


def _upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """Return a curve of any version as one of today's."""
    if stored["version"] < 2:
        options = stored["options"]
        options.setdefault("version", 0)
        task, others = stored["scenario"]["task"], options["others"]
        is_tuned = issubclass(BENCHMARKS[task].rules.get(others, object), TunedRule)
        is_corrected = others in _CORRECTED_RULES and task != "delivery"
        if is_corrected or (is_tuned and stored["data_sha256"]):
            options["others"] += " of release 0.4"  # Its points must not join today's.
        if stored["knows_check"] == "unchecked" and stored["knows"] != "everything":
            stored["knows"] = "unchecked"
    return stored


def reference_name(scenario: Scenario, objective: str) -> str:
    """The equilibrium, or WMMSE for the sum rate, or a task's ceiling."""
    return BENCHMARKS[scenario.task].ranking(objective, bool(roles_with_minimum(scenario))).against


def _is_drawn(metric: str) -> bool:
    return metric.endswith(("_regret", "_outage"))


def _finite(means: Means) -> Means:
    return {name: value for name, value in means.items() if math.isfinite(value)}


def _as_means(stored: Any) -> Means:
    return {name: value if type(value) is int else float(value) for name, value in stored.items()}
