"""`results.json`: the scores, and all that is needed to repeat the run."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from d2d_baselines import Result
from d2d_baselines.dependencies import OURSELVES, Dependencies
from d2d_baselines.scoring.benchmark import Benchmark
from d2d_baselines.scoring.metrics import SCORE_OF_OBJECTIVE
from d2d_baselines.scoring.result import unsettled_summary
from d2d_baselines.versions import installed_versions, release
from d2d_cli.inputs import DataFiles
from d2d_cli.methods import (
    RunsByLabel,
    check_are_scored,
    dependencies_of,
    describe_methods,
    sources_in,
)
from d2d_cli.report.leaderboard import LEAD, leads, price_of_anarchy, rule_to_beat
from d2d_cli.upgrades import (
    Players,
    as_it_was_read,
    corrections_since,
    corrections_to_intervals,
    upgraded_results,
)
from d2d_env import InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.game.task import task_of
from d2d_env.inputs.versioned import read_versioned_json

FORMAT, VERSION = "d2d-results", 5


@dataclass(frozen=True)
class BenchRun:
    """What is played."""

    source: DropSource
    files: DataFiles
    methods: RunsByLabel
    n_drops: int | None
    seed: int
    objective: str
    named: list[str]  # The rows that the user asked for by name.

    def dependencies(self) -> Dependencies:
        needs = dependencies_of(self.methods, self.source.scenario)
        if self.source.traces is None:
            needs.add_models(self.source.scenario)
        return needs

    def describe(self) -> dict[str, Any]:
        scenario, digest, needs = self.source.scenario, self.source.digest(), self.dependencies()
        return {
            "scenario": scenario.model_dump(mode="json"),
            "seed": self.seed,
            "objective": self.objective,
            "data": digest and {**asdict(self.files), "sha256": digest},
            "policies": describe_methods(self.methods, scenario, needs),
            "named_policies": self.named,
            "inputs": needs.checksums,
        }

    @classmethod
    def from_record(cls, path: Path, record: dict[str, Any]) -> tuple["BenchRun", list[str]]:
        """The stored run, and what has changed of ours since then."""
        with _refusing_incomplete(path):
            how = dict(record["data"] or {})
            digest = how.pop("sha256", None)
            how |= {k: Path(how[k]) for k in ("gains", "positions") if how.get(k)}
            scenario = Scenario(**record["scenario"])
            files = as_it_was_read(DataFiles(**how), scenario, digest, record["n_drops"])
            checksums = dict(record["inputs"])
            source = files.open(scenario)
            run = cls(
                source,
                files,
                sources_in(record["policies"]),
                record["n_drops"],
                record["seed"],
                record["objective"],
                list(record["named_policies"]),
            )
        if source.digest() != digest:
            raise InputError(f"{files.gains or files.positions} differs from the file in {path}.")
        fix = "Restore it, or run the benchmark anew."
        changed = run.dependencies().check_unchanged(checksums, path, fix)
        try:
            check_are_scored(run.methods, source, run.objective)
        except InputError as error:
            raise InputError(f"{path} cannot be repeated. {error} Then score it anew.") from None
        return run, changed


@contextlib.contextmanager
def _refusing_incomplete(path: Path) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is incomplete ({error!r}). Give it as it was written.") from None


def read_record(path: Path) -> dict[str, Any]:
    stored = read_versioned_json(path, FORMAT, VERSION)
    with _refusing_incomplete(path):
        return upgraded_results(stored)


def compare_with_record(
    stored: dict[str, Any], results: Sequence[Result], run: BenchRun, changed: list[str]
) -> str:
    """Say whether a repeated run gave the stored values, and if not, why."""
    rows = stored["results"]
    repeated = [result for result in results if result.name in rows]
    moved = [each for each in repeated if _has_moved(rows[each.name], each, ["mean"])]
    sentences = [_why_means_moved(stored, moved, run, changed)] if moved else []
    with_other_ends = [r for r in repeated if _has_moved(rows[r.name], r, ["low", "high"])]
    repeats_data = results[0].n_independent < results[0].n_drops
    why = corrections_to_intervals(stored["version"], run.source.scenario, repeats_data)
    if with_other_ends and not moved:
        sentences.append("Every stored mean repeats.")
    if with_other_ends and (why or not moved):
        sentences.append("Intervals moved." + f" Since that file was written, {why}." * bool(why))
    return " ".join(sentences) or "Every stored value repeats."


def _why_means_moved(
    stored: dict[str, Any], moved: Sequence[Result], run: BenchRun, changed: list[str]
) -> str:
    rows = stored["results"]
    sources = [source for each in moved for source in run.methods[each.name]]
    sources += [each.others for each in moved if each.others]
    corrections = corrections_since(
        stored["version"],
        run.source.scenario,
        run.objective,
        Players.of(sources, run.source.scenario),
        has_guard=any(each.guard and not each.feasible_guard for each in moved),
        has_own_data=bool(run.source.digest()),
    )
    reasons = []
    if corrections:
        reasons.append(f"Since that file was written, {corrections}.")
    if agents := [name for name in changed if name != OURSELVES]:
        reasons.append(f"These shipped agents have been replaced: {', '.join(agents)}.")
    if retuned := [r.name for r in moved if rows[r.name]["constants"] not in ({}, r.constants)]:
        reasons.append(f"The search found other constants for {', '.join(retuned)}.")
    if OURSELVES in changed:
        reasons.append(f"It is from d2d-env {stored['inputs'][OURSELVES]}, not {release()}.")
    if not reasons:
        reasons.append(f"It was made with {stored.get('versions')}, and a policy may be random.")
    return " ".join([f"Values of {', '.join(each.name for each in moved)} moved.", *reasons])


def _has_moved(row: dict[str, Any], result: Result, ends: Sequence[str]) -> bool:
    """Return whether any of these parts of an estimate differs in its first five digits."""
    names = [name for name in row["metrics"] if name in result.metrics]
    old = [[row["metrics"][name].get(end) for end in ends] for name in names]
    new = [[getattr(result[name], end) for end in ends] for name in names]
    return not np.allclose(np.array(old, float), new, rtol=1e-5, atol=1e-9, equal_nan=True)


def make_record(run: BenchRun, benchmark: Benchmark, results: Sequence[Result]) -> dict[str, Any]:
    anarchy, lead_of = price_of_anarchy(results), leads(results)
    scores = ("network_ee", SCORE_OF_OBJECTIVE[benchmark.objective])
    return {
        "format": FORMAT,
        "version": VERSION,
        "task": benchmark.scenario.task,
        "environment": task_of(benchmark.scenario).environment,
        "versions": installed_versions(),
        **run.describe(),
        "n_drops": results[0].n_drops,
        "n_independent": results[0].n_independent,
        "steps": benchmark.scenario.max_cycles,
        "scored_steps": benchmark.scored_steps,
        **unsettled_summary(results[0]),
        "ranked_by": results[0].ranked_by,
        "rule_to_beat": rule_to_beat(results),
        "price_of_anarchy": anarchy and anarchy._asdict(),
        "results": {
            result.name: {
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
                "metrics": {name: value._asdict() for name, value in result.metrics.items()},
                LEAD: lead_of[result.name]._asdict() if result.name in lead_of else None,
                "network_ee_by_step": result.by_step.get("network_ee"),
            }
            for result in results
        },
        **{
            f"{score}_differences": [
                {"policy": first.name, "minus": second.name, **first.minus(second, score)._asdict()}
                for first, second in itertools.combinations(results, 2)
            ]
            for score in scores
        },
    }
