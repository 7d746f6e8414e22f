"""Reading stored results and sweeps of any format version as if they were of today's.

No other code knows an older version. The last part of this file words the corrections that were
made since a version, to explain why a stored number has moved.
"""

import contextlib
import itertools
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from d2d_baselines.policies.rules import rule_names
from d2d_baselines.policies.trained.caps import only_cap_w
from d2d_baselines.policies.trained.folder import SavedPolicy, load_policy
from d2d_baselines.policies.trained.mlp import PlainNetwork
from d2d_baselines.policies.trained.network import FixedRule, parts_of
from d2d_baselines.policies.trained.shipped import AGENTS
from d2d_baselines.scoring.benchmark import solver_names
from d2d_baselines.scoring.source import locate
from d2d_cli.console import note
from d2d_cli.inputs import DataFiles
from d2d_cli.methods import canonical_label
from d2d_cli.report.leaderboard import tuned_rules, unit_of
from d2d_env import InputError, Scenario
from d2d_env.channels.source import DropSource
from d2d_env.files.gains_units import UNITS
from d2d_env.files.output import Output
from d2d_env.files.written import WrittenFiles
from d2d_env.scenario.radio import roles_with_minimum
from d2d_env.scenario.roles import ROLES

Stored = dict[str, Any]  # The contents of a JSON file, or a part of them.

# The axes that earlier releases could guess for a file of gains. Those with the most names come
# first, or an axis of length 1 would be passed over.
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
# The values that a sweep's row gets for the keys that its release did not record.
_NOT_RECORDED = {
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
# The rules that changed in version 5.
_RETUNED_RULES = {"water-level", "tuned-dinkelbach", "patient"}
_DAMPED_RULES = {"dinkelbach", "tuned-dinkelbach"}


# Results


def upgraded_results(stored: Stored) -> Stored:
    """Upgrade the parts of a `results.json` that `--repeat` reads, in place, and return it."""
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
    """Add to each file of powers the only axes and unit that such a file could then have."""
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
        # There were fewer checksums, and they stood in up to three places.
        checksums = {run["source"]: run["sha256"] for run in runs if "sha256" in run}
        for field, checksum in stored.get("models", {}).items():
            model = stored["scenario"][field]
            checksums[model] = checksum
        stored["inputs"] = checksums | stored.get("code", {})

    # A run with a checksum was the user's own folder, even if its name has since become built in.
    built_in_names = (*rule_names(), *solver_names(), *AGENTS)
    for run in runs:
        if "sha256" in run and run["source"] in built_in_names:
            run["source"] = f"./{run['source']}"
            stored["inputs"][run["source"]] = run["sha256"]


def _stored_runs(stored: Stored) -> list[Stored]:
    """Return the runs of every row, in one list."""
    return [run for runs in stored["policies"].values() for run in runs]


# A stored run's own data


def as_it_was_read(
    files: DataFiles, scenario: Scenario, sha256: str | None, n_drops: int = 1
) -> DataFiles:
    """Return `files` with the options that read a stored run's data as that run read them.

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
    """Return each way in which an earlier release could have read these files."""
    if not files.gains:
        readings = [files, replace(files, reads_heights=False)]
    else:
        guesses = itertools.product((files.trace, not files.trace), _GUESSED_AXES, (None, *UNITS))
        readings = [
            replace(files, trace=trace, axes=files.axes or axes, unit=files.unit or unit)
            for trace, axes, unit in guesses
        ]
    return list(dict.fromkeys(readings))


# Sweeps


def upgraded_sweep(stored: Stored) -> Stored:
    """Upgrade a `sweep.json` in place, and return it.

    It gains the key "had_other_defaults": whether training's defaults have changed since then.
    """
    _upgrade_inputs(stored)
    stored["policies"] = {
        canonical_label(label): runs for label, runs in stored["policies"].items()
    }
    stored["had_other_defaults"] = stored["version"] < 5
    for runs in stored["train"].values():
        # A setting that was added since then had its default.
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
    """Move an early sweep's table and figure to `points/earlier`, beside its outdated points.

    Such a folder has no list of our files, so a new summary could not replace them.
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
    """Upgrade a sweep's finished point in place, and return it. `methods` are the sweep's."""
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
    """Give a point's row today's keys. What a user's code knew was not always checked then."""
    row["policy"] = canonical_label(row["policy"])

    is_users_code = row["policy"] in labels_with_code
    row.setdefault("knows", "everything" if row["centralised"] else "own link")
    row.setdefault("knows_check", "unchecked" if is_users_code else "not needed")
    if row["knows_check"] == "unchecked" and not row["centralised"]:
        row["knows"] = "unchecked"

    row.setdefault("unit", unit_of(row["metric"]))
    for key, value in _NOT_RECORDED.items():
        row.setdefault(key, value)
    row["own_marked"] = row["marked"]
    row["used_model_gradients"] = False


# Corrections since a version


class Players(NamedTuple):
    """The policies that played in some rows, as far as a correction can depend on them."""

    names: set[str]  # The runs' names, and those of the rules that play within a saved policy.
    saved: list[SavedPolicy]

    @classmethod
    def of(cls, sources: Collection[str], scenario: Scenario) -> "Players":
        """Return the players behind these runs, loading each that is a saved policy."""
        folders = [locate(source).trained_folder(scenario) for source in sources]
        saved = [load_policy(folder) for folder in folders if folder]

        names = set(sources)
        for policy in saved:
            for player in policy.players.values():
                names.update(part.name for part in parts_of(player) if isinstance(part, FixedRule))
        return cls(names, saved)

    def has_export_under_another_cap(self, scenario: Scenario) -> bool:
        """Return whether an exported network learnt under another cap than the scenario's."""
        for policy in self.saved:
            for role, player in policy.players.items():
                if not isinstance(player, PlainNetwork):
                    continue
                if player.cap_w not in (None, only_cap_w([scenario], role)):
                    return True
        return False


def corrections_since(
    version: int,
    scenario: Scenario,
    objective: str,
    players: Players,
    has_guard: bool,
    has_own_data: bool = False,
) -> str:
    """Return, in words, the corrections that can move some rows in a file of that version.

    `has_guard` says whether any of those rows played with `guard=True`, and `has_own_data` whether
    they played on the user's gains or positions.
    """
    corrections: list[str] = []
    if version < 2:
        corrections += _corrections_in_version_2(scenario)
    if version < 3:
        corrections += _corrections_in_version_3(scenario, objective)
    if version < 4:
        corrections += _corrections_in_version_4(scenario)
    if version < 5:
        corrections += _corrections_in_version_5(scenario, players, has_guard, has_own_data)
    return "; ".join(corrections)


def _corrections_in_version_2(scenario: Scenario) -> Iterator[str]:
    if scenario.path_loss == "urban":
        yield (
            "the urban path loss is corrected: its free-space constant is 46.4 dB, not 46.6, and "
            "no loss is below free space"
        )
    yield "the search for the optimum is better, and gap_closed counts qualified EE"


def _corrections_in_version_3(scenario: Scenario, objective: str) -> Iterator[str]:
    if scenario.placement == "stations" and scenario.path_loss == "itu-1411":
        yield "every link of a station has its antenna gain, and not only the first"
    if objective == "rate":
        yield (
            "for the sum rate, tuned-dinkelbach is tuned for it, and local-pricing protects "
            "minimum rates"
        )


def _corrections_in_version_4(scenario: Scenario) -> Iterator[str]:
    if scenario.placement == "cells" and scenario.min_pair_distance_m:
        yield "min_pair_distance_m acts in cells too"


def _corrections_in_version_5(
    scenario: Scenario, players: Players, has_guard: bool, has_own_data: bool
) -> Iterator[str]:
    if "equilibrium" in players.names:
        yield "the equilibrium is certified relative to each UE's power, and on more drops"
    if has_guard:
        yield "the guard gives a tie between two channels to the lower floor"
    if _RETUNED_RULES & players.names:
        yield (
            "water-level, tuned-dinkelbach and patient search for their constants as the other "
            "tuned rules do"
        )
    if scenario.task != "delivery" and _DAMPED_RULES & players.names:
        yield (
            "dinkelbach takes damped steps and aims a little above its minimum rate, so that it "
            "settles as the paper's UEs do by taking turns"
        )
    if "local-pricing" in players.names:
        yield "local-pricing plays with the feasible guard"
    if players.has_export_under_another_cap(scenario):
        yield "an exported network sends the watts that it learnt under another cap"
    if has_own_data and players.names.intersection(tuned_rules(scenario.task)):
        yield "tuned rules are tuned on your data"


def corrections_to_intervals(version: int, scenario: Scenario, repeats_data: bool = False) -> str:
    """Return, in words, the corrections that can move any row's intervals or its pooling.

    `repeats_data` says whether several drops came from one of the user's layouts or traces.
    """
    corrections = []
    if version < 2:
        corrections.append("intervals allow for skew and for few runs")
    if version < 5 and roles_with_minimum(scenario):
        corrections.append(
            "an outage's upper end allows for unseen drops, and any pooling counts every run"
        )
    if version < 5 and repeats_data:
        corrections.append("drops of one layout or one trace count as one")
    return "; ".join(corrections)


def corrections_beside_fixed_players(version: int, players: Players, rows: list[Stored]) -> str:
    """Return, in words, the correction to a point's rows in which a policy played only some UEs."""
    if version >= 5:
        return ""

    has_saved_fixed_players = any(policy.learners.others for policy in players.saved)
    if has_saved_fixed_players or any(row["learners_note"] for row in rows):
        return "a row beside fixed players has the regret and outage of its own UEs"
    return ""
