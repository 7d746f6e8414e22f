"""The runs under one label are pooled, and each counts once."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from d2d_baselines.policies.trained.folder import (
    DESCRIPTION_FILE,
    WEIGHTS_FILE,
    load_policy,
)
from d2d_baselines.scoring.source import locate
from d2d_env import Scenario
from d2d_env.errors import warn
from d2d_env.inputs.plugins import file_of


def _identity(run: str, scenario: Scenario) -> Any:
    """The same for a copy, and for another spelling of a path."""
    source = locate(run)
    if folder := source.trained_folder(scenario):
        load_policy(folder)  # Which refuses a damaged one.
        roles = json.loads((folder / DESCRIPTION_FILE).read_bytes())["roles"]
        return hashlib.sha256((folder / WEIGHTS_FILE).read_bytes()).digest(), json.dumps(roles)
    if source.kind == "powers" and source.path.is_file():
        with source.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest(), source.part
    if source.kind == "code" and (code := file_of(run)):
        return code.resolve(), run.rpartition(":")[2]
    return run


def distinct(label: str, runs: Sequence[str], scenario: Scenario) -> list[str]:
    """A run that counted twice would make the interval too narrow."""
    if len(runs) == 1:
        return list(runs)
    first_of: dict[Any, str] = {}
    for run in runs:
        if (first := first_of.setdefault(_identity(run, scenario), run)) != run:
            warn(f"{run} is the same run as {first}, so it counts once in {label}.")
    return list(first_of.values())
