"""A trained policy's folder: `policy.json` and `weights.safetensors`. Nothing in it is code."""

import csv
import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from d2d_baselines.policies.rules import rule_names
from d2d_baselines.policies.trained.features_and_head import FEATURES_AND_HEADS, FeaturesAndHead
from d2d_baselines.policies.trained.mlp import PlainNetwork
from d2d_baselines.policies.trained.network import (
    FixedRule,
    Network,
    RolePlayer,
    TrainedPolicy,
    weight_shapes,
)
from d2d_baselines.policies.trained.training_distribution import (
    TrainingDistribution,
    mixed_scenario,
    names_a_file,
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

FORMAT, VERSION = "d2d-policy", 4
DESCRIPTION_FILE, WEIGHTS_FILE, PROGRESS_FILE = "policy.json", "weights.safetensors", "progress.csv"
_SINCE_VERSION_4 = {"give_up_share": 1.0, "plans": False}  # Left out where they do not act.
CHECKPOINT_FILE = "checkpoint.safetensors"
LATEST_PROGRESS_FILE = "progress-latest.csv"  # While a spreadsheet holds the other one open.
_MOST_WEIGHT_BYTES = (
    100_000_000  # The widest networks that training allows take under half of this.
)


@dataclass(frozen=True)
class SavedPolicy:
    """`training` records how it was made: command, settings, seed, versions."""

    scenario: Scenario
    players: Mapping[str, RolePlayer]
    training: Mapping[str, Any]
    checksum: str = ""

    def playing(self, scenario: Scenario, seed: int | None) -> TrainedPolicy:
        distribution = TrainingDistribution(
            self._scenarios_met(),
            acts_in_watts=all(self._acts_in_watts(role) for role in roles_of(self.scenario)),
            had_own_data=bool(self.training.get("data_sha256")),
            is_plain=any(isinstance(player, PlainNetwork) for player in self.players.values()),
        )
        return TrainedPolicy(scenario, self.players, seed, distribution)

    def _scenarios_met(self) -> tuple[Scenario, ...]:
        """A mix's files are left out, since they may be gone."""
        settings, own = self.training.get("settings", {}), self.scenario
        met = [mixed_scenario(e, own) for e in settings.get("mix", ()) if not names_a_file(e)]
        met = met or [own, *(Scenario(**f) for f in self.training.get("earlier_scenarios", ()))]
        n_steps = settings.get("episode_steps") or own.max_cycles
        return tuple(each.replace(max_cycles=n_steps) for each in met)

    def _acts_in_watts(self, role: str) -> bool:
        return isinstance(player := self.players[role], FixedRule) or player.cap_w is not None


def _checksum(description: Mapping[str, Any], weights: bytes) -> str:
    covered = {key: value for key, value in description.items() if key != "sha256"}
    return hashlib.sha256(json.dumps(covered, sort_keys=True).encode() + weights).hexdigest()


def policy_files(policy: SavedPolicy) -> dict[str, str | bytes]:
    """The description comes last: a folder that has one is complete."""
    tensors: dict[str, Array] = {}
    roles: dict[str, Any] = {}
    for role, player in policy.players.items():
        if isinstance(player, FixedRule):
            roles[role] = {"rule": player.name, "objective": player.objective}
        elif isinstance(player, PlainNetwork):
            roles[role], arrays = player.stored()
            tensors |= {f"{role}.{name}": array for name, array in arrays.items()}
        else:
            tensors |= {f"{role}.{name}": array for name, array in player.weights.items()}
            width = len(player.weights["first.bias"])
            roles[role] = {
                "width": width,
                "cap_w": player.cap_w,
                **asdict(player.features_and_head),
            }
            for name, default in _SINCE_VERSION_4.items():
                if roles[role][name] == default:
                    del roles[role][name]
    weights = safetensors.numpy.save(tensors)
    if len(weights) > _MOST_WEIGHT_BYTES:
        raise InputError(
            f"A policy's folder holds at most {_MOST_WEIGHT_BYTES:,} bytes of weights."
        )
    version = max(getattr(player, "version", 0) for player in policy.players.values())
    is_newer = version or any(
        entry.get("guard") == "feasible" or entry.keys() & _SINCE_VERSION_4
        for entry in roles.values()
    )
    description = {
        "format": FORMAT,
        "version": VERSION if is_newer else 3,  # Which release 0.3 reads too.
        "environment": version_numbered(version).name_of(task_of(policy.scenario)),
        "roles": roles,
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
        tensors = safetensors.numpy.load(weights)
        players = {role: _player(role, description["roles"][role], tensors) for role in ROLES}
        scenario = Scenario(**description["scenario"])
        return SavedPolicy(scenario, players, dict(description["training"]), description["sha256"])
    except InputError as error:
        raise InputError(f"{folder} cannot be played here. {error}") from None
    except (KeyError, TypeError, ValueError, safetensors.SafetensorError) as error:
        raise InputError(
            f"{folder} does not hold a network that d2d-env wrote ({error}). Train again."
        ) from None


def _player(role: str, entry: Mapping[str, Any], tensors: Mapping[str, Array]) -> RolePlayer:
    if "rule" in entry:
        if entry["rule"] not in rule_names():
            raise ValueError(f"unknown rule {entry['rule']!r}")
        return FixedRule(entry["rule"], check_objective(entry.get("objective", "ee")))
    if "mlp" in entry:
        arrays = {n.removeprefix(f"{role}."): a for n, a in tensors.items() if n.startswith(role)}
        return PlainNetwork.from_stored(entry, arrays)
    stored = {key: value for key, value in entry.items() if key not in ("width", "cap_w")}
    stored["plain_keys"] = tuple(stored.get("plain_keys", ()))
    weights, task = {}, stored.get("task", FeaturesAndHead.task)
    features_and_head = FEATURES_AND_HEADS[task](**stored)
    if features_and_head.neighbours not in range(MAX_NEIGHBOURS + 1):
        raise ValueError(f"it reads {features_and_head.neighbours!r} neighbours")
    for name, shape in weight_shapes(entry["width"], features_and_head).items():
        weights[name] = tensors[f"{role}.{name}"]
        if weights[name].shape != shape or not np.isfinite(weights[name]).all():
            raise ValueError(f"{role}.{name} is not {shape} finite numbers")
    return Network(weights, features_and_head, entry.get("cap_w"))


def read_progress(folder: Path) -> list[dict[str, float]]:
    """The learning curve that training left in the folder, if any."""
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
            f"{path} is not the log that training wrote. Restore or delete it."
        ) from None
