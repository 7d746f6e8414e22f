"""A run's checkpoint: one safetensors file, so one rename makes all of it current."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import safetensors
import safetensors.numpy

from d2d_baselines.policies.trained.training_distribution import stored_mix
from d2d_env import InputError, Scenario, load_scenario
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.versioned import parse_versioned_json
from d2d_env.scenario.presets import ScenarioLike
from d2d_train.settings import TrainingSettings

FORMAT, VERSION = "d2d-checkpoint", 6


def _upgraded(
    header: dict[str, Any], tensors: dict[str, Array], checksum: str
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return a checkpoint of any version as one of today's. `checksum` is that of its content."""
    if header["version"] < 6:
        header["settings"]["mix"] = stored_mix(header["settings"].get("mix", ()))
    if header["version"] < 5:
        header["sha256"] = header["sha256"] or checksum
    if header["version"] < 3:
        header["inputs"] = {}
    if header["version"] < 2:
        header["settings"] |= {"episode_steps": 20, "discount": 0.0}
    if header["version"] < 2 and header["settings"]["algo"] == "ppo":
        # It held Stable-Baselines3's PPO, whose last two parameters were an unused critic.
        names = {"policy/action_net.0.": "agent/actor.", "policy/log_std": "agent/log_std"}
        names |= {f"policy.optimizer/{index}/": f"optimizer/{index}/" for index in range(11)}
        tensors = {
            key.replace(old, new): value
            for key, value in tensors.items()
            for old, new in names.items()
            if old in key
        }
    return header, tensors


def _checksum(header_text: str, tensors: dict[str, Array]) -> str:
    digest = hashlib.sha256(header_text.encode())
    for name, array in sorted(tensors.items()):
        digest.update(f"{name} {array.dtype} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


@dataclass
class Checkpoint:
    scenario: Scenario
    settings: TrainingSettings
    data_digest: str | None
    command: str | None
    n_rounds_done: int
    progress: list[dict[str, float]]
    tensors: dict[str, Array]
    inputs: dict[str, str]  # The checksums of its `Dependencies`.

    def scenario_to_resume(self, given: ScenarioLike | None) -> Scenario:
        """Return its own, or the one given. The run has settled the noise, default or not."""
        scenario = load_scenario(given or self.scenario)
        if scenario.has_own_noise:
            return scenario
        return scenario.replace(noise_power_w=scenario.noise_power_w)

    def as_bytes(self) -> bytes:
        header: dict[str, Any] = {"format": FORMAT, "version": VERSION, **vars(self)}
        header |= {name: header[name].model_dump(mode="json") for name in ("scenario", "settings")}
        tensors = header.pop("tensors")
        text = json.dumps(header)
        return safetensors.numpy.save(tensors, {"run": text, "sha256": _checksum(text, tensors)})

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        try:
            with safetensors.safe_open(path, "numpy") as file:
                metadata = file.metadata()
            header = parse_versioned_json(metadata["run"], path, FORMAT, VERSION)
            header["sha256"] = metadata.get("sha256")
            tensors = safetensors.numpy.load_file(path)
            checksum = _checksum(metadata["run"], tensors)
            header, tensors = _upgraded(header, tensors, checksum)
            if header.pop("sha256") != checksum:
                raise InputError(
                    f"{path} is damaged, as its checksum differs. Copy it again, or train again in "
                    "a new folder."
                )
            del header["format"], header["version"]
            header["scenario"] = Scenario(**header["scenario"])
            header["settings"] = TrainingSettings(**header["settings"])
            return cls(**header, tensors=tensors)
        except (OSError, KeyError, TypeError, safetensors.SafetensorError) as error:
            raise InputError(
                f"{path} is damaged or is no checkpoint ({error}). Train again in a new folder."
            ) from None
