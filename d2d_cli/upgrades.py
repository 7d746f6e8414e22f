"""Upgrading stored results and sweeps from any earlier format version to the current one.

Other code sees only the current form. corrections.py explains why a stored number may have changed.
"""

import contextlib
import itertools
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from d2d_baselines.policies.rules import rule_names
from d2d_baselines.policies.trained.shipped import AGENTS
from d2d_baselines.scoring.benchmark import solver_names
from d2d_baselines.scoring.settling import TOTALS, Drift
from d2d_baselines.scoring.source import locate
from d2d_cli.console import note
from d2d_cli.inputs import DataFiles
from d2d_cli.methods import canonical_label
from d2d_cli.report.data_rows import unit_of
from d2d_env import InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.files.gains_units import UNITS
from d2d_env.files.output import Output
from d2d_env.files.written import WrittenFiles
from d2d_env.scenario.radio import roles_with_minimum
from d2d_env.scenario.roles import ROLES

Stored = dict[str, Any]  # The contents of a JSON file, or a part of them.

# The axes that earlier releases could guess for a file of gains. Entries with more axes come first,
# because an entry with fewer axes could also match, by ignoring an axis of length 1.
_GUESSED_AXES = (
    None,
    "drop,slot,channel,tx,rx",
    "drop,channel,tx,rx",
    "drop,tx,rx",
    "channel,tx,rx",
    "tx,rx",
    "drop*tx,rx",
    "channel*tx,rx",
    "drop,tx*rx",
    "channel,tx*rx",
)
# Defaults for the keys that earlier releases did not record in a sweep's row.
_ROW_DEFAULTS = {
    "marked": None,
    "clipped_share": None,
    "over_cap_share": None,
    "guard": None,
    "feasible_guard": None,
    "is_rule_to_beat": None,
    "unsettled_median_regret": None,
    "unsettled_largest_regret": None,
    "caution": "",
    "learners_note": "",
    "constants": "",
    "settling_note": "",
}
# A drift is the change in a policy's scores while it was being scored. Version 4 stored it only as
# a sentence, which this pattern parses.
_SETTLING_NOTE = re.compile(
    r"its (?P<metric>.+) (?P<direction>rises|falls) by (?P<percent>[\d.]+).*=(?P<max_cycles>\d+)"
)


# Results


def upgraded_results(stored: Stored) -> Stored:
    """Upgrade in place the parts of a `results.json` that `--repeat` reads. Return `stored`."""
    _upgrade_inputs(stored)
    stored.setdefault("named_policies", list(stored["policies"]))
    for row in stored["results"].values():
        row.setdefault("constants", {})

    if stored["version"] < 5:
        _declare_axes_of_powers(stored)
    if stored["version"] < 3:
        _zero_intervals_of_impossible_outages(stored)
    return stored


def _declare_axes_of_powers(stored: Stored) -> None:
    """Append the axes and unit to the source of each powers file.

    Before version 5, every such file had the same axes and unit, so neither was stored.
    """
    for run in _stored_runs(stored):
        old_source = run["source"]
        if locate(old_source).kind == "powers":
            run["source"] = f"{old_source}:drop,slot,channel,link:W"
            if old_source in stored["inputs"]:
                stored["inputs"][run["source"]] = stored["inputs"].pop(old_source)


def _zero_intervals_of_impossible_outages(stored: Stored) -> None:
    """Set the outage's interval to [0, 0] for each role that has no minimum rate."""
    scenario = Scenario(**stored["scenario"])
    for role in set(ROLES) - set(roles_with_minimum(scenario)):
        for row in stored["results"].values():
            if f"{role}_outage" in row["metrics"]:
                row["metrics"][f"{role}_outage"] |= {"low": 0.0, "high": 0.0}


# What results and sweeps share


def _upgrade_inputs(stored: Stored) -> None:
    """Upgrade the objective, the runs' sources and their checksums, in place."""
    stored.setdefault("objective", "ee")
    runs = _stored_runs(stored)

    if stored["version"] < 3:
        # These versions had no "inputs". Gather their checksums from the runs, "models" and "code".
        checksums = {run["source"]: run["sha256"] for run in runs if "sha256" in run}
        for field, checksum in stored.get("models", {}).items():
            model = stored["scenario"][field]
            checksums[model] = checksum
        stored["inputs"] = checksums | stored.get("code", {})

    # A run with a checksum was the user's folder. If a built-in policy now has the same name,
    # prefix "./" so that the source still refers to the folder.
    built_in_names = (*rule_names(), *solver_names(), *AGENTS)
    for run in runs:
        if "sha256" in run and run["source"] in built_in_names:
            run["source"] = f"./{run['source']}"
            stored["inputs"][run["source"]] = run["sha256"]


def _stored_runs(stored: Stored) -> list[Stored]:
    """Return the runs of every row, in one list."""
    return [run for runs in stored["policies"].values() for run in runs]


# The user's data in a stored run


def find_stored_read_options(
    files: DataFiles, scenario: Scenario, sha256: str | None, n_drops: int = 1
) -> DataFiles:
    """Return `files` with the options that a stored run used to read its data.

    Earlier releases guessed those options and did not store them, so each possible guess is tried
    against the data's checksum, `sha256`. If none matches, `files` is returned unchanged.
    """
    for reading in _possible_readings(files):
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            gains, positions = reading.load(scenario)
            source = DropSource(scenario, gains, positions)
            has_enough_drops = source.traces is None or len(source.traces) >= n_drops
            has_same_shape = source.scenario.gains_shape == scenario.gains_shape
            if has_enough_drops and has_same_shape and source.digest() == sha256:
                return reading
    return files


def _possible_readings(files: DataFiles) -> list[DataFiles]:
    """Return `files` with each set of options that an earlier release could have used."""
    if not files.gains:
        readings = [files, replace(files, reads_heights=False)]
    else:
        trace_options = (files.trace, not files.trace)
        guesses = itertools.product(trace_options, _GUESSED_AXES, (None, *UNITS))
        readings = [
            replace(files, trace=trace, axes=files.axes or axes, unit=files.unit or unit)
            for trace, axes, unit in guesses
        ]
    return list(dict.fromkeys(readings))


# Sweeps


def upgraded_sweep(stored: Stored) -> Stored:
    """Upgrade a `sweep.json` in place, and return it.

    The added key "had_other_defaults" says whether the training defaults have since changed.
    """
    _upgrade_inputs(stored)
    stored["policies"] = {
        canonical_label(label): runs for label, runs in stored["policies"].items()
    }
    stored["had_other_defaults"] = stored["version"] < 5
    for runs in stored["train"].values():
        # Settings that were added after the sweep was stored get their defaults.
        defaults = _training_defaults(stored["version"])
        runs[:] = [defaults | settings for settings in runs]
    return stored


def _training_defaults(version: int) -> Stored:
    """Return the value of each training setting that a sweep of this version did not store."""
    from d2d_train import TrainingSettings

    defaults = TrainingSettings().model_dump(mode="json")
    if version < 2:
        defaults["episode_steps"] = 20
    return defaults


def upgrade_sweep_folder(out: Output, version: int) -> None:
    """Move the table and figure of a sweep from before version 3 to `points/earlier`.

    Such a folder has no list of the files that we wrote, so a new summary would not be allowed to
    overwrite the table and figure. They end up beside the outdated points that they show.
    """
    if version >= 3:
        return

    written = WrittenFiles(out.folder)
    for name in ("sweep.csv", "sweep.png", "sweep.pdf"):
        path = out.folder / name
        new_name = f"points/earlier/{name}"
        new_path = out.folder / new_name
        is_unlisted = path.is_file() and not written.lists(name, out.owner)
        if is_unlisted and not new_path.exists():
            out.replace(new_name, path.read_bytes())
            path.unlink()
            note(f"Moved {path} to {new_path}, with the points that it shows.")


def upgraded_point(stored: Stored, methods: Mapping[str, Sequence[str]]) -> Stored:
    """Upgrade a finished point in place, and return it. `methods` has the sweep's runs by label."""
    for row in stored["rows"]:
        row.setdefault("drift", _parse_drift(row.get("settling_note", "")))
    if stored["version"] >= 5:
        return stored

    labels_with_code = set()
    for label, runs in methods.items():
        if any(locate(run).kind == "code" for run in runs):
            labels_with_code.add(label)

    for row in stored["rows"]:
        _upgrade_row(row, labels_with_code)
    return stored


def _upgrade_row(row: Stored, labels_with_code: Collection[str]) -> None:
    """Add the current format's keys to a point's row, in place.

    Earlier releases did not always check what a user's code knew. For such code, `knows_check`
    defaults to "unchecked".
    """
    row["policy"] = canonical_label(row["policy"])

    is_users_code = row["policy"] in labels_with_code
    row.setdefault("knows", "everything" if row["centralised"] else "own link")
    row.setdefault("knows_check", "unchecked" if is_users_code else "not needed")
    if row["knows_check"] == "unchecked" and not row["centralised"]:
        row["knows"] = "unchecked"

    row.setdefault("unit", unit_of(row["metric"]))
    for key, value in _ROW_DEFAULTS.items():
        row.setdefault(key, value)
    row["own_marked"] = row["marked"]
    row["used_model_gradients"] = False


def _parse_drift(settling_note: str) -> Stored | None:
    """Return the drift that a note of version 4 describes, or None if the note is empty."""
    match = _SETTLING_NOTE.search(settling_note)
    if match is None:
        return None
    metric_by_name = {name: metric for metric, name in TOTALS.items()}
    metric = metric_by_name.get(match["metric"], match["metric"].replace(" ", "_"))
    sign = 1 if match["direction"] == "rises" else -1
    return Drift(metric, sign * float(match["percent"]) / 100, int(match["max_cycles"]))._asdict()
