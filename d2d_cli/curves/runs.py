"""Finding the curves that `--run` names, for the user's runs and for shipped agents."""

import glob
import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from d2d_baselines.curves.curve import Curve
from d2d_baselines.policies.trained import shipped
from d2d_baselines.policies.trained.folder import CURVE_FILE, PROGRESS_FILE
from d2d_baselines.scoring.source import has_wildcard, locate
from d2d_cli.methods import canonical_label, split_label
from d2d_cli.report.curve_figure import with_training_data_note
from d2d_cli.saved_curves import read_curve, upgraded_log
from d2d_env import InputError, load_scenario
from d2d_env.errors import suggest, warn

Runs = dict[str, Curve]  # Maps a run's path or shipped agent's name to its curve.


def find_runs(arguments: Sequence[str]) -> dict[str, Runs]:
    """Return the runs that the arguments of `--run` name, grouped by label."""
    names_by_label = defaultdict(list)
    for argument in arguments:
        label, pattern = split_label(argument)
        for name in _expand(pattern):
            names_by_label[canonical_label(label) or name].append(name)

    curves = _read_all([name for names in names_by_label.values() for name in names])
    found = {}
    for label, names in names_by_label.items():
        runs = _without_copies(label, names, curves)
        # If a run was scored on its training data, say so in the label, which appears in both the
        # figure and the CSV file.
        found[with_training_data_note(label, list(runs.values()))] = runs
    return found


def _expand(pattern: str) -> list[str]:
    if not has_wildcard(pattern) or os.path.exists(pattern):  # noqa: PTH110
        return [pattern]
    matches = [Path(match) for match in sorted(glob.glob(pattern))]  # noqa: PTH207
    runs = [path for path in matches if path.is_dir() or path.name in (CURVE_FILE, PROGRESS_FILE)]
    if not runs:
        raise InputError(f"--run {pattern} matches no folder. Check the pattern.")
    return [str(path) for path in runs]


def _read_all(names: Sequence[str]) -> Runs:
    """Read each run's curve.

    For a shipped agent, use the version that fits the scenario of the user's first run.
    """
    agents = [name for name in names if locate(name).kind == "shipped"]
    curves = {name: _read(Path(name), name) for name in names if name not in agents}
    scenario = next(iter(curves.values())).scenario if curves else load_scenario("paper")
    for agent in agents:
        curves[agent] = _read(shipped.folder_of(agent, scenario), agent)
    return curves


def _read(path: Path, name: str) -> Curve:
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises if a name is too long)
        hint = suggest(path, shipped.AGENTS)
        raise InputError(f"--run {name} is no folder, file or shipped agent. {hint}")

    if path.is_dir():
        curve = read_curve(path)
    elif path.name == PROGRESS_FILE:
        curve = upgraded_log(path.parent)
    else:
        curve = Curve.load(path)
    if curve is None:
        raise InputError(
            f"{name} has no learning curve. Give a folder that LearningCurve, CurveCallback or "
            '`d2d train` wrote. For the seeds inside a folder, write "mine=FOLDER/*".'
        )
    return curve


def _without_copies(label: str, names: Sequence[str], curves: Runs) -> Runs:
    """Return the named runs, leaving out with a warning any whose curve repeats an earlier one."""
    distinct: Runs = {}
    for name in names:
        scores = _scores(curves[name])
        original = next((other for other in distinct if _scores(curves[other]) == scores), None)
        if original:
            warn(f"{name} has the same curve as {original}, so it counts once in {label}.")
        else:
            distinct[name] = curves[name]
    return distinct


def _scores(curve: Curve) -> list[tuple[float, float | None]]:
    return [(point["steps"], point.get("network_ee")) for point in curve.points]
