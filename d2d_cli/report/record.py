"""`results.json`: the scores, and all that is needed to repeat the run."""

import itertools
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from d2d_baselines import Result
from d2d_baselines.dependencies import OURSELVES, Dependencies
from d2d_baselines.policies.stored_constants import preset_of
from d2d_baselines.scoring.benchmark import Benchmark
from d2d_baselines.scoring.metrics import SCORE_OF_OBJECTIVE
from d2d_baselines.scoring.result import unsettled_summary
from d2d_baselines.versions import installed_versions, release
from d2d_cli.inputs import DataFiles
from d2d_cli.methods import (
    RunsByLabel,
    dependencies_of,
    describe_methods,
    sources_in,
    stored_checksums,
)
from d2d_cli.report.leaderboard import LEAD, leads, price_of_anarchy, rule_to_beat
from d2d_env import InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.game.task import task_of
from d2d_env.inputs.versioned import read_versioned_json

FORMAT, VERSION = "d2d-results", 4
_URBAN_CORRECTION = (
    "the urban path loss is corrected: its free-space constant is 46.4 dB, not 46.6, and no loss "
    "is below free space"
)
_OTHER_CORRECTIONS = (
    "the search for the optimum is better, gap_closed counts qualified EE, and intervals allow for "
    "skew and for few runs"
)
_ANTENNA_CORRECTION = "every link of a station has its antenna gain, and not only the first"
_DISTANCE_CORRECTION = "min_pair_distance_m acts in cells too"
_RATE_CORRECTION = (
    "for the sum rate, tuned-dinkelbach is tuned for it, and local-pricing protects minimum rates"
)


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
        try:
            how = dict(record["data"] or {})
            digest = how.pop("sha256", None)
            how |= {k: Path(how[k]) for k in ("gains", "positions") if how.get(k)}
            files = DataFiles(**how)
            methods, checksums = sources_in(record["policies"]), stored_checksums(record)
            source = files.open(Scenario(**record["scenario"]))
            run = cls(
                source,
                files,
                methods,
                record["n_drops"],
                record["seed"],
                record.get("objective", "ee"),
                list(record.get("named_policies", methods)),
            )
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{path} is incomplete ({error!r}). Give it as it was written."
            ) from None
        if source.digest() != digest:
            raise InputError(f"{files.gains or files.positions} differs from the file in {path}.")
        fix = "Restore it, or run the benchmark anew."
        return run, run.dependencies().check_unchanged(checksums, path, fix)


def read_record(path: Path) -> dict[str, Any]:
    return read_versioned_json(path, FORMAT, VERSION)


def corrections_since(version: int, scenario: Scenario, objective: str) -> str:
    """Those that can move the results in a file of that version."""
    corrections = []
    if version < 2 and scenario.path_loss == "urban":
        corrections.append(_URBAN_CORRECTION)
    if version < 2:
        corrections.append(_OTHER_CORRECTIONS)
    if version < 3 and (scenario.placement, scenario.path_loss) == ("stations", "itu-1411"):
        corrections.append(_ANTENNA_CORRECTION)
    if version < 3 and objective == "rate":
        corrections.append(_RATE_CORRECTION)
    if version < 4 and scenario.placement == "cells" and scenario.min_pair_distance_m:
        corrections.append(_DISTANCE_CORRECTION)
    return "; ".join(corrections)


def compare_with_record(
    stored: dict[str, Any], results: Sequence[Result], scenario: Scenario, changed: list[str]
) -> str:
    """Whether a repeated run gave the stored values, and if not, why."""
    moved = []
    for result in results:
        metrics = stored.get("results", {}).get(result.name, {}).get("metrics", {})
        pairs = [(old, result[name]) for name, old in metrics.items() if name in result.metrics]
        # Before version 3, an outage that cannot happen had an interval.
        pairs = [(old, new) for old, new in pairs if old.get("mean") != 0 or new != (0, 0, 0)]
        values = np.array(
            [[[old.get(end) for end in new._fields], new] for old, new in pairs], float
        )
        if pairs and not np.allclose(
            values[:, 0], values[:, 1], rtol=1e-5, atol=1e-9, equal_nan=True
        ):
            moved.append(result.name)
    if not moved:
        return "Every stored value repeats."
    reasons = []
    if corrections := corrections_since(stored["version"], scenario, results[0].objective):
        reasons.append(f"Since that file was written, {corrections}.")
    if agents := [name for name in changed if name != OURSELVES]:
        reasons.append(f"These shipped agents have been replaced: {', '.join(agents)}.")
    if retuned := [r.name for r in results if _has_other_constants(stored, r)]:
        reasons.append(f"The search found other constants for {', '.join(retuned)}.")
    if not preset_of(scenario) and _is_from_before_constants(stored, results, moved):
        reasons.append("Off the presets, tuned rules now break ties alike on every machine.")
    if OURSELVES in changed:
        reasons.append(f"It is from d2d-env {stored['inputs'][OURSELVES]}, not {release()}.")
    if not reasons:
        reasons.append(f"It was made with {stored.get('versions')}, and a policy may be random.")
    return " ".join([f"Values of {', '.join(moved)} moved.", *reasons])


def _has_other_constants(stored: dict[str, Any], result: Result) -> bool:
    old = stored.get("results", {}).get(result.name, {}).get("constants")
    return bool(old) and old != result.constants


def _is_from_before_constants(
    stored: dict[str, Any], results: Sequence[Result], moved: list[str]
) -> bool:
    tuned = [result.name for result in results if result.constants and result.name in moved]
    return any("constants" not in stored["results"][name] for name in tuned)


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
