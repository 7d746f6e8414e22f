"""A run's checkpoint: one safetensors file, so one rename makes all of it current."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import safetensors
import safetensors.numpy

from d2d_env import InputError, Scenario
from d2d_env.files.atomic import write_atomically
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.versioned import parse_versioned_json
from d2d_train.settings import TrainingSettings

FORMAT, VERSION = "d2d-checkpoint", 4


def _from_version_1(tensors: dict[str, Array]) -> dict[str, Array]:
    """Version 1 held Stable-Baselines3's PPO, whose last two parameters were an unused critic."""
    names = {"policy/action_net.0.": "agent/actor.", "policy/log_std": "agent/log_std"}
    names |= {f"policy.optimizer/{index}/": f"optimizer/{index}/" for index in range(11)}
    return {
        key.replace(old, new): value
        for key, value in tensors.items()
        for old, new in names.items()
        if old in key
    }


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

    def save(self, path: Path) -> None:
        header: dict[str, Any] = {"format": FORMAT, "version": VERSION, **vars(self)}
        header |= {name: header[name].model_dump(mode="json") for name in ("scenario", "settings")}
        tensors = header.pop("tensors")
        write_atomically(path, safetensors.numpy.save(tensors, {"run": json.dumps(header)}))

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        try:
            with safetensors.safe_open(path, "numpy") as file:
                text = file.metadata()["run"]
            header = parse_versioned_json(text, path, FORMAT, VERSION)
            tensors = safetensors.numpy.load_file(path)
            if header["version"] == 1:
                header["settings"] |= {"episode_steps": 20, "discount": 0.0}
                tensors = (
                    _from_version_1(tensors) if header["settings"]["algo"] == "ppo" else tensors
                )
            header.setdefault("inputs", {})  # Version 3 added them.
            del header["format"], header["version"]
            header["scenario"] = Scenario(**header["scenario"])
            header["settings"] = TrainingSettings(**header["settings"])
            return cls(**header, tensors=tensors)
        except (OSError, KeyError, TypeError, safetensors.SafetensorError) as error:
            raise InputError(
                f"{path} is damaged or is no checkpoint ({error}). Train again in a new folder."
            ) from None
