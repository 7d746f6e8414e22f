"""A run's checkpoint. It is one safetensors file, so it can be replaced atomically.

The file's tensors hold the trainer's state. Its metadata has two keys: "run" is a JSON header with
the rest of the run's state, and "sha256" is a checksum of the header and the tensors.
"""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import safetensors
import safetensors.numpy

from d2d_baselines.policies.trained.mix import upgrade_mix
from d2d_env import InputError, Scenario, load_scenario
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.versioned import parse_versioned_json
from d2d_env.scenario.presets import ScenarioLike
from d2d_train.settings import TrainingSettings

FORMAT = "d2d-checkpoint"
VERSION = 6

_N_ACTOR_PARAMETERS_IN_VERSION_1 = 11


@dataclass
class Checkpoint:
    """The whole state of a run, from which it can resume.

    Attributes:
        scenario: The scenario on which the run trains.
        settings: The run's settings, with their defaults filled in.
        data_digest: A digest of the user's own gains or positions, or None for modelled drops.
        command: The command that started the run, which is recorded with the weights.
        n_rounds_done: How many rounds the trainer has played.
        progress: The rows of the log so far.
        tensors: The trainer's weights, and its optimisers' moments.
        inputs: The checksums of the run's `Dependencies`.
    """

    scenario: Scenario
    settings: TrainingSettings
    data_digest: str | None
    command: str | None
    n_rounds_done: int
    progress: list[dict[str, float]]
    tensors: dict[str, Array]
    inputs: dict[str, str]

    def scenario_to_resume(self, requested: ScenarioLike | None) -> Scenario:
        """Return `requested`, or by default the run's scenario, with its noise power explicit."""
        scenario = load_scenario(requested or self.scenario)
        if scenario.has_own_noise:
            return scenario
        # A user's gains may be refused if the noise power was left at its default. The run's noise
        # power is already fixed, so mark even the default value as explicitly set.
        return scenario.replace(noise_power_w=scenario.noise_power_w)

    def as_bytes(self) -> bytes:
        """Return the content of the checkpoint's file."""
        header = {
            "format": FORMAT,
            "version": VERSION,
            "scenario": self.scenario.model_dump(mode="json"),
            "settings": self.settings.model_dump(mode="json"),
            "data_digest": self.data_digest,
            "command": self.command,
            "n_rounds_done": self.n_rounds_done,
            "progress": self.progress,
            "inputs": self.inputs,
        }
        header_text = json.dumps(header)
        metadata = {"run": header_text, "sha256": _checksum(header_text, self.tensors)}
        return safetensors.numpy.save(self.tensors, metadata)

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        """Read a checkpoint of any version. Raise `InputError` if the file is damaged."""
        try:
            header, tensors = _read_and_verify(path)
            del header["format"], header["version"]
            header["scenario"] = Scenario(**header["scenario"])
            header["settings"] = TrainingSettings(**header["settings"])
            return cls(**header, tensors=tensors)
        except (OSError, KeyError, TypeError, safetensors.SafetensorError) as error:
            raise InputError(
                f"{path} is damaged or is no checkpoint ({error}). Train again in a new folder."
            ) from None


def _read_and_verify(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the file's header and tensors in the current format. Raise if its checksum differs."""
    with safetensors.safe_open(path, "numpy") as file:
        metadata = file.metadata()
    header_text = metadata["run"]
    header = parse_versioned_json(header_text, path, FORMAT, VERSION)
    header["sha256"] = metadata.get("sha256")
    tensors = safetensors.numpy.load_file(path)

    actual_checksum = _checksum(header_text, tensors)
    header, tensors = _upgrade(header, tensors, actual_checksum)
    stored_checksum = header.pop("sha256")
    if stored_checksum != actual_checksum:
        raise InputError(
            f"{path} is damaged, as its checksum differs. Copy it again, or train again in "
            "a new folder."
        )
    return header, tensors


def _checksum(header_text: str, tensors: dict[str, Array]) -> str:
    digest = hashlib.sha256(header_text.encode())
    for name, array in sorted(tensors.items()):
        digest.update(f"{name} {array.dtype} {array.shape}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()


def _upgrade(
    header: dict[str, Any], tensors: dict[str, Array], actual_checksum: str
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the header and tensors of any version in the current format."""
    version = header["version"]
    if version < 6:
        header["settings"]["mix"] = upgrade_mix(header["settings"].get("mix", ()))
    if version < 5 and not header["sha256"]:  # A checksum was optional before version 5.
        header["sha256"] = actual_checksum
    if version < 3:
        header["inputs"] = {}
    if version < 2:
        header["settings"] |= {"episode_steps": 20, "discount": 0.0}
        if header["settings"]["algo"] == "ppo":
            tensors = _upgrade_version_1_ppo(tensors)
    return header, tensors


def _upgrade_version_1_ppo(tensors: dict[str, Array]) -> dict[str, Array]:
    """Return the actor's tensors under their current keys.

    A version 1 checkpoint held Stable-Baselines3's PPO. Its last two parameters belonged to an
    unused critic, whose tensors are discarded.
    """
    renames = {"policy/action_net.0.": "agent/actor.", "policy/log_std": "agent/log_std"}
    for index in range(_N_ACTOR_PARAMETERS_IN_VERSION_1):
        renames[f"policy.optimizer/{index}/"] = f"optimizer/{index}/"

    upgraded = {}
    for key, array in tensors.items():
        for old, new in renames.items():
            if old in key:
                upgraded[key.replace(old, new)] = array
    return upgraded
