"""Finding duplicates among a row's runs, so that each run counts only once in the pooled result."""

import hashlib
import json
from collections.abc import Hashable, Sequence
from pathlib import Path

from d2d_baselines.policies.trained.folder import DESCRIPTION_FILE, WEIGHTS_FILE, load_policy
from d2d_baselines.scoring.source import locate
from d2d_env import Scenario
from d2d_env.errors import warn
from d2d_env.inputs.plugins import file_of


def distinct_runs(label: str, runs: Sequence[str], scenario: Scenario) -> list[str]:
    """Return the runs with duplicates removed, and warn about each duplicate.

    A run that counted twice would make the row's interval too narrow.
    """
    if len(runs) == 1:
        return list(runs)

    first_by_identity: dict[Hashable, str] = {}
    for run in runs:
        first = first_by_identity.setdefault(_identity(run, scenario), run)
        if first != run:
            warn(f"{run} is the same run as {first}, so it counts once in {label}.")
    return list(first_by_identity.values())


def _identity(run: str, scenario: Scenario) -> Hashable:
    """Return a key that is equal for copies of a run, and for different spellings of its path."""
    source = locate(run)
    if folder := source.trained_folder(scenario):
        return _identity_of_agent(folder)

    if source.kind == "powers" and source.path.is_file():
        with source.path.open("rb") as file:
            checksum = hashlib.file_digest(file, "sha256").digest()
        return checksum, source.part

    code_file = file_of(run) if source.kind == "code" else None
    if code_file:
        name_in_file = run.rpartition(":")[2]
        return code_file.resolve(), name_in_file
    return run


def _identity_of_agent(folder: Path) -> Hashable:
    """Return the checksum of a saved agent's weights, and the agent's player for each role."""
    load_policy(folder)  # Raises a clear error if the folder is damaged.
    description = json.loads((folder / DESCRIPTION_FILE).read_bytes())
    checksum = hashlib.sha256((folder / WEIGHTS_FILE).read_bytes()).digest()
    return checksum, json.dumps(description["roles"])
