"""Checking whether `--repeat` reproduced a `results.json`, and explaining any differences."""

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
    """Return a message that says whether the stored values were reproduced, and if not, why.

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
    elif not moved:  # If the means moved, there is no need to mention their intervals.
        sentences.append("Intervals moved.")
    return " ".join(sentences)


def _has_moved(row: dict[str, Any], result: Result, parts: Sequence[str]) -> bool:
    """Return whether any metric differs from its stored value in the first five digits.

    `parts` names the fields of each estimate to compare: "mean", "low" or "high".
    """
    metrics = [metric for metric in row["metrics"] if metric in result.metrics]
    old = [row["metrics"][metric].get(part) for metric in metrics for part in parts]
    new = [getattr(result[metric], part) for metric in metrics for part in parts]
    return not np.allclose(np.array(old, float), new, rtol=1e-5, atol=1e-9, equal_nan=True)


def _why_means_moved(
    stored: dict[str, Any], moved: Sequence[Result], run: BenchRun, changed: list[str]
) -> str:
    reasons = []
    if corrections := _describe_corrections(moved, run, stored["version"]):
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


def _describe_corrections(moved: Sequence[Result], run: BenchRun, stored_version: int) -> str:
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
        has_user_data=bool(run.source.digest()),
    )
