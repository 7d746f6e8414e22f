"""The steps of `d2d train`: reading its settings and data, training, and reporting.

`d2d_train` needs torch, so it is imported inside the functions that use it.
"""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from d2d_baselines.policies.trained.folder import CHECKPOINT_FILE, SavedPolicy
from d2d_baselines.scoring.benchmark import BENCHMARKS, progress_column
from d2d_cli import console
from d2d_cli.inputs import DataFiles, parse_changes
from d2d_cli.progress import progress
from d2d_cli.upgrades import find_stored_read_options
from d2d_env import InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.errors import suggest
from d2d_env.inputs.fields_file import read_fields
from d2d_env.scenario.radio import roles_with_minimum
from d2d_env.scenario.roles import ROLES
from d2d_env.scenario.unused import warn_of_unused

Settings = dict[str, Any]  # Some of the fields of `TrainingSettings`, by name.

_AIDS = ("features", "guard", "twins")


def read_settings_file(path: Path) -> Settings:
    """Return only the training settings that the file sets, with no defaults filled in."""
    from d2d_train import TrainingSettings

    return read_fields(path, TrainingSettings).model_dump(exclude_unset=True)


def settings_from_flags(flags: Settings, without: Sequence[str]) -> Settings:
    """Return the flags that the user gave, with False for each aid that `--without` names."""
    settings = dict(flags)
    for aid in without:
        if aid not in _AIDS:
            raise InputError(f"--without {aid}: there is no such aid. {suggest(aid, _AIDS)}")
        if flags.get(aid) is not None:
            raise InputError(f"Give either --{aid} or --without {aid}.")
        settings[aid] = False
    return {name: value for name, value in settings.items() if value is not None}


def merge_settings(
    file_settings: Settings, flag_settings: Settings, unused: dict[str, str]
) -> Settings:
    """Return the settings to train with. A flag overrides the file.

    `unused` maps each setting that has no effect to the reason. If such a setting is only in the
    file, it is removed with a warning. If it comes from a flag, it is kept, and training raises.
    """
    names_only_in_file = [name for name in file_settings if name not in flag_settings]
    warn_of_unused(names_only_in_file, unused)
    used_file_settings = {
        name: value for name, value in file_settings.items() if name not in unused
    }
    return used_file_settings | flag_settings


def open_drops_to_resume(
    out: Path, files: DataFiles, scenario: str | None, changes: list[str] | None
) -> DropSource:
    """Return the drops of the unfinished run in `out`, read with the run's original options."""
    from d2d_train.checkpoint import Checkpoint

    # A resumed run repeats its original command, so `--set` changes with no effect are allowed.
    checkpoint_file = out / CHECKPOINT_FILE
    if not checkpoint_file.exists():
        return files.open(scenario, changes, allows_unused=True)

    checkpoint = Checkpoint.load(checkpoint_file)
    files = find_stored_read_options(files, checkpoint.scenario, checkpoint.data_digest)
    return files.open(checkpoint.scenario_to_resume(scenario), changes, allows_unused=True)


def train_with_progress(
    out: Path, source: DropSource, settings: Settings, learning_role: str, resume: bool
) -> None:
    """Train an agent in the folder `out`, and show its validation scores as they arrive."""
    import d2d_train

    with progress("Training") as update:

        def show_progress(n_done: float, n_total: float, scores: dict[str, float]) -> None:
            update(n_done / n_total, _describe_scores(scores, source.scenario, learning_role))

        d2d_train.train(
            out,
            source.scenario,
            resume=resume,
            gains=source.gains,
            positions=source.positions,
            command=shlex.join(["d2d", *sys.argv[1:]]),
            on_progress=show_progress,
            **settings,
        )


def _describe_scores(scores: dict[str, float], scenario: Scenario, learning_role: str) -> str:
    """Return one line with the validation score, and the learning role's regret and outage."""
    metric = progress_column(scores).metric
    parts = [f"{metric.replace('_', ' ')} {scores[metric]:.3f}"]

    share_names = []
    if metric != "wmmse_ratio":  # Regret measures lost EE, so it does not apply to the sum rate.
        share_names.append("regret")
    if roles_with_minimum(scenario):
        share_names.append("outage")

    roles = [role for role in ROLES if learning_role in ("all", role)]
    for name in share_names:
        keys = [f"{role}_{name}" for role in roles]
        percentages = [f"{scores[key]:.1%}" for key in keys if key in scores]
        if percentages:
            parts.append(f"{name} {'/'.join(percentages)}")
    return ", ".join(parts)


def show_final_scores(scores: dict[str, float], source: DropSource, agent: SavedPolicy) -> None:
    """Print how long the run took, and the agent's last validation scores."""
    drops = "its training data" if source.digest() else "validation drops"
    console.say(f"{scores['steps']:,.0f} steps in {scores['seconds']:.0f} s. On {drops}:")

    line = _describe_scores(scores, source.scenario, agent.learners.role)
    has_both_roles = "/" in line
    console.say(f"{line} (pair/cellular)" if has_both_roles else line)


def bench_command(
    out: Path,
    agent: SavedPolicy,
    source: DropSource,
    scenario: str | None,
    changes: Sequence[str],
) -> str:
    """Return the `d2d bench` command that scores the agent in `out` on its training scenario."""
    from d2d_train import TrainingSettings

    settings = TrainingSettings(**agent.training["settings"])
    arguments = ["--scenario", scenario] if scenario else []

    # Leave out `--set max_cycles`, so that the agent is scored at the usual episode length. Keep it
    # if the length is part of the task, or for an apg agent, which counts the steps.
    is_length_part_of_task = BENCHMARKS[source.scenario.task].least_steps is None
    keeps_length = is_length_part_of_task or settings.algo == "apg"
    for change in changes:
        if keeps_length or "max_cycles" not in parse_changes([change]):
            arguments += ["--set", change]

    if source.digest():
        data_flag = "--positions" if source.traces is None else "--gains"
        arguments += [data_flag, "HELD_OUT_FILE"]

    objective = settings.scored_objective(agent.scenario.task)
    if objective != "ee":
        arguments += ["--objective", objective]
    return shlex.join(["d2d", "bench", *arguments, "--policy", str(out)])
