"""The rows of a benchmark: `--policy` arguments, with the runs of one method grouped."""

import glob
import hashlib
import json
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from d2d_baselines import Result, policy_names, pool
from d2d_baselines.policies.catalogue import PolicyLike, is_shipped, trained_folder
from d2d_baselines.policies.trained import shipped
from d2d_baselines.policies.trained.folder import load_policy
from d2d_baselines.policies.trained.sb3_file import sb3_archive
from d2d_baselines.registry import contest_of
from d2d_baselines.scoring.evaluation import score
from d2d_baselines.scoring.judge import Judge
from d2d_env import InputError, Scenario
from d2d_env.inputs.plugins import digest_of_code, is_reference
from d2d_env.scenario.unused import own_models

Entrants = dict[str, list[str]]


def parse_entrants(
    arguments: Sequence[str] | None, scenario: Scenario, objective: str = "ee"
) -> Entrants:
    """Each row's label and its runs. The yardstick always has a row, and for the rate WMMSE."""
    always = contest_of(scenario.task).judge.references(objective)
    entrants: Entrants = {method: [method] for method in always}
    unlabelled = []
    for argument in arguments or policy_names(scenario):
        label, source = _split_label(argument)
        if label in policy_names(scenario) and label != source:
            raise InputError(f"The label {label!r} is a built-in policy's. Choose another.")
        for run in _expand(source):
            runs = entrants.setdefault(label or run, [])
            if run not in runs:
                runs.append(run)
                unlabelled += [] if label else [run]
    return entrants | _pools_by_method(unlabelled, scenario)


def _split_label(argument: str) -> tuple[str, str]:
    """A label and a path may both hold "=". The policy is the longest end that exists."""
    parts = argument.split("=")
    for cut in range(len(parts) - 1):
        source = "=".join(parts[cut:])
        if any(os.path.exists(path) for path in (*_expand(source), source.rpartition(":")[0])):  # noqa: PTH110
            return "=".join(parts[:cut]), source
    return "=".join(parts[:-1]), parts[-1]


def _expand(source: str) -> list[str]:
    if Path(source).is_dir() or not set("*?") & set(source):
        return [source]
    return sorted(p for p in glob.glob(source) if Path(p).is_dir()) or [source]  # noqa: PTH207


def _pools_by_method(sources: Sequence[str], scenario: Scenario) -> Entrants:
    """A further row for folders whose training differs only in the seed."""
    methods: dict[str, dict[Any, str]] = {}
    for source in sources:
        if not is_shipped(source) and (folder := trained_folder(source, scenario)):
            saved = load_policy(folder)
            settings = dict(saved.training.get("settings", {}))
            seed = settings.pop("seed", None)
            method = [saved.scenario.model_dump_json(), saved.training.get("data_sha256"), settings]
            methods.setdefault(json.dumps(method, sort_keys=True), {})[seed] = source
    groups = [list(runs.values()) for runs in methods.values() if len(runs) > 1]
    return {f"{runs[0]} and other seeds": runs for runs in groups}


def describe_source(source: str, scenario: Scenario) -> dict[str, str]:
    """Enough to tell later whether this is still the same policy."""
    description = {"source": shipped.full_name(source, scenario) if is_shipped(source) else source}
    if folder := trained_folder(source, scenario):
        description["sha256"] = load_policy(folder).checksum
    elif archive := sb3_archive(source):
        description["sha256"] = hashlib.sha256(archive[0].read_bytes()).hexdigest()
    elif is_reference(source) and (digest := digest_of_code(source)):
        description["sha256"] = digest
    return description


def describe_models(scenario: Scenario) -> dict[str, str | None]:
    """Likewise for the scenario's own models."""
    return {name: digest_of_code(getattr(scenario, name)) for name in own_models(scenario)}


def is_same_policy(stored: Sequence[Mapping[str, str]], now: Sequence[Mapping[str, str]]) -> bool:
    """Version 1 of our formats has no checksum for code."""
    return len(stored) == len(now) and all(
        a.items() <= b.items() for a, b in zip(stored, now, strict=True)
    )


def score_entrants(
    entrants: Entrants,
    judge: Judge,
    n_drops: int,
    loaded: Mapping[str, PolicyLike] | None = None,
    on_progress: Callable[[float, str], None] | None = None,
) -> list[Result]:
    """One result for each row. `loaded` stands in for sources that are already in memory."""
    sources = {run: (loaded or {}).get(run, run) for runs in entrants.values() for run in runs}
    results = score(sources, judge, n_drops, on_progress)
    return [pool(label, [results[run] for run in runs]) for label, runs in entrants.items()]
