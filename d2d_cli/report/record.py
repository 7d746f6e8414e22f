"""`results.json`: the scores, and all that is needed to repeat the run."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from d2d_baselines import Estimate, Result
from d2d_baselines.dependencies import Dependencies
from d2d_baselines.scoring.benchmark import Benchmark
from d2d_baselines.scoring.metrics import SCORE_OF_OBJECTIVE
from d2d_baselines.versions import installed_versions
from d2d_cli.inputs import DataFiles
from d2d_cli.methods import (
    RunsByLabel,
    check_can_be_scored,
    dependencies_of,
    methods_as_stored,
    runs_without_checksums,
)
from d2d_cli.report.data_rows import LEAD_METRIC, unsettled_summary
from d2d_cli.report.leaderboard import leads, price_of_anarchy, rule_to_beat
from d2d_cli.upgrades import (
    find_stored_read_options,
    upgraded_results,
)
from d2d_env import InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.game.task import task_of
from d2d_env.inputs.versioned import read_versioned_json

FORMAT = "d2d-results"
VERSION = 5


@dataclass(frozen=True)
class BenchRun:
    """What one run of `d2d bench` plays.

    Attributes:
        source: The scenario, and any gains or positions that the user supplied.
        files: The file of those gains or positions, and the options for reading it.
        methods: The runs of each label.
        n_drops: How many drops were asked for, or None for the default.
        named: The labels that the user asked for by name.
    """

    source: DropSource
    files: DataFiles
    methods: RunsByLabel
    n_drops: int | None
    seed: int
    objective: str
    named: list[str]

    def dependencies(self) -> Dependencies:
        """Return the policies and the code that the run reads, with their checksums."""
        dependencies = dependencies_of(self.methods, self.source.scenario)
        if self.source.traces is None:
            dependencies.add_models(self.source.scenario)
        return dependencies

    def describe(self) -> dict[str, Any]:
        """Return the part of `results.json` from which the run can be repeated."""
        scenario = self.source.scenario
        digest = self.source.digest()
        dependencies = self.dependencies()
        return {
            "scenario": scenario.model_dump(mode="json"),
            "seed": self.seed,
            "objective": self.objective,
            "data": {**asdict(self.files), "sha256": digest} if digest else None,
            "policies": methods_as_stored(self.methods, scenario, dependencies),
            "named_policies": self.named,
            "inputs": dependencies.checksums,
        }

    @classmethod
    def from_record(cls, path: Path, record: dict[str, Any]) -> tuple["BenchRun", list[str]]:
        """Return the stored run, and the names of the built-in inputs that have since changed.

        A built-in input is the release of d2d-env or a shipped agent.
        """
        with _refusing_incomplete(path):
            scenario = Scenario(**record["scenario"])
            files, digest = _stored_data_files(record, scenario)
            checksums = dict(record["inputs"])
            run = cls(
                source=files.open(scenario),
                files=files,
                methods=runs_without_checksums(record["policies"]),
                n_drops=record["n_drops"],
                seed=record["seed"],
                objective=record["objective"],
                named=list(record["named_policies"]),
            )

        if run.source.digest() != digest:
            raise InputError(f"{files.gains or files.positions} differs from the file in {path}.")
        fix = "Restore it, or run the benchmark anew."
        changed_inputs = run.dependencies().check_unchanged(checksums, path, fix)
        try:
            check_can_be_scored(run.methods, run.source, run.objective)
        except InputError as error:
            raise InputError(f"{path} cannot be repeated. {error} Then score it anew.") from None
        return run, changed_inputs


def _stored_data_files(record: dict[str, Any], scenario: Scenario) -> tuple[DataFiles, str | None]:
    """Return the data files that a stored run read, with their options, and the data's checksum."""
    fields = dict(record["data"] or {})
    digest = fields.pop("sha256", None)
    for name in ("gains", "positions"):
        if fields.get(name):
            fields[name] = Path(fields[name])
    files = find_stored_read_options(DataFiles(**fields), scenario, digest, record["n_drops"])
    return files, digest


@contextlib.contextmanager
def _refusing_incomplete(path: Path) -> Iterator[None]:
    """Turn an error from a missing or malformed entry of the record into an `InputError`."""
    try:
        yield
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is incomplete ({error!r}). Give it as it was written.") from None


def read_record(path: Path) -> dict[str, Any]:
    """Read a `results.json` of any version."""
    stored = read_versioned_json(path, FORMAT, VERSION)
    with _refusing_incomplete(path):
        return upgraded_results(stored)


def make_record(run: BenchRun, benchmark: Benchmark, results: Sequence[Result]) -> dict[str, Any]:
    """Return the content of `results.json`."""
    first = results[0]
    anarchy = price_of_anarchy(results)
    rule_name = rule_to_beat(results)
    lead_by_name = leads(results, rule_name)
    record = {
        "format": FORMAT,
        "version": VERSION,
        "task": benchmark.scenario.task,
        "environment": task_of(benchmark.scenario).environment,
        "versions": installed_versions(),
        **run.describe(),
        "n_drops": first.n_drops,
        "n_independent": first.n_independent,
        "steps": benchmark.scenario.max_cycles,
        "scored_steps": benchmark.scored_steps,
        **unsettled_summary(first),
        "ranked_by": first.ranked_by,
        "rule_to_beat": rule_name,
        "price_of_anarchy": anarchy._asdict() if anarchy else None,
        "results": {
            result.name: _entry(result, lead_by_name.get(result.name)) for result in results
        },
    }
    distinct_metrics = dict.fromkeys(["network_ee", SCORE_OF_OBJECTIVE[benchmark.objective]])
    for metric in distinct_metrics:
        record[f"{metric}_differences"] = _differences(results, metric)
    return record


def _entry(result: Result, lead: Estimate | None) -> dict[str, Any]:
    return {
        "centralised": result.centralised,
        "knows": result.knows,
        "knows_check": result.knows_check,
        "guard": result.guard,
        "feasible_guard": result.feasible_guard,
        "used_model_gradients": result.used_model_gradients,
        "constants": dict(result.constants),
        "caution": result.caution,
        "settling_note": result.settling_note,
        "learners": result.learners,
        "marked": result.marked,
        "clipped_share": result.clipped_share,
        "over_cap_share": result.over_cap_share,
        "runs": result.n_runs,
        "metrics": {name: estimate._asdict() for name, estimate in result.metrics.items()},
        LEAD_METRIC: lead._asdict() if lead else None,
        "network_ee_by_step": result.by_step.get("network_ee"),
    }


def _differences(results: Sequence[Result], metric: str) -> list[dict[str, Any]]:
    """Return the paired difference in a metric between every two results."""
    return [
        {"policy": first.name, "minus": second.name, **first.minus(second, metric)._asdict()}
        for first, second in itertools.combinations(results, 2)
    ]
