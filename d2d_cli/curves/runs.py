"""The curves that `--run` names: those of `LearningCurve`, of `d2d train` and of shipped agents."""

import glob
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from d2d_baselines import evaluate
from d2d_baselines.curves.curve import Curve, Means, reference_name
from d2d_baselines.policies.trained import shipped
from d2d_baselines.policies.trained.folder import (
    CHECKPOINT_FILE,
    CURVE_FILE,
    DESCRIPTION_FILE,
    PROGRESS_FILE,
    load_policy,
    read_progress,
)
from d2d_baselines.scoring.benchmark import progress_column
from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.held_out import ON_TRAINING_DATA
from d2d_baselines.scoring.metrics import SCORE_OF_OBJECTIVE
from d2d_baselines.scoring.source import locate
from d2d_cli.methods import canonical_label, split_label
from d2d_env import InputError, Scenario, load_scenario
from d2d_env.channels.source import DropSource
from d2d_env.errors import suggest, warn
from d2d_env.scenario.roles import agent_names, role_of
from d2d_env.scenario.unused import own_models

Runs = dict[str, Curve]  # By the text that names each.


def find_runs(arguments: Sequence[str]) -> dict[str, Runs]:
    """Each line's label and its runs. A shipped agent is the one for the first other run."""
    texts: dict[str, list[str]] = {}
    for label, pattern in map(split_label, arguments):
        for text in _expand(pattern):
            texts.setdefault(canonical_label(label) or text, []).append(text)
    named = [text for of_label in texts.values() for text in of_label]
    curves = {text: _read(Path(text)) for text in named if locate(text).kind != "shipped"}
    scenario = next(iter(curves.values())).scenario if curves else load_scenario("paper")
    for text in named:
        if text not in curves:
            curves[text] = _of_folder(shipped.folder_of(text, scenario), text)
    runs = {label: _without_copies(label, of_label, curves) for label, of_label in texts.items()}
    return {label + _if_on_training_data(of_label): of_label for label, of_label in runs.items()}


def _if_on_training_data(runs: Runs) -> str:
    """Return what a line's label must add, so that the figure and its data say so too."""
    is_on_it = any(ON_TRAINING_DATA in curve.caution for curve in runs.values())
    return ", on its training data" if is_on_it else ""


def _expand(pattern: str) -> list[str]:
    if os.path.exists(pattern) or not set("*?") & set(pattern):  # noqa: PTH110
        return [pattern]
    matches = map(Path, sorted(glob.glob(pattern)))  # noqa: PTH207
    runs = [str(p) for p in matches if p.is_dir() or p.name in (CURVE_FILE, PROGRESS_FILE)]
    if not runs:
        raise InputError(f"--run {pattern} matches no folder. Check the pattern.")
    return runs


def _without_copies(label: str, texts: Sequence[str], curves: Runs) -> Runs:
    kept: Runs = {}
    for text in texts:
        if first := next((t for t in kept if _scores(kept[t]) == _scores(curves[text])), None):
            warn(f"{text} has the same curve as {first}, so it counts once in {label}.")
        else:
            kept[text] = curves[text]
    return kept


def _scores(curve: Curve) -> list[tuple[float, float | None]]:
    return [(point["steps"], point.get("network_ee")) for point in curve.points]


def _read(path: Path) -> Curve:
    if not os.path.exists(path):  # noqa: PTH110 (Path fails on a name that is too long)
        hint = suggest(path, shipped.AGENTS)
        raise InputError(f"--run {path} is no folder, file or shipped agent. {hint}")
    if path.is_file():
        return _of_our_run(path.parent, path) if path.name == PROGRESS_FILE else Curve.load(path)
    return _of_folder(path, path)


def _of_folder(folder: Path, name: object) -> Curve:
    path = folder / CURVE_FILE
    return Curve.load(path) if path.exists() else _of_our_run(folder, name)


def _of_our_run(folder: Path, name: object) -> Curve:
    """`d2d train` counts each action of a learning UE as a step."""
    points = read_progress(folder)
    if points and (folder / DESCRIPTION_FILE).exists():
        saved = load_policy(folder)
        scenario, settings = saved.scenario, saved.training.get("settings", {})
        data_sha256 = saved.training.get("data_sha256")
    elif points and (folder / CHECKPOINT_FILE).exists():
        from d2d_train.checkpoint import Checkpoint

        run = Checkpoint.load(folder / CHECKPOINT_FILE)
        scenario, settings, data_sha256 = run.scenario, dict(run.settings), run.data_digest
    else:
        raise InputError(
            f"{name} has no learning curve. Give a folder that LearningCurve, CurveCallback or "
            '`d2d train` wrote. For the seeds inside a folder, write "mine=FOLDER/*".'
        )
    try:
        curve = _as_curve(points, scenario, settings, data_sha256)
        curve.check()
    except (KeyError, ValueError, ZeroDivisionError):
        raise InputError(
            f"{folder / PROGRESS_FILE} is not the log that training wrote. Restore it."
        ) from None
    return curve


def _as_curve(
    points: list[Means], scenario: Scenario, settings: Mapping[str, Any], data_sha256: str | None
) -> Curve:
    objective = "rate" if "wmmse_ratio" in points[0] else "ee"
    score, ratio = SCORE_OF_OBJECTIVE[objective], progress_column(points[0]).metric
    reference, n_drops = {score: points[-1][score] / points[-1][ratio]}, 0
    # The log has only ratios to the reference, so its other means are worked out again.
    if not (data_sha256 or own_models(scenario)):
        n_drops = DropSet(DropSource(scenario), seed=0).count_validation_drops()
        name = reference_name(scenario, objective)
        again = evaluate(name, scenario, n_drops, stream="validation", objective=objective)
        if math.isclose(again[score].mean, reference[score], rel_tol=1e-6):
            reference = {metric: estimate.mean for metric, estimate in again.metrics.items()}
    role = settings.get("role", "all")
    return Curve(
        scenario=scenario,
        objective=objective,
        n_drops=n_drops,
        data_sha256=data_sha256,
        learners=tuple(a for a in agent_names(scenario) if role in ("all", role_of(a))),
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
