"""Reading `progress.csv`, the log of `d2d train`."""

import csv
from collections.abc import Mapping
from pathlib import Path

from d2d_baselines.policies.trained.folder import (
    CHECKPOINT_FILE,
    DESCRIPTION_FILE,
    LATEST_PROGRESS_FILE,
    PROGRESS_FILE,
    load_policy,
)
from d2d_env import InputError
from d2d_env.errors import warn
from d2d_env.files.written import WrittenFiles


def read_progress(folder: Path) -> list[dict[str, float]]:
    """Return the rows of the log that `d2d train` wrote in the folder, or [] if there is none."""
    if not _is_from_our_trainer(folder):  # Stable-Baselines3's log has the same file name.
        return []
    path = folder / LATEST_PROGRESS_FILE
    if not path.is_file():
        path = folder / PROGRESS_FILE
    if not path.is_file():
        return []

    written_files = WrittenFiles(folder)
    if written_files.lists(path.name, "run") and not written_files.is_unchanged(path.name, "run"):
        warn(f"{path} has changed since training wrote it, and is read as it is now.")
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            return [_parse_progress_row(row) for row in csv.DictReader(file)]
    except (KeyError, TypeError, ValueError, csv.Error):
        raise InputError(
            f"{path} is not the log that training wrote. Restore it, or move it away."
        ) from None


def _is_from_our_trainer(folder: Path) -> bool:
    if (folder / DESCRIPTION_FILE).is_file():
        return "library" not in load_policy(folder).training
    return (folder / CHECKPOINT_FILE).is_file()


def _parse_progress_row(row: Mapping[str, str]) -> dict[str, float]:
    """Return a row's numbers, with NaN for an empty cell. Raise KeyError if it has no `steps`."""
    columns = ("steps", *row)  # Naming "steps" here makes its absence an error.
    return {column: float(row[column] or "nan") for column in columns}
