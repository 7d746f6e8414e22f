"""The checks that decide whether a run may start, or resume, in a folder."""

from pathlib import Path

from d2d_baselines.curves.curve import Curve
from d2d_baselines.dependencies import Dependencies
from d2d_baselines.policies.trained.folder import (
    CHECKPOINT_FILE,
    CURVE_FILE,
    DESCRIPTION_FILE,
    WEIGHTS_FILE,
)
from d2d_env import InputError
from d2d_env.errors import warn
from d2d_env.files.output import Output
from d2d_env.inputs.validated import ValidatedModel
from d2d_train.checkpoint import Checkpoint


def load_unfinished_run(output: Output, *, resume: bool) -> Checkpoint | None:
    """Return the checkpoint to resume from, or None if the folder is free for a new run.

    Raise if training there would overwrite anything.
    """
    folder = output.folder
    checkpoint = None
    if (folder / CHECKPOINT_FILE).exists():
        checkpoint = Checkpoint.load(folder / CHECKPOINT_FILE)
        output.check_may_write([WEIGHTS_FILE, DESCRIPTION_FILE])

    if (folder / DESCRIPTION_FILE).exists():
        raise InputError(f"{folder} holds a finished run, which is kept. Choose another folder.")
    if checkpoint is None:
        output.check_is_empty()
    elif not resume:
        raise InputError(f"{folder} holds an unfinished run. Add --resume, or change folder.")
    else:
        _check_curve_belongs_to_run(folder / CURVE_FILE, checkpoint)
    return checkpoint


def _check_curve_belongs_to_run(path: Path, checkpoint: Checkpoint) -> None:
    """Raise if the folder holds a curve that the user made, which resuming would overwrite."""
    if not path.exists():
        return
    run_points = {(point["steps"], point["network_ee"]) for point in checkpoint.progress}
    file_points = {(point["steps"], point.get("network_ee")) for point in Curve.load(path).points}
    if not file_points <= run_points:
        raise InputError(f"{path} is not the curve of this run, which needs that name. Move it.")


def check_same_options(folder: Path, unfinished: Checkpoint, requested: Checkpoint) -> None:
    """Raise if the requested run differs from the unfinished run in scenario, settings or data."""
    _check_same_fields(folder, unfinished.scenario, requested.scenario)
    _check_same_fields(folder, unfinished.settings, requested.settings)
    if unfinished.data_digest != requested.data_digest:
        raise InputError(f"{folder} was started on other gains or positions. Give the same ones.")


def _check_same_fields(folder: Path, original: ValidatedModel, requested: ValidatedModel) -> None:
    requested_values = requested.model_dump(mode="json")
    for name, original_value in original.model_dump(mode="json").items():
        requested_value = requested_values[name]
        if original_value != requested_value:
            raise InputError(
                f"{folder} was started with {name} = {original_value!r}, not {requested_value!r}. "
                "Resume it with the same options, or choose another folder."
            )


def check_same_inputs(folder: Path, unfinished: Checkpoint, dependencies: Dependencies) -> None:
    """Raise if the user's code or files have changed since the run began.

    If d2d-env itself or a shipped agent has changed, only warn.
    """
    fix = "Restore it, or choose another folder."
    changed_built_ins = dependencies.check_unchanged(unfinished.inputs, f"the run in {folder}", fix)
    if changed_built_ins:
        names = " and ".join(changed_built_ins)
        warn(f"{folder} was started with another {names}. Its end may differ.")
