"""`results.json`: the scores, and all that is needed to repeat the run."""

import itertools
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from d2d_baselines import Result
from d2d_baselines.scoring.drop_set import SCORED_STEPS, STEPS
from d2d_baselines.versions import installed_versions
from d2d_cli.entrants import Entrants, describe_source
from d2d_cli.inputs import DataFiles
from d2d_cli.report.leaderboard import price_of_anarchy
from d2d_env import InputError, Scenario
from d2d_env.toolkit import DropSource, read_versioned_json

FORMAT, VERSION = "d2d-results", 1


@dataclass(frozen=True)
class Benchmark:
    """What is played."""

    source: DropSource
    files: DataFiles
    entrants: Entrants
    n_drops: int | None
    seed: int

    def describe(self) -> dict[str, Any]:
        scenario, digest = self.source.scenario, self.source.digest()
        return {
            "scenario": scenario.model_dump(mode="json"),
            "seed": self.seed,
            "data": digest and {**asdict(self.files), "sha256": digest},
            "policies": {
                label: [describe_source(run, scenario) for run in runs]
                for label, runs in self.entrants.items()
            },
        }

    @classmethod
    def from_record(cls, path: Path) -> "Benchmark":
        record = read_versioned_json(path, FORMAT, VERSION)
        try:
            how = dict(record["data"] or {})
            digest = how.pop("sha256", None)
            how |= {k: Path(how[k]) for k in ("gains", "positions") if how.get(k)}
            files = DataFiles(**how)
            entrants = {k: [str(r["source"]) for r in v] for k, v in record["policies"].items()}
            source = files.open(Scenario(**record["scenario"]))
            benchmark = cls(source, files, entrants, record["n_drops"], record["seed"])
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{path} is incomplete ({error!r}). Give it as it was written."
            ) from None
        if source.digest() != digest:
            raise InputError(f"{files.gains or files.positions} differs from the file in {path}.")
        for label, runs in benchmark.describe()["policies"].items():
            if runs != record["policies"][label]:
                raise InputError(f"The policy {label!r} has changed or moved since {path}.")
        return benchmark


def make_record(benchmark: Benchmark, results: Sequence[Result]) -> dict[str, Any]:
    anarchy = price_of_anarchy(results)
    return {
        "format": FORMAT,
        "version": VERSION,
        "environment": "d2d_v0",
        "versions": installed_versions(),
        **benchmark.describe(),
        "n_drops": results[0].n_drops,
        "steps": STEPS,
        "scored_steps": SCORED_STEPS,
        "unsettled_drops": results[0].n_unsettled,
        "price_of_anarchy": anarchy and anarchy._asdict(),
        "results": {
            result.name: {
                "centralised": result.centralised,
                "runs": result.n_runs,
                "metrics": {name: value._asdict() for name, value in result.metrics.items()},
                "network_ee_by_step": result.by_step["network_ee"],
            }
            for result in results
        },
        "network_ee_differences": [
            {"policy": first.name, "minus": second.name, **first.minus(second)._asdict()}
            for first, second in itertools.combinations(results, 2)
        ],
    }
