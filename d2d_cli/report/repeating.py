"""Whether `--repeat` gave the values that a `results.json` holds, and if not, why."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from d2d_baselines import Result
from d2d_baselines.dependencies import RELEASE_KEY
from d2d_baselines.versions import release
from d2d_cli.corrections import Players, corrections_since, corrections_to_intervals
from d2d_cli.report.record import BenchRun


def compare_with_record(
    stored: dict[str, Any], results: Sequence[Result], run: BenchRun, changed: list[str]
) -> str:
    """Say whether a repeated run gave the stored values, and if not, why.

    `changed` lists what has changed since the stored run: d2d-env itself, or shipped agents.
    """
    rows = stored["results"]
    repeated = [result for result in results if result.name in rows]
    moved = [result for result in repeated if _has_moved(rows[result.name], result, ["mean"])]
    intervals_moved = any(
        _has_moved(rows[result.name], result, ["low", "high"]) for result in repeated
    )
    if not (moved or intervals_moved):
        return "Every stored value repeats."

    sentences = [
        _why_means_moved(stored, moved, run, changed) if moved else "Every stored mean repeats."
    ]
    repeats_data = results[0].n_independent < results[0].n_drops
    correction = corrections_to_intervals(stored["version"], run.source.scenario, repeats_data)
    if intervals_moved and correction:
        sentences.append(f"Intervals moved. Since that file was written, {correction}.")
    elif not moved:  # If the means moved, it is obvious that their intervals moved too.
        sentences.append("Intervals moved.")
    return " ".join(sentences)


def _has_moved(row: dict[str, Any], result: Result, parts: Sequence[str]) -> bool:
    """Return whether any of these parts of an estimate differs in its first five digits."""
    metrics = [metric for metric in row["metrics"] if metric in result.metrics]
    old = [row["metrics"][metric].get(part) for metric in metrics for part in parts]
    new = [getattr(result[metric], part) for metric in metrics for part in parts]
    return not np.allclose(np.array(old, float), new, rtol=1e-5, atol=1e-9, equal_nan=True)


def _why_means_moved(
    stored: dict[str, Any], moved: Sequence[Result], run: BenchRun, changed: list[str]
) -> str:
    reasons = []
    if corrections := _corrections_to(moved, run, stored["version"]):
        reasons.append(f"Since that file was written, {corrections}.")

    if agents := ", ".join(name for name in changed if name != RELEASE_KEY):
        reasons.append(f"These shipped agents have been replaced: {agents}.")

    if retuned := ", ".join(result.name for result in moved if _is_retuned(result, stored)):
        reasons.append(f"The search found other constants for {retuned}.")

    if RELEASE_KEY in changed:
        reasons.append(f"It is from d2d-env {stored['inputs'][RELEASE_KEY]}, not {release()}.")
    if not reasons:
        reasons.append(f"It was made with {stored.get('versions')}, and a policy may be random.")

    names = ", ".join(result.name for result in moved)
    return " ".join([f"Values of {names} moved.", *reasons])


def _is_retuned(result: Result, stored: dict[str, Any]) -> bool:
    stored_constants = stored["results"][result.name]["constants"]
    return bool(stored_constants) and stored_constants != result.constants


def _corrections_to(moved: Sequence[Result], run: BenchRun, stored_version: int) -> str:
    """Describe the corrections since `stored_version` that affect these results, or return ""."""
    scenario = run.source.scenario
    players = [source for result in moved for source in run.methods[result.name]]
    players += [result.others for result in moved if result.others]
    return corrections_since(
        stored_version,
        scenario,
        run.objective,
        Players.of(players, scenario),
        has_guard=any(result.guard and not result.feasible_guard for result in moved),
        has_own_data=bool(run.source.digest()),
    )
