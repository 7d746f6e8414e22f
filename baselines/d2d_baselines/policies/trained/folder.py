"""A trained policy's folder: `policy.json` and `weights.safetensors`. Nothing in it is code."""

import csv
import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import safetensors.numpy

from d2d_baselines.policies.rules import rule_names
from d2d_baselines.policies.trained import recurrent
from d2d_baselines.policies.trained.features_and_head import FEATURES_AND_HEADS
from d2d_baselines.policies.trained.mlp import PlainNetwork
from d2d_baselines.policies.trained.network import (
    AnyNetwork,
    FixedRule,
    Learners,
    Network,
    OneAmongOthers,
    RolePlayer,
    TrainedPolicy,
    parts_of,
    weight_shapes,
)
from d2d_baselines.policies.trained.recurrent import RecurrentNetwork
from d2d_baselines.policies.trained.training_data import TrainingData
from d2d_baselines.policies.trained.training_distribution import (
    TrainingDistribution,
    mixed_scenario,
    names_a_file,
    stored_mix,
)
from d2d_env import InputError, Scenario
from d2d_env.errors import warn
from d2d_env.files.written import WrittenFiles
from d2d_env.game.layout import MAX_NEIGHBOURS
from d2d_env.game.rewards import check_objective
from d2d_env.game.task import task_of
from d2d_env.game.versions import version_numbered
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.versioned import read_versioned_json
from d2d_env.scenario.roles import ROLES, roles_of

FORMAT, VERSION = "d2d-policy", 5
DESCRIPTION_FILE, WEIGHTS_FILE, PROGRESS_FILE = "policy.json", "weights.safetensors", "progress.csv"
CHECKPOINT_FILE, CURVE_FILE = "checkpoint.safetensors", "curve.json"
LATEST_PROGRESS_FILE = "progress-latest.csv"  # While a spreadsheet holds the other one open.
_MOST_WEIGHT_BYTES = (
    100_000_000  # The widest networks that training allows take under half of this.
)


@dataclass(frozen=True)
class SavedPolicy:
    """`training` records how it was made: command, settings, seed, versions."""

    scenario: Scenario
    players: Mapping[str, RolePlayer]
    learners: Learners
    training: Mapping[str, Any]
    checksum: str = ""

    def playing(self, scenario: Scenario, seed: int | None) -> TrainedPolicy:
        return TrainedPolicy(scenario, self.players, seed, self.distribution(), self.learners)

    def distribution(self) -> TrainingDistribution:
        parts = [part for role in roles_of(self.scenario) for part in parts_of(self.players[role])]
        networks = [part for part in parts if not isinstance(part, FixedRule)]
        return TrainingDistribution(
            self.scenarios_met(),
            acts_in_watts=all(map(_acts_in_watts, networks)),
            data=TrainingData.from_stored(self.training),
            is_plain=any(isinstance(network, PlainNetwork) for network in networks),
        )

    def scenarios_met(self) -> tuple[Scenario, ...]:
        """A mix's files are left out, since they may be gone."""
        settings, own = self.training.get("settings", {}), self.scenario
        met = [mixed_scenario(e, own) for e in settings.get("mix", ()) if not names_a_file(e)]
        met = met or [own, *(Scenario(**f) for f in self.training.get("earlier_scenarios", ()))]
        n_steps = settings.get("episode_steps") or own.max_cycles
        return tuple(each.replace(max_cycles=n_steps) for each in met)


def _acts_in_watts(network: AnyNetwork) -> bool:
    return isinstance(network, RecurrentNetwork) or network.cap_w is not None


def _checksum(description: Mapping[str, Any], weights: bytes) -> str:
    covered = {key: value for key, value in description.items() if key != "sha256"}
    return hashlib.sha256(json.dumps(covered, sort_keys=True).encode() + weights).hexdigest()


def _stored(player: RolePlayer) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return a player's entry in the description, and its arrays."""
    if isinstance(player, FixedRule):
        return {"rule": player.name, "objective": player.objective}, {}
    if isinstance(player, PlainNetwork):
        return player.stored()
    if isinstance(player, OneAmongOthers):
        entries, arrays = _stored_by_name({"network": player.network, "rest": player.rest})
        return {"ue": player.ue, **entries}, arrays
    width = len(player.weights["first.bias"])
    if isinstance(player, RecurrentNetwork):
        form = {"width": width, "neighbours": player.neighbours, "is_steady": player.is_steady}
        return {"recurrent": form}, dict(player.weights)
    entry = {"width": width, "cap_w": player.cap_w}
    return entry | asdict(player.features_and_head), dict(player.weights)


def _stored_by_name(players: Mapping[str, RolePlayer]) -> tuple[dict[str, Any], dict[str, Array]]:
    entries = {}
    tensors: dict[str, Array] = {}
    for name, player in players.items():
        entries[name], arrays = _stored(player)
        tensors |= {f"{name}.{key}": array for key, array in arrays.items()}
    return entries, tensors


def policy_files(policy: SavedPolicy) -> dict[str, str | bytes]:
    """The description comes last: a folder that has one is complete."""
    roles, tensors = _stored_by_name(policy.players)
    weights = safetensors.numpy.save(tensors)
    if len(weights) > _MOST_WEIGHT_BYTES:
        raise InputError(
            f"A policy's folder holds at most {_MOST_WEIGHT_BYTES:,} bytes of weights."
        )
    parts = [part for player in policy.players.values() for part in parts_of(player)]
    version = max(part.version if isinstance(part, PlainNetwork) else 0 for part in parts)
    description = {
        "format": FORMAT,
        "version": VERSION,
        "environment": version_numbered(version).name_of(task_of(policy.scenario)),
        "roles": roles,
        "learners": policy.learners._asdict(),
        "scenario": policy.scenario.model_dump(mode="json"),
        "training": dict(policy.training),
    }
    description["sha256"] = _checksum(description, weights)
    return {WEIGHTS_FILE: weights, DESCRIPTION_FILE: json.dumps(description, indent=1) + "\n"}


def load_policy(folder: Path) -> SavedPolicy:
    if not (folder / DESCRIPTION_FILE).is_file():
        fix = (
            "Its training is unfinished: carry on with `d2d train --resume`."
            if (folder / CHECKPOINT_FILE).exists()
            else "Give a folder that `d2d train --out` or `save` wrote."
        )
        raise InputError(f"{folder} is no trained policy: it has no {DESCRIPTION_FILE}. {fix}")
    description = read_versioned_json(folder / DESCRIPTION_FILE, FORMAT, VERSION)
    try:
        if (folder / WEIGHTS_FILE).stat().st_size > _MOST_WEIGHT_BYTES:
            raise InputError(
                f"{folder / WEIGHTS_FILE} is over {_MOST_WEIGHT_BYTES:,} bytes. Train again."
            )
        weights = (folder / WEIGHTS_FILE).read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read {folder / WEIGHTS_FILE}: {error.strerror}. Copy the whole folder."
        ) from None
    if description.get("sha256") != _checksum(description, weights):
        raise InputError(
            f"{folder}: {WEIGHTS_FILE} or {DESCRIPTION_FILE} was cut short or changed after "
            "training, as the checksum differs. Copy the folder again, or train again."
        )
    try:
        description = _upgraded(description)
        tensors = safetensors.numpy.load(weights)
        saved = SavedPolicy(
            scenario=Scenario(**description["scenario"]),
            players={role: _player(role, description["roles"], tensors) for role in ROLES},
            learners=Learners(**description["learners"]),
            training=dict(description["training"]),
            checksum=description["sha256"],
        )
        return saved if description["version"] == VERSION else _with_learnt_caps(saved)
    except InputError as error:
        raise InputError(f"{folder} cannot be played here. {error}") from None
    except (KeyError, TypeError, ValueError, safetensors.SafetensorError) as error:
        raise InputError(
            f"{folder} does not hold a network that d2d-env wrote ({error}). Train again."
        ) from None


def _upgraded(description: dict[str, Any]) -> dict[str, Any]:
    """Return a description of any version as one of today's."""
    if description["version"] == VERSION:
        return description
    roles = {}
    for role, entry in description["roles"].items():
        if "rule" in entry:
            roles[role] = {"objective": "ee"} | entry
        elif "mlp" in entry:
            roles[role] = {"version": 0} | entry
        else:  # With no cap, a network acts in shares of whichever it meets.
            roles[role] = {"task": "game", "cap_w": None, "plain_keys": []} | entry
    settings = description["training"].get("settings", {})
    if "mix" in settings:
        settings["mix"] = stored_mix(settings["mix"])
    learners = Learners()
    if (role := settings.get("role", "all")) != "all":
        fixed = next(roles[other] for other in ROLES if other != role)
        # `d2d train` recorded a name, and an export a list that held only a rule's.
        named = settings["others"] if isinstance(settings["others"], str) else "a trained agent"
        learners = Learners(role, None, fixed.get("rule", named))
    return description | {"roles": roles, "learners": learners._asdict()}


def _with_learnt_caps(saved: SavedPolicy) -> SavedPolicy:
    """Return an export of an earlier version with its caps, which only some of them stored."""
    players = {
        role: player.having_learnt_in(saved.scenarios_met(), role)
        for role, player in saved.players.items()
        if isinstance(player, PlainNetwork) and saved.training.get("library")
    }
    return replace(saved, players={**saved.players, **players})


def _player(name: str, entries: Mapping[str, Any], tensors: Mapping[str, Array]) -> RolePlayer:
    """Return the player that `_stored_by_name` stored under this name."""
    entry, prefix = entries[name], f"{name}."
    arrays = {key.removeprefix(prefix): a for key, a in tensors.items() if key.startswith(prefix)}
    if "rule" in entry:
        if entry["rule"] not in rule_names():
            raise ValueError(f"unknown rule {entry['rule']!r}")
        return FixedRule(entry["rule"], check_objective(entry["objective"]))
    if "mlp" in entry:
        return PlainNetwork.from_stored(entry, arrays)
    if "ue" in entry:
        network = cast(PlainNetwork, _player("network", entry, arrays))
        return OneAmongOthers(entry["ue"], network, _player("rest", entry, arrays))
    if form := entry.get("recurrent"):
        _check_neighbours(form["neighbours"])
        _check_weights(name, arrays, recurrent.weight_shapes(form["width"], form["neighbours"]))
        return RecurrentNetwork(arrays, form["neighbours"], bool(form["is_steady"]))
    stored = {key: value for key, value in entry.items() if key not in ("width", "cap_w")}
    stored["plain_keys"] = tuple(stored["plain_keys"])
    features_and_head = FEATURES_AND_HEADS[stored["task"]](**stored)
    _check_neighbours(features_and_head.neighbours)
    _check_weights(name, arrays, weight_shapes(entry["width"], features_and_head))
    return Network(arrays, features_and_head, entry["cap_w"])


def _check_neighbours(neighbours: Any) -> None:
    if neighbours not in range(MAX_NEIGHBOURS + 1):
        raise ValueError(f"it reads {neighbours!r} neighbours")


def _check_weights(
    name: str, arrays: Mapping[str, Array], shapes: Mapping[str, tuple[int, ...]]
) -> None:
    for key, shape in shapes.items():
        if arrays[key].shape != shape or not np.isfinite(arrays[key]).all():
            raise ValueError(f"{name}.{key} is not {shape} finite numbers")


def _is_from_our_trainer(folder: Path) -> bool:
    if (folder / DESCRIPTION_FILE).is_file():
        return "library" not in load_policy(folder).training
    return (folder / CHECKPOINT_FILE).is_file()


def read_progress(folder: Path) -> list[dict[str, float]]:
    """Return the log that `d2d train` left in the folder. Any other folder has none."""
    if not _is_from_our_trainer(folder):  # Stable-Baselines3's log has the same name.
        return []
    path = folder / LATEST_PROGRESS_FILE
    path = path if path.is_file() else folder / PROGRESS_FILE
    if not path.is_file():
        return []
    written = WrittenFiles(folder)
    if written.lists(path.name, "run") and not written.is_unchanged(path.name, "run"):
        warn(f"{path} has changed since training wrote it, and is read as it is now.")
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            return [
                {name: float(row[name] or "nan") for name in ("steps", *row)}
                for row in csv.DictReader(file)
            ]
    except (KeyError, TypeError, ValueError, csv.Error):
        raise InputError(
            f"{path} is not the log that training wrote. Restore it, or move it away."
        ) from None
