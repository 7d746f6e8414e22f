"""Which runs may be pooled: distinct ones, and unasked only those that differ in the seed alone."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from d2d_baselines.policies.trained.folder import (
    DESCRIPTION_FILE,
    WEIGHTS_FILE,
    SavedPolicy,
    load_policy,
)
from d2d_baselines.scoring.source import locate
from d2d_env import Scenario
from d2d_env.errors import warn
from d2d_env.inputs.plugins import file_of, is_reference
from d2d_env.scenario.unused import MODEL_FIELDS


def _identity(run: str, scenario: Scenario) -> Any:
    """The same for a copy, and for another spelling of a path."""
    source = locate(run)
    if folder := source.trained_folder(scenario):
        load_policy(folder)  # Which refuses a damaged one.
        roles = json.loads((folder / DESCRIPTION_FILE).read_bytes())["roles"]
        return hashlib.sha256((folder / WEIGHTS_FILE).read_bytes()).digest(), json.dumps(roles)
    if source.kind in ("sb3", "powers") and source.path.is_file():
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


def _is_fully_recorded(saved: SavedPolicy) -> bool:
    training, settings = saved.training, saved.training.get("settings", {})
    if "library" in training:  # Release 0.3 left wrappers out, and called that complete.
        is_recorded = "environment" in settings and not training["is_incomplete"]
    else:
        others = settings["others"] if settings.get("role", "all") != "all" else "dinkelbach"
        is_recorded = "inputs" in training or locate(others).kind == "rule"
    named = [settings.get("reward"), *(getattr(saved.scenario, field) for field in MODEL_FIELDS)]
    code = [name for name in named if callable(name) or is_reference(str(name))]
    return is_recorded and all(name in training.get("inputs", {}) for name in code)


def pools_by_method(runs: Sequence[str], scenario: Scenario) -> dict[str, list[str]]:
    """A further row for folders whose training differs only in the seed."""
    by_method: dict[str, dict[Any, str]] = {}
    for run in runs:
        source = locate(run)
        if source.kind == "folder" and _is_fully_recorded(saved := load_policy(source.path)):
            training = {key: value for key, value in saved.training.items() if key != "command"}
            training["settings"] = dict(training.get("settings", {}))
            seed = training["settings"].pop("seed", None)
            method = json.dumps([saved.scenario.model_dump_json(), training], sort_keys=True)
            by_method.setdefault(method, {})[run if seed is None else seed] = run
    pools = {}
    for seeds in by_method.values():
        label = f"{next(iter(seeds.values()))} and other seeds"
        if len(group := distinct(label, list(seeds.values()), scenario)) > 1:
            pools[label] = group
    return pools
