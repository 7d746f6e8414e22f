"""How a user's model learnt, as its folder records it.

Folders are pooled unasked if their records are complete, and differ in the seed alone. So whatever
cannot be written down exactly makes a record incomplete.
"""

import enum
import hashlib
import inspect
import json
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from d2d_baselines.policies.trained.network import FixedRule, RolePlayer
from d2d_baselines.scoring.source import locate
from d2d_baselines.scoring.wrapped_env import layers_of
from d2d_baselines.versions import installed_versions
from d2d_env.game.action_options import ActionOptions
from d2d_env.game.layout import Layout
from d2d_env.game.observation_options import ObservationOptions
from d2d_env.game.simulator import Simulator
from d2d_env.game.spaces import SpaceMetadata
from d2d_env.inputs.plugins import is_reference
from d2d_train.wrappers import Wrapping

_UNKNOWN = "not recorded"
_NOT_OF_THE_METHOD = ("policy", "env", "verbose", "device", "tensorboard_log", "stats_window_size")
_LIBRARIES = ("torch.", "stable_baselines3.", "sb3_contrib.", "gymnasium.", "supersuit.")
_SETTINGS_OF_WRAPPERS = {
    "VecNormalize": ("norm_obs", "norm_reward", "clip_obs", "clip_reward", "gamma", "epsilon"),
    "NormalizeObservation": ("epsilon",),
    "NormalizeReward": ("gamma", "epsilon"),
    "ClipAction": (),
}
_NO_EFFECT_ON_LEARNING = {
    *("DummyVecEnv", "MarkovVectorEnv", "ConcatVecEnv", "SB3VecEnvWrapper"),
    *("Monitor", "VecMonitor", "RecordEpisodeStatistics"),
    *("OrderEnforcing", "PassiveEnvChecker", "VecCheckNan"),
}


@dataclass(frozen=True)
class Learnt:
    """A model, and all that `as_policy` found of how it learnt."""

    model: Any
    role: str
    wrapping: Wrapping
    observing: ObservationOptions
    layout: Layout  # Of its observations, before any wrapper.
    acting: ActionOptions
    deterministic: bool
    metadata: SpaceMetadata | None
    is_live: bool  # Whether it still holds the environment in which it learnt.


def _plain(value: Any) -> Any:
    """As JSON holds it, and the same for two runs of one method."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, type) and value.__module__.startswith(_LIBRARIES):
        return f"{value.__module__}:{value.__qualname__}"
    return f"{getattr(value, '__name__', type(value).__name__)}, {_UNKNOWN}"


def _of_the_model(model: Any) -> dict[str, Any]:
    names = [n for n in inspect.signature(type(model)).parameters if n not in _NOT_OF_THE_METHOD]
    settings = {name: getattr(model, name) for name in names if hasattr(model, name)}
    for name in ("learning_rate", "clip_range", "clip_range_vf"):
        if callable(schedule := settings.get(name)):
            values = np.array([schedule(left) for left in np.linspace(1, 0, 1001).tolist()], float)
            settings[name] = values[::500].tolist()
            settings[f"{name}_sha256"] = hashlib.sha256(values.data).hexdigest()
    return settings | {
        "algo": type(model).__name__,
        "class": type(model),
        "steps": model.num_timesteps,
        "agents": model.n_envs,
    }


def _of_a_layer(layer: Any) -> Any:
    """What one layer of the environment does to the learning, if anything."""
    name, module = type(layer).__name__, type(layer).__module__
    if isinstance(layer, Simulator):
        options = vars(layer.options) | vars(layer.action_options)
        if isinstance(options["reward"], str) and is_reference(options["reward"]):
            options["reward"] += f", {_UNKNOWN}"  # Its code may have changed.
        scenario = options.pop("scenario").model_dump_json().encode()
        digests = {"scenario_sha256": hashlib.sha256(scenario).hexdigest()}
        return options | digests | {"stream": layer.stream, "data_sha256": layer.source.digest()}
    if module.startswith(("d2d_env.", "d2d_baselines.", "d2d_train.")):
        arguments = vars(layer).get("arguments")
        is_code = arguments and locate(arguments["others"]).kind != "rule"
        return _UNKNOWN if is_code else arguments
    if module.startswith(_LIBRARIES) and name in _NO_EFFECT_ON_LEARNING:
        return None
    if module.startswith(_LIBRARIES) and name in _SETTINGS_OF_WRAPPERS:
        return {name: {each: getattr(layer, each) for each in _SETTINGS_OF_WRAPPERS[name]}}
    return layer


def describe_training(learnt: Learnt, players: dict[str, RolePlayer]) -> dict[str, Any]:
    innermost, metadata = learnt.wrapping.innermost, learnt.metadata
    fixed = [player for role, player in players.items() if learnt.role not in (role, "all")]
    settings = _of_the_model(learnt.model) | {
        "role": learnt.role,
        "others": [tuple(each) if isinstance(each, FixedRule) else _UNKNOWN for each in fixed],
        "neighbours": learnt.observing.neighbours,
        "version": learnt.layout.version,
        "is_normalised": bool(learnt.wrapping.changers),
        "has_normalised_rewards": getattr(learnt.wrapping.normalize, "norm_reward", False),
        **vars(learnt.acting),
        "environment": _UNKNOWN,
    }
    data_sha256 = "unknown" if metadata and metadata.had_own_data else None
    if learnt.is_live and innermost is not None:
        options = vars(innermost.simulator.options)
        settings |= {name: value for name, value in options.items() if name != "scenario"}
        layers = [_plain(_of_a_layer(layer)) for layer in layers_of(learnt.model.get_env())]
        settings["environment"] = list({json.dumps(each): each for each in layers if each}.values())
        data_sha256 = innermost.simulator.source.digest()
    return {
        "library": "stable-baselines3",
        "settings": (plain := _plain(settings)),
        "earlier_scenarios": list(metadata.earlier_scenarios) if metadata else [],
        "is_incomplete": _UNKNOWN in json.dumps(plain),
        "data_sha256": data_sha256,
        "versions": installed_versions("torch", "stable-baselines3", "gymnasium"),
    }
