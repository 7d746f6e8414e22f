"""The methods that `--policy` and `--powers` name: reading, checking, storing and scoring them.

A *run* is the text that names one thing to score, such as "dinkelbach" or "runs/seed-0". Runs that
share a *label* are pooled into one row of a table.
"""

import glob
import os
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from d2d_baselines import Result, policy_names, pool
from d2d_baselines.dependencies import Dependencies, stored_name
from d2d_baselines.policies.allocator import is_allocator
from d2d_baselines.scoring.benchmark import BENCHMARKS, Benchmark, benchmark_on
from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.environments import check_says_where_it_plays
from d2d_baselines.scoring.evaluation import score
from d2d_baselines.scoring.method import resolve
from d2d_baselines.scoring.source import (
    PolicyLike,
    check_is_not_also_a_folder,
    has_wildcard,
    load,
    locate,
)
from d2d_cli.pooling import distinct_runs
from d2d_env import InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.game.rewards import check_objective
from d2d_env.game.task import task_of

RunsByLabel = dict[str, list[str]]
# In a stored file, each run is a dict with the key "source", and "sha256" if it has a checksum.
StoredRunsByLabel = dict[str, list[dict[str, str]]]

# Matches a file's path and its *ending*, which starts at a colon. The ending names an object in the
# file, as in "mine.py:act", or the axes and unit of powers, as in "mine.mat:drop,channel,link:W".
_FILE_AND_ENDING = re.compile(r"(.+\.(?:zip|py|mat|np[yz]|h5))(:[\w.,:]+)")


class LabelledSource(NamedTuple):
    """The two parts of an argument [LABEL=]SOURCE."""

    label: str  # Empty if the argument has no label.
    source: str  # One run, or a pattern such as runs/* that matches several.


# Reading the arguments


def parse_methods(
    arguments: Sequence[str] | None,
    scenario: Scenario,
    objective: str = "ee",
    powers: Sequence[str] = (),
) -> RunsByLabel:
    """Return the runs of each row, from the arguments of `--policy` and `--powers`.

    With no `--policy`, each built-in policy gets a row. The task's reference solver always gets a
    row, as does WMMSE for the sum rate, because scores are measured against these solvers.
    """
    check_objective(objective, task_of(scenario).objectives)
    if arguments:
        requested = [split_label(argument) for argument in arguments]
        for _, source in requested:
            check_is_not_also_a_folder(source)
    else:
        requested = [LabelledSource("", name) for name in _default_policies(scenario, objective)]
    requested += [parse_powers(argument) for argument in powers]

    required_solvers = BENCHMARKS[scenario.task].required_solvers(objective)
    methods = {solver: [solver] for solver in required_solvers}
    for label, source in requested:
        for run in _matching_runs(source):
            runs = methods.setdefault(canonical_label(label) or run, [])
            if run not in runs:
                runs.append(run)
    return {label: distinct_runs(label, runs, scenario) for label, runs in methods.items()}


def _default_policies(scenario: Scenario, objective: str) -> list[str]:
    """Return the built-in policies' names, except solvers that this objective omits by default."""
    benchmark = BENCHMARKS[scenario.task]
    unlisted = set(benchmark.solvers) - set(benchmark.default_solvers(objective))
    return [name for name in policy_names(scenario) if name not in unlisted]


def parse_powers(argument: str) -> LabelledSource:
    """Split an argument of `--powers` into its label and source, and check that its files exist."""
    labelled = split_label(argument)
    for run in _matching_runs(labelled.source):
        _check_is_powers_file(run)
    return labelled


def _check_is_powers_file(run: str) -> None:
    source = locate(run)
    if source.kind == "folder":
        problem = "that is a folder"
    elif source.kind != "powers":
        problem = "that is no file of a kind that is read"
    elif not os.path.isfile(source.path):  # noqa: PTH113
        problem = "there is no such file"
    else:
        return
    raise InputError(f"--powers {run}: {problem}. Give a .mat, .npy, .npz or .h5 file.")


def canonical_label(label: str) -> str:
    """Return the label on one line, with single spaces and Unicode NFC normalisation."""
    return " ".join(unicodedata.normalize("NFC", label).split())


def split_label(argument: str) -> LabelledSource:
    """Return the label and the source in [LABEL=]SOURCE.

    Both a label and a path may contain "=". So the source is the longest suffix of the argument
    that names an existing path. If no suffix does, the source is the text after the last "=".
    """
    parts = argument.split("=")
    for cut in range(len(parts) - 1):
        source = "=".join(parts[cut:])
        if _names_existing_path(source):
            return LabelledSource("=".join(parts[:cut]), source)
    return LabelledSource("=".join(parts[:-1]), parts[-1])


def _names_existing_path(source: str) -> bool:
    """Return whether `source` names an existing file or folder, with or without its `:ending`."""
    paths = []
    for run in _matching_runs(source):
        before_last_colon = run.rpartition(":")[0]
        paths += [run, before_last_colon, locate(run).typed_path]
    # Unlike Path, os.path does not raise for a name that is too long.
    return any(os.path.exists(path) for path in paths)  # noqa: PTH110


def _matching_runs(source: str) -> list[str]:
    """Return the folders or files that a pattern matches, or `[source]` if there are none.

    An ending such as the `:act` in `runs/*.py:act` is put back on each match.
    """
    if not has_wildcard(source) or os.path.exists(source):  # noqa: PTH110
        return [source]

    match = _FILE_AND_ENDING.fullmatch(source)
    pattern, ending = match.groups() if match else (source, "")
    has_file_suffix = locate(pattern).kind in ("powers", "zip")

    paths = sorted(glob.glob(pattern))  # noqa: PTH207
    if not (ending or has_file_suffix):
        # A pattern such as runs/* means the folders, and not the data files beside them.
        paths = [path for path in paths if Path(path).is_dir()]
    return [path + ending for path in paths] or [source]


def all_runs(methods: RunsByLabel) -> list[str]:
    """Return the runs of every row, in one list."""
    return [run for runs in methods.values() for run in runs]


# Checking the methods


def check_labels(methods: RunsByLabel, scenario: Scenario) -> None:
    """Raise if a row is labelled with a built-in policy's name, but contains other runs."""
    for label in methods.keys() & set(policy_names(scenario)):
        # A shipped agent's full name is NAME@PRESET.
        names = {run.partition("@")[0] for run in methods[label]}
        if names - {label}:
            raise InputError(f"The label {label!r} is a built-in policy's. Choose another.")


def check_users_policies(methods: RunsByLabel, scenario: Scenario, objective: str) -> None:
    """Raise if a .zip or a user's policy code does not declare the environment that it plays in."""
    for run in all_runs(methods):
        source = locate(run)
        if source.kind in ("zip", "code"):
            policy = load(source, scenario, seed=0, objective=objective)
            if not is_allocator(policy):
                check_says_where_it_plays(policy, source.name)


def check_can_be_scored(methods: RunsByLabel, drops: DropSource, objective: str) -> None:
    """Raise if any of the user's policies cannot be scored on these drops."""
    benchmark = benchmark_on(DropSet(drops, seed=0, is_repeat=True), objective)
    for run in all_runs(methods):
        source = locate(run)
        if source.kind in ("zip", "code", "folder"):
            resolve(source, benchmark)


# Storing the methods


def dependencies_of(methods: RunsByLabel, scenario: Scenario) -> Dependencies:
    """Return the files and the code that the runs read, with their checksums."""
    dependencies = Dependencies()
    for run in all_runs(methods):
        dependencies.add_policy(run, scenario)
    return dependencies


def methods_as_stored(
    methods: RunsByLabel, scenario: Scenario, dependencies: Dependencies
) -> StoredRunsByLabel:
    """Return each row's runs in the form that is written to a file."""

    def describe(run: str) -> dict[str, str]:
        source = stored_name(run, scenario)
        checksum = dependencies.checksums.get(source)
        return {"source": source, "sha256": checksum} if checksum else {"source": source}

    return {label: [describe(run) for run in runs] for label, runs in methods.items()}


def runs_without_checksums(stored: StoredRunsByLabel) -> RunsByLabel:
    """Return each row's stored runs without their checksums."""
    return {label: [str(run["source"]) for run in runs] for label, runs in stored.items()}


# Scoring the methods


def score_methods(
    methods: RunsByLabel,
    benchmark: Benchmark,
    n_drops: int,
    loaded: Mapping[str, PolicyLike] | None = None,
    on_progress: Callable[[float, str], None] | None = None,
    varies_cap: bool = False,
) -> list[Result]:
    """Score every run on the same drops, and return one pooled result for each row.

    `loaded` maps a run to its policy, if that policy is already in memory. `varies_cap` says
    whether this call scores one point of a sweep that varies a power cap.
    """
    loaded = loaded or {}
    policies = {run: loaded.get(run, run) for run in all_runs(methods)}
    results = score(policies, benchmark, n_drops, on_progress, varies_cap=varies_cap)
    return [pool(label, [results[run] for run in runs]) for label, runs in methods.items()]
