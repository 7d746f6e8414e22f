"""Reading the learning curve of a saved run."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from d2d_baselines import evaluate
from d2d_baselines.curves.curve import (
    Curve,
    Means,
    curve_of_our_learner,
    objective_of,
    reference_means,
    reference_name,
)
from d2d_baselines.policies.trained.folder import (
    CHECKPOINT_FILE,
    CURVE_FILE,
    DESCRIPTION_FILE,
    PROGRESS_FILE,
    load_policy,
)
from d2d_baselines.policies.trained.progress import read_progress
from d2d_baselines.scoring.benchmark import progress_column
from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.metrics import SCORE_OF_OBJECTIVE
from d2d_env import InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.scenario.unused import own_models


def read_curve(folder: Path) -> Curve | None:
    """Return the learning curve that a run's folder holds, or None if it has none."""
    path = folder / CURVE_FILE
    return Curve.load(path) if path.exists() else upgraded_log(folder)


def upgraded_log(folder: Path) -> Curve | None:
    """Return a run's `progress.csv` as a curve. Runs up to release 0.4 have no `curve.json`."""
    points = read_progress(folder)
    if points and (folder / DESCRIPTION_FILE).exists():
        saved = load_policy(folder)
        scenario = saved.scenario
        settings = saved.training.get("settings", {})
        data_sha256 = saved.training.get("data_sha256")
    elif points and (folder / CHECKPOINT_FILE).exists():
        from d2d_train.checkpoint import Checkpoint

        run = Checkpoint.load(folder / CHECKPOINT_FILE)
        scenario = run.scenario
        settings = dict(run.settings)
        data_sha256 = run.data_digest
    else:
        return None

    try:
        curve = _curve_from_log(points, scenario, settings, data_sha256)
        curve.check()
    except (KeyError, ValueError, ZeroDivisionError):
        raise InputError(
            f"{folder / PROGRESS_FILE} is not the log that training wrote. Restore it."
        ) from None
    return curve


def _curve_from_log(
    points: list[Means], scenario: Scenario, settings: Mapping[str, Any], data_sha256: str | None
) -> Curve:
    """Make a curve from a log's points, recovering the reference's score from the logged ratio."""
    objective = objective_of(points)
    score = SCORE_OF_OBJECTIVE[objective]
    ratio = progress_column(points[0]).metric
    reference = {score: points[-1][score] / points[-1][ratio]}

    # Without the user's data or models, the validation drops can be generated again. Scoring the
    # reference solver on those drops then supplies its other metrics too.
    n_drops = 0
    if not (data_sha256 or own_models(scenario)):
        n_drops = DropSet(DropSource(scenario), seed=0).count_validation_drops()
        solver = reference_name(scenario, objective)
        result = evaluate(solver, scenario, n_drops, stream="validation", objective=objective)
        if math.isclose(result[score].mean, reference[score], rel_tol=1e-6):
            reference = reference_means(result, scenario)
    return curve_of_our_learner(scenario, settings, data_sha256, n_drops, reference, points)
