"""Results and sweeps of any format version, as today's. No other code knows an older version."""

import contextlib
import itertools
import warnings
from collections.abc import Collection, Mapping, Sequence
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

Stored = dict[str, Any]
_RETUNED_RULES = {"water-level", "tuned-dinkelbach", "patient"}
# The most names first, or an axis of length 1 would be passed over.
_GUESSED_AXES = (
    *(None, "drop,slot,channel,tx,rx", "drop,channel,tx,rx", "drop,tx,rx", "channel,tx,rx"),
    *("tx,rx", "drop*tx,rx", "channel*tx,rx", "drop,tx*rx", "channel,tx*rx"),
)
_DAMPED_RULES = {"dinkelbach", "tuned-dinkelbach"}
# What a sweep's row holds where its release did not record that.
_NOT_RECORDED = {
    **dict.fromkeys(("marked", "clipped_share", "over_cap_share", "guard", "feasible_guard")),
    **dict.fromkeys(("is_rule_to_beat", "unsettled_median_regret", "unsettled_largest_regret")),
    **dict.fromkeys(("caution", "learners_note", "constants", "settling_note"), ""),
}


def upgraded_results(stored: Stored) -> Stored:
    """Return all that `--repeat` reads of a `results.json`."""
    stored = _with_todays_inputs(stored)
    stored.setdefault("named_policies", list(stored["policies"]))
    for row in stored["results"].values():
        row.setdefault("constants", {})
    for run in itertools.chain(*stored["policies"].values()) if stored["version"] < 5 else ():
        if locate(text := run["source"]).kind == "powers":  # They had one order and one unit.
            run["source"] = f"{text}:drop,slot,channel,link:W"
            if text in stored["inputs"]:
                stored["inputs"][run["source"]] = stored["inputs"].pop(text)
    if stored["version"] < 3:  # An outage that cannot happen had an interval.
        for role in set(ROLES) - set(roles_with_minimum(Scenario(**stored["scenario"]))):
            for row in stored["results"].values():
                if f"{role}_outage" in row["metrics"]:
                    row["metrics"][f"{role}_outage"] |= {"low": 0.0, "high": 0.0}
    return stored


def as_it_was_read(
    files: DataFiles, scenario: Scenario, sha256: str | None, n_drops: int = 1
) -> DataFiles:
    """Return the reading of a stored run's data, which earlier releases guessed and did not store.

    Its checksum tells which it was. If none matches, the files are returned as they were given.
    """
    readings = [files, replace(files, reads_heights=False)]
    if files.gains:
        guessed = itertools.product((files.trace, not files.trace), _GUESSED_AXES, (None, *UNITS))
        readings = [
            replace(files, trace=trace, axes=files.axes or axes, unit=files.unit or unit)
            for trace, axes, unit in guessed
        ]
    for reading in dict.fromkeys(readings):
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            source = DropSource(scenario, *reading.load(scenario))
            has_its_drops = source.traces is None or len(source.traces) >= n_drops
            has_its_shape = has_its_drops and source.scenario.gains_shape == scenario.gains_shape
            if has_its_shape and source.digest() == sha256:
                return reading
    return files


def upgraded_sweep(stored: Stored) -> Stored:
    """Return a `sweep.json`, with "had_other_defaults" if its training's are not today's."""
    stored = _with_todays_inputs(stored)
    stored["policies"] = {canonical_label(k): runs for k, runs in stored["policies"].items()}
    stored["had_other_defaults"] = stored["version"] < 5
    for runs in stored["train"].values():
        from d2d_train import TrainingSettings

        # A setting that was added since had its default then.
        defaults = TrainingSettings().model_dump(mode="json")
        if stored["version"] < 2:
            defaults["episode_steps"] = 20
        runs[:] = [defaults | run for run in runs]
    return stored


def upgrade_sweep_folder(out: Output, version: int) -> None:
    """Keep an early sweep's table and figure in `points/earlier`, beside its outdated points.

    Such a folder has no list of our files, so a new summary could not replace them.
    """
    if version >= 3:
        return
    written = WrittenFiles(out.folder)
    for name in ("sweep.csv", "sweep.png", "sweep.pdf"):
        path = out.folder / name
        kept = f"points/earlier/{name}"
        is_unlisted = path.is_file() and not written.lists(name, out.owner)
        if is_unlisted and not (out.folder / kept).exists():
            out.replace(kept, path.read_bytes())
            path.unlink()
            note(f"Moved {path} to {out.folder / kept}, with the points that it shows.")


def upgraded_point(stored: Stored, methods: Mapping[str, Sequence[str]]) -> Stored:
    """Return one finished point of the sweep that has these rows."""
    if stored["version"] >= 5:
        return stored
    of_code = {label for label in methods if any(locate(r).kind == "code" for r in methods[label])}
    for row in stored["rows"]:
        row["policy"] = canonical_label(row["policy"])
        row.setdefault("knows", "everything" if row["centralised"] else "own link")
        row.setdefault("knows_check", "unchecked" if row["policy"] in of_code else "not needed")
        if row["knows_check"] == "unchecked" and not row["centralised"]:
            row["knows"] = "unchecked"
        row.setdefault("unit", unit_of(row["metric"]))
        row.update({key: value for key, value in _NOT_RECORDED.items() if key not in row})
        row["own_marked"] = row["marked"]
        row["used_model_gradients"] = False
    return stored


def _with_todays_inputs(stored: Stored) -> Stored:
    """Upgrade what results and sweeps share: the objective, the sources and their checksums."""
    stored.setdefault("objective", "ee")
    runs = [run for of_label in stored["policies"].values() for run in of_label]
    if stored["version"] < 3:  # There were fewer checksums, in up to three places.
        inputs = {run["source"]: run["sha256"] for run in runs if "sha256" in run}
        for field, checksum in stored.get("models", {}).items():
            inputs[stored["scenario"][field]] = checksum
        stored["inputs"] = inputs | stored.get("code", {})
    for run in runs:
        # A built-in name that is newer than the file was then the user's own folder.
        if "sha256" in run and run["source"] in (*rule_names(), *solver_names(), *AGENTS):
            stored["inputs"][f"./{run['source']}"] = run["sha256"]
            run["source"] = f"./{run['source']}"
    return stored


class Players(NamedTuple):
    """What played in some rows, as far as a correction can depend on it."""

    names: set[str]  # With those of the rules that play within a saved policy.
    saved: list[SavedPolicy]

    @classmethod
    def of(cls, sources: Collection[str], scenario: Scenario) -> "Players":
        folders = [locate(source).trained_folder(scenario) for source in sources]
        saved = [load_policy(folder) for folder in folders if folder]
        parts = [part for each in saved for p in each.players.values() for part in parts_of(p)]
        return cls({*sources, *(part.name for part in parts if isinstance(part, FixedRule))}, saved)

    def has_export_under_another_cap(self, scenario: Scenario) -> bool:
        return any(
            isinstance(player, PlainNetwork)
            and player.cap_w not in (None, only_cap_w([scenario], role))
            for each in self.saved
            for role, player in each.players.items()
        )


def corrections_since(
    version: int,
    scenario: Scenario,
    objective: str,
    players: Players,
    has_guard: bool,
    has_own_data: bool = False,
) -> str:
    """Return the corrections that can move some rows in a file of that version, in words.

    `has_guard` says whether any of those rows played with `guard=True`.
    """
    is_itu_with_stations = (scenario.placement, scenario.path_loss) == ("stations", "itu-1411")
    has_least_distance_in_cells = scenario.placement == "cells" and scenario.min_pair_distance_m
    corrections = [
        (
            version < 2 and scenario.path_loss == "urban",
            "the urban path loss is corrected: its free-space constant is 46.4 dB, not 46.6, and "
            "no loss is below free space",
        ),
        (
            version < 2,
            "the search for the optimum is better, and gap_closed counts qualified EE",
        ),
        (
            version < 3 and is_itu_with_stations,
            "every link of a station has its antenna gain, and not only the first",
        ),
        (
            version < 3 and objective == "rate",
            "for the sum rate, tuned-dinkelbach is tuned for it, and local-pricing protects "
            "minimum rates",
        ),
        (version < 4 and has_least_distance_in_cells, "min_pair_distance_m acts in cells too"),
        (
            version < 5 and "equilibrium" in players.names,
            "the equilibrium is certified relative to each UE's power, and on more drops",
        ),
        (
            version < 5 and has_guard,
            "the guard gives a tie between two channels to the lower floor",
        ),
        (
            version < 5 and _RETUNED_RULES & players.names,
            "water-level, tuned-dinkelbach and patient search for their constants as the other "
            "tuned rules do",
        ),
        (
            version < 5 and scenario.task != "delivery" and _DAMPED_RULES & players.names,
            "dinkelbach takes damped steps and aims a little above its minimum rate, so that it "
            "settles as the paper's UEs do by taking turns",
        ),
        (
            version < 5 and "local-pricing" in players.names,
            "local-pricing plays with the feasible guard",
        ),
        (
            version < 5 and players.has_export_under_another_cap(scenario),
            "an exported network sends the watts that it learnt under another cap",
        ),
        (
            version < 5 and has_own_data and players.names.intersection(tuned_rules(scenario.task)),
            "tuned rules are tuned on your data",
        ),
    ]
    return "; ".join(words for applies, words in corrections if applies)


def corrections_to_intervals(version: int, scenario: Scenario, repeats_data: bool = False) -> str:
    """Return those that move any row's intervals, or how its runs are pooled, in words."""
    corrections = [
        (version < 2, "intervals allow for skew and for few runs"),
        (
            version < 5 and roles_with_minimum(scenario),
            "an outage's upper end allows for unseen drops, and any pooling counts every run",
        ),
        (version < 5 and repeats_data, "drops of one layout or one trace count as one"),
    ]
    return "; ".join(words for applies, words in corrections if applies)
