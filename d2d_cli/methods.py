"""The rows of a benchmark: `--policy` arguments, with the runs of one method grouped."""

import glob
import itertools
import os
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from d2d_baselines import Result, policy_names, pool
from d2d_baselines.dependencies import Dependencies, stored_name
from d2d_baselines.policies.allocator import is_allocator
from d2d_baselines.scoring.benchmark import BENCHMARKS, Benchmark, benchmark_on
from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.environments import check_says_where_it_plays
from d2d_baselines.scoring.evaluation import score
from d2d_baselines.scoring.method import resolve
from d2d_baselines.scoring.source import PolicyLike, check_is_not_also_a_folder, load, locate
from d2d_cli.pooling import distinct
from d2d_cli.report.leaderboard import our_rows, strongest_rules
from d2d_env import InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.game.rewards import check_objective
from d2d_env.game.task import task_of

RunsByLabel = dict[str, list[str]]  # For each row of a table, the text that names each run.
Described = dict[str, list[dict[str, str]]]
_BASELINES = ("dinkelbach", "constant")


def parse_methods(
    arguments: Sequence[str] | None,
    scenario: Scenario,
    objective: str = "ee",
    powers: Sequence[str] = (),
) -> RunsByLabel:
    """Each row's label and its runs. The reference always has a row, and for the rate WMMSE."""
    check_objective(objective, task_of(scenario).objectives)
    benchmark, built_in = BENCHMARKS[scenario.task], policy_names(scenario)
    left_out = set(benchmark.solvers) - set(benchmark.default_solvers(objective))
    named = [split_label(argument) for argument in arguments or ()]
    for _, source in named:
        check_is_not_also_a_folder(source)
    named = named or [("", name) for name in built_in if name not in left_out]
    named += [labelled_powers(argument) for argument in powers]
    methods: RunsByLabel = {solver: [solver] for solver in benchmark.required_solvers(objective)}
    for label, source in named:
        for run in _expand(source):
            runs = methods.setdefault(canonical_label(label) or run, [])
            if run not in runs:
                runs.append(run)
    return {label: distinct(label, runs, scenario) for label, runs in methods.items()}


def check_labels(methods: RunsByLabel, scenario: Scenario) -> None:
    """Raise if a row would pass for a built-in policy that it is not."""
    for label in methods.keys() & set(policy_names(scenario)):
        if any(run.partition("@")[0] != label for run in methods[label]):
            raise InputError(f"The label {label!r} is a built-in policy's. Choose another.")


def check_users_policies(methods: RunsByLabel, scenario: Scenario, objective: str) -> None:
    """Raise for a .zip, and for code that does not say in which environment it plays."""
    for source in map(locate, itertools.chain(*methods.values())):
        if source.kind in ("zip", "code"):
            made = load(source, scenario, 0, objective)
            if not is_allocator(made):
                check_says_where_it_plays(made, source.name)


def check_are_scored(methods: RunsByLabel, drops: DropSource, objective: str) -> None:
    """Raise for a user's policy that scoring would refuse on these drops."""
    benchmark = benchmark_on(DropSet(drops, seed=0, is_repeat=True), objective)
    for source in map(locate, itertools.chain(*methods.values())):
        if source.kind in ("zip", "code", "folder"):
            resolve(source, benchmark)


def named_rows(methods: RunsByLabel, scenario: Scenario, objective: str) -> list[str]:
    """Of the rows that `--policy` gave, those that the user asked for."""
    required = BENCHMARKS[scenario.task].required_solvers(objective)
    return [label for label in methods if label not in required]


def only_printed(methods: RunsByLabel, scenario: Scenario, objective: str) -> RunsByLabel:
    """Of the default rows, those that the short tables need."""
    benchmark, ours = BENCHMARKS[scenario.task], our_rows(methods)
    needed = {*benchmark.required_solvers(objective), *strongest_rules(scenario.task)}
    questions = benchmark.table.questions_for(objective)
    return {
        label: runs
        for label, runs in methods.items()
        if label not in ours or label in needed or any(q.lists(label) for q in questions)
    }


def with_baselines(methods: RunsByLabel, scenario: Scenario, objective: str) -> RunsByLabel:
    """A policy of the user's is set beside the paper's, the floor, and the rule to beat."""
    benchmark, ours = BENCHMARKS[scenario.task], our_rows(methods)
    if len(ours) == len(methods):
        return methods
    questions = benchmark.table.questions_for(objective)
    absent = [name for name in _BASELINES if name not in ours.values()]
    names = [name for name in absent if any(q.lists(name) for q in questions)]
    return methods | {
        name: [name]
        for name in (*names, *strongest_rules(scenario.task))
        if name in benchmark.rules and name not in methods
    }


def labelled_powers(argument: str) -> tuple[str, str]:
    """The label and the source in a `--powers` argument."""
    label, source = split_label(argument)
    for run in _expand(source):
        found, problem = locate(run), "there is no such file"
        if found.kind == "folder":
            problem = "that is a folder"
        elif found.kind != "powers":
            problem = "that is no file of a kind that is read"
        elif os.path.isfile(found.path):  # noqa: PTH113
            continue
        raise InputError(f"--powers {run}: {problem}. Give a .mat, .npy, .npz or .h5 file.")
    return label, source


def canonical_label(label: str) -> str:
    """One line, and one spelling."""
    return " ".join(unicodedata.normalize("NFC", label).split())


def split_label(argument: str) -> tuple[str, str]:
    """A label and a path may both hold "=". The policy is the longest end that exists."""
    parts = argument.split("=")
    for cut in range(len(parts) - 1):
        source = "=".join(parts[cut:])
        paths = [
            path
            for run in _expand(source)
            for path in (run, run.rpartition(":")[0], locate(run).typed_path)
        ]
        if any(os.path.exists(path) for path in paths):  # noqa: PTH110
            return "=".join(parts[:cut]), source
    return "=".join(parts[:-1]), parts[-1]


def _expand(source: str) -> list[str]:
    """The folders, or the files with their `:name`, that a pattern matches."""
    if os.path.exists(source) or not set("*?") & set(source):  # noqa: PTH110
        return [source]
    pattern, ending = source, ""
    if with_ending := re.fullmatch(r"(.+\.(?:zip|py|mat|np[yz]|h5))(:[\w.,:]+)", source):
        pattern, ending = with_ending.groups()
    # Else `runs/*` would also match the data beside the folders.
    is_of_files = locate(pattern).kind in ("powers", "zip")
    paths = sorted(glob.glob(pattern))  # noqa: PTH207
    kept = [path for path in paths if ending or is_of_files or Path(path).is_dir()]
    return [path + ending for path in kept] or [source]


def dependencies_of(methods: RunsByLabel, scenario: Scenario) -> Dependencies:
    needs = Dependencies()
    for runs in methods.values():
        for run in runs:
            needs.add_policy(run, scenario)
    return needs


def describe_methods(methods: RunsByLabel, scenario: Scenario, needs: Dependencies) -> Described:
    """For a stored file: each row's sources, with their checksums where they have one."""

    def describe(run: str) -> dict[str, str]:
        source = stored_name(run, scenario)
        checksum = needs.checksums.get(source)
        return {"source": source, "sha256": checksum} if checksum else {"source": source}

    return {label: list(map(describe, runs)) for label, runs in methods.items()}


def sources_in(described: Described) -> RunsByLabel:
    return {label: [str(run["source"]) for run in runs] for label, runs in described.items()}


def score_methods(
    methods: RunsByLabel,
    benchmark: Benchmark,
    n_drops: int,
    loaded: Mapping[str, PolicyLike] | None = None,
    on_progress: Callable[[float, str], None] | None = None,
    varies_cap: bool = False,
) -> list[Result]:
    """One result for each row. `loaded` stands in for sources that are already in memory."""
    sources = {run: (loaded or {}).get(run, run) for runs in methods.values() for run in runs}
    results = score(sources, benchmark, n_drops, on_progress, varies_cap=varies_cap)
    return [pool(label, [results[run] for run in runs]) for label, runs in methods.items()]
