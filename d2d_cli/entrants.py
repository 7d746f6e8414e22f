"""The rows of a benchmark: `--policy` arguments, with the runs of one method grouped."""

import glob
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from d2d_baselines import Result, policy_names, pool
from d2d_baselines.policies.catalogue import PolicyLike, is_shipped, trained_folder
from d2d_baselines.policies.trained import shipped
from d2d_baselines.policies.trained.folder import load_policy
from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.evaluation import score
from d2d_env import InputError, Scenario

Entrants = dict[str, list[str]]


def parse_entrants(arguments: Sequence[str] | None, scenario: Scenario) -> Entrants:
    """Each row's label and its runs. The equilibrium always has a row."""
    entrants: Entrants = {"equilibrium": ["equilibrium"]}
    unlabelled = []
    for argument in arguments or policy_names(scenario):
        label, equals, source = argument.partition("=")
        if not equals or Path(argument).is_dir():
            label, source = "", argument
        if label in policy_names(scenario) and label != source:
            raise InputError(f"The label {label!r} is a built-in policy's. Choose another.")
        for run in _expand(source):
            runs = entrants.setdefault(label or run, [])
            if run not in runs:
                runs.append(run)
                unlabelled += [] if label else [run]
    return entrants | _pools_by_method(unlabelled, scenario)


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
    return description


def score_entrants(
    entrants: Entrants,
    drop_set: DropSet,
    n_drops: int,
    loaded: Mapping[str, PolicyLike] | None = None,
    on_progress: Callable[[float, str], None] | None = None,
) -> list[Result]:
    """One result for each row. `loaded` stands in for sources that are already in memory."""
    sources = {run: (loaded or {}).get(run, run) for runs in entrants.values() for run in runs}
    n_played = 0

    def count(n_more: int) -> None:
        nonlocal n_played
        n_played += n_more
        if on_progress:
            on_progress(n_played / (n_drops * len(sources)), "")

    results = score(sources, drop_set, n_drops, count)
    return [pool(label, [results[run] for run in runs]) for label, runs in entrants.items()]
