"""A trained policy's folder: `policy.json`, `weights.safetensors`, and the names of its logs.

Nothing in the folder is code.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import safetensors.numpy

from d2d_baselines.policies.trained.folder_upgrade import upgrade_description
from d2d_baselines.policies.trained.mix import mixed_scenario, names_a_file
from d2d_baselines.policies.trained.mlp import PlainNetwork
from d2d_baselines.policies.trained.players import AnyNetwork, Learners, RolePlayer, networks_of
from d2d_baselines.policies.trained.recurrent import RecurrentNetwork
from d2d_baselines.policies.trained.stored_players import read_player, store_players
from d2d_baselines.policies.trained.trained_policy import TrainedPolicy
from d2d_baselines.policies.trained.training_data import TrainingData
from d2d_baselines.policies.trained.training_distribution import TrainingDistribution
from d2d_env import InputError, Scenario
from d2d_env.game.task import task_of
from d2d_env.game.versions import version_numbered
from d2d_env.inputs.versioned import read_versioned_json
from d2d_env.scenario.roles import ROLES, roles_of

FORMAT = "d2d-policy"
VERSION = 5

DESCRIPTION_FILE = "policy.json"
WEIGHTS_FILE = "weights.safetensors"
CHECKPOINT_FILE = "checkpoint.safetensors"
CURVE_FILE = "curve.json"
PROGRESS_FILE = "progress.csv"
LATEST_PROGRESS_FILE = "progress-latest.csv"  # Used while a spreadsheet locks PROGRESS_FILE.

# The limit on a weights file. The widest network that training allows needs under half of it.
_MAX_WEIGHT_BYTES = 100_000_000


@dataclass(frozen=True)
class SavedPolicy:
    """The contents of a policy's folder.

    Attributes:
        scenario: The scenario that the policy was trained for.
        players: The player of each role.
        learners: Which UEs learnt.
        training: The record of how the policy was made: command, settings, seed and versions.
        checksum: The SHA-256 of the description and weights, if they were read from a folder.
    """

    scenario: Scenario
    players: Mapping[str, RolePlayer]
    learners: Learners
    training: Mapping[str, Any]
    checksum: str = ""

    def policy_for(self, scenario: Scenario, seed: int | None) -> TrainedPolicy:
        """Return a policy that plays this scenario with the saved players."""
        return TrainedPolicy(scenario, self.players, seed, self.distribution(), self.learners)

    def distribution(self) -> TrainingDistribution:
        """Return the scenarios and the data that the policy learnt on."""
        networks = networks_of(self.players[role] for role in roles_of(self.scenario))
        return TrainingDistribution(
            self.training_scenarios(),
            acts_in_watts=all(_acts_in_watts(network) for network in networks),
            data=TrainingData.from_stored(self.training),
            has_plain_network=any(isinstance(network, PlainNetwork) for network in networks),
        )

    def training_scenarios(self) -> tuple[Scenario, ...]:
        """Return the scenarios that the policy learnt on, with training's `max_cycles`."""
        settings = self.training.get("settings", {})
        # Skip the mix's scenario files, which may no longer exist.
        mix = [entry for entry in settings.get("mix", ()) if not names_a_file(entry)]
        if mix:
            scenarios = [mixed_scenario(entry, self.scenario) for entry in mix]
        else:
            earlier = [Scenario(**fields) for fields in self.training.get("earlier_scenarios", ())]
            scenarios = [self.scenario, *earlier]

        n_steps = settings.get("episode_steps") or self.scenario.max_cycles
        return tuple(scenario.replace(max_cycles=n_steps) for scenario in scenarios)


def _acts_in_watts(network: AnyNetwork) -> bool:
    """Return whether the network sends the same watts under any cap, not the same share of it."""
    return isinstance(network, RecurrentNetwork) or network.cap_w is not None


def policy_files(policy: SavedPolicy) -> dict[str, str | bytes]:
    """Return the contents of the folder's files by name, in the order they must be written.

    The description comes last, so a folder that has a description is complete.
    """
    stored_players = store_players(policy.players)
    weights = safetensors.numpy.save(stored_players.arrays)
    if len(weights) > _MAX_WEIGHT_BYTES:
        raise InputError(f"A policy's folder holds at most {_MAX_WEIGHT_BYTES:,} bytes of weights.")

    description = {
        "format": FORMAT,
        "version": VERSION,
        "environment": _environment_name(policy),
        "roles": stored_players.entry,
        "learners": policy.learners._asdict(),
        "scenario": policy.scenario.model_dump(mode="json"),
        "training": dict(policy.training),
    }
    description["sha256"] = _checksum(description, weights)
    return {WEIGHTS_FILE: weights, DESCRIPTION_FILE: json.dumps(description, indent=1) + "\n"}


def _environment_name(policy: SavedPolicy) -> str:
    """Return the name of the environment that the policy learnt in, with its version."""
    # Only another library's network can have learnt in a version other than 0.
    networks = networks_of(policy.players.values())
    versions = [network.version for network in networks if isinstance(network, PlainNetwork)]
    return version_numbered(max(versions, default=0)).name_of(task_of(policy.scenario))


def _checksum(description: Mapping[str, Any], weights: bytes) -> str:
    """Return the SHA-256 of the description and the weights, leaving out any stored checksum."""
    without_checksum = {key: value for key, value in description.items() if key != "sha256"}
    text = json.dumps(without_checksum, sort_keys=True)
    return hashlib.sha256(text.encode() + weights).hexdigest()


def load_policy(folder: Path) -> SavedPolicy:
    """Read a policy's folder of any format version, and check that it is whole and unchanged."""
    description = _read_description(folder)
    weights = _read_weights(folder)
    if description.get("sha256") != _checksum(description, weights):
        raise InputError(
            f"{folder}: {WEIGHTS_FILE} or {DESCRIPTION_FILE} was cut short or changed after "
            "training, as the checksum differs. Copy the folder again, or train again."
        )

    try:
        if description["version"] == VERSION:
            return _parse_policy(description, weights)
        older_policy = _parse_policy(upgrade_description(description), weights)
        return _with_learnt_caps(older_policy)
    except InputError as error:
        raise InputError(f"{folder} cannot be played here. {error}") from None
    except (KeyError, TypeError, ValueError, safetensors.SafetensorError) as error:
        raise InputError(
            f"{folder} does not hold a network that d2d-env wrote ({error}). Train again."
        ) from None


def _read_description(folder: Path) -> dict[str, Any]:
    path = folder / DESCRIPTION_FILE
    if not path.is_file():
        if (folder / CHECKPOINT_FILE).exists():
            fix = "Its training is unfinished: add --resume to its `d2d train` command."
        else:
            fix = "Give a folder that `d2d train --out` or `save` wrote."
        raise InputError(f"{folder} is no trained policy: it has no {DESCRIPTION_FILE}. {fix}")
    return read_versioned_json(path, FORMAT, VERSION)


def _read_weights(folder: Path) -> bytes:
    path = folder / WEIGHTS_FILE
    try:
        if path.stat().st_size > _MAX_WEIGHT_BYTES:
            raise InputError(f"{path} is over {_MAX_WEIGHT_BYTES:,} bytes. Train again.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Copy the whole folder.") from None


def _parse_policy(description: Mapping[str, Any], weights: bytes) -> SavedPolicy:
    arrays = safetensors.numpy.load(weights)
    return SavedPolicy(
        scenario=Scenario(**description["scenario"]),
        players={role: read_player(role, description["roles"], arrays) for role in ROLES},
        learners=Learners(**description["learners"]),
        training=dict(description["training"]),
        checksum=description["sha256"],
    )


def _with_learnt_caps(saved: SavedPolicy) -> SavedPolicy:
    """Return an older-format policy with `cap_w` filled in for each exported network.

    Not all older exports stored the cap that they were trained under.
    """
    is_export = bool(saved.training.get("library"))
    players = dict(saved.players)
    for role, player in saved.players.items():
        if is_export and isinstance(player, PlainNetwork):
            players[role] = player.with_learnt_cap(saved.training_scenarios(), role)
    return replace(saved, players=players)
