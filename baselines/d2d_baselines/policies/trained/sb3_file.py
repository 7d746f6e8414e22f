"""A standard Stable-Baselines3 model, rebuilt in NumPy from its .zip without unpickling."""

import base64
import itertools
import json
import math
import os
import pickletools
import re
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.policies.base import Policy, layout_given_to
from d2d_baselines.policies.controller import CENTRAL, ControllerPolicy
from d2d_baselines.policies.rules import make_rule
from d2d_baselines.policies.trained.provenance import (
    MODEL_ROLES,
    Verdict,
    check_mark_fits,
    choose_role,
    describe_doubt,
    judge_observations,
    judge_states,
    learnt_scenario,
)
from d2d_baselines.policies.trained.torch_file import read_state_dict
from d2d_env import InputError, Scenario
from d2d_env.errors import suggest, warn
from d2d_env.game.layout import MAX_NEIGHBOURS, Layout
from d2d_env.game.mark import Mark
from d2d_env.game.scales import BOUND
from d2d_env.game.spaces import state_space
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.plugins import moved_files
from d2d_env.inputs.text import check_file
from d2d_env.inputs.unpacking import TEXT_ALLOWANCE, check_archive, check_unpacked_size, read_member
from d2d_env.scenario.roles import roles_of

_ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "Tanh": np.tanh,
    "ReLU": lambda x: np.maximum(x, 0),
    "LeakyReLU": lambda x: np.maximum(x, 0.01 * x),
    "ELU": lambda x: np.where(x > 0, x, np.expm1(np.minimum(x, 0))),
}
# By the policy's module: the prefixes of its layers, its default activation, and if it squashes.
_FAMILIES = {
    "stable_baselines3.common.policies": (
        ("mlp_extractor.policy_net.", "action_net."),
        "Tanh",
        False,
    ),
    "stable_baselines3.sac.policies": (("actor.latent_pi.", "actor.mu."), "ReLU", True),
    "stable_baselines3.td3.policies": (("actor.mu.",), "ReLU", True),
}
_MOST_BYTES = 2_000_000_000
_HARMLESS_OPTIONS = {
    "net_arch",
    "activation_fn",
    "log_std_init",
    "ortho_init",
    "use_sde",
    "n_critics",
    "optimizer_class",
    "optimizer_kwargs",
    "share_features_extractor",
}
_WRAPPER = """If you trust the file, write mine.py and pass --policy mine.py:build

import d2d_train
from stable_baselines3 import PPO  # or the class that learnt it

def build(scenario):
    env = ...  # the one it learnt in, with its wrappers: VecNormalize.load(statistics, env)
    return d2d_train.as_policy(PPO.load({path!r}), scenario, env=env)"""


class Mlp(NamedTuple):
    layers: list[tuple[Array, Array]]  # Each one's weight and bias.
    activation: str
    squashes: bool

    @property
    def n_inputs(self) -> int:
        return self.layers[0][0].shape[1]

    @property
    def n_outputs(self) -> int:
        return len(self.layers[-1][1])

    def __call__(self, hidden: Array) -> Array:
        for weight, bias in self.layers[:-1]:
            hidden = _ACTIVATIONS[self.activation](hidden @ weight.T + bias)
        outputs = hidden @ self.layers[-1][0].T + self.layers[-1][1]
        return np.tanh(outputs) if self.squashes else np.clip(outputs, -1, 1)


class Sb3Policy(Policy):
    """The model plays `role`, and `dinkelbach` the rest."""

    def __init__(self, scenario: Scenario, role: str, neighbours: int, network: Mlp) -> None:
        super().__init__(scenario)
        self._role, self.neighbours, self._network = role, neighbours, network
        self._others = make_rule("dinkelbach", scenario, None)

    def act(self, role: str, observations: Array) -> Array:
        given = layout_given_to(self, role, observations)
        if self._role not in (role, "all"):
            return self._others.act(role, given.convert(observations, given.having(0, 0)))
        learnt = Layout.of(self.scenario, self._role.replace("all", "pair"), self.neighbours)
        return self._network(given.convert(observations, learnt))[..., : given.n_channels]


class Sb3Controller(ControllerPolicy):
    def __init__(self, scenario: Scenario, network: Mlp) -> None:
        super().__init__(scenario)
        self._network = network

    def act(self, states: Array) -> Array:
        return self._network(states)


def sb3_archive(source: Any) -> tuple[Path, str | None] | None:
    """The file and the role in `model.zip` or `model.zip:role`."""
    if match := re.fullmatch(r"(.+\.zip)(?::(\w+))?", os.fspath(source)):
        return moved_files.get(match[1], Path(match[1])), match[2]
    return None


def _last_observations(data: dict[str, Any], size: int) -> Array | None:
    """The array inside that pickle, which is read but never run."""
    if not (stored := data.get("_last_obs")):
        return None
    parts = [part for _, part, _ in pickletools.genops(base64.b64decode(stored[":serialized:"]))]
    content = max((part for part in parts if isinstance(part, bytes | bytearray)), key=len)
    return np.frombuffer(content, np.float64 if "f8" in parts else np.float32).reshape(-1, size)


def _check_standard(data: dict[str, Any], weights: Mapping[str, Array], mark: Mark | None) -> None:
    if data["policy_class"]["__module__"] not in _FAMILIES:
        raise ValueError("it is no plain MlpPolicy of PPO, A2C, SAC, TD3 or DDPG")
    if data.get("use_sde"):
        raise ValueError("it learnt with use_sde=True, which changes its last layers")
    options = {name for name in data["policy_kwargs"] if not name.startswith(":")}
    if odd := options - _HARMLESS_OPTIONS:
        raise ValueError(f"it has the policy options {', '.join(sorted(odd))}")
    if any("features_extractor" in name for name in weights):
        raise ValueError("it has a features extractor of its own")
    if mark and mark.n_observed:
        raise ValueError("it learnt with observe=, and that function is not in the file")
    for name, bound in (("observation_space", BOUND), ("action_space", 1.0)):
        ends = [{*data[name].get(end, "").strip("[]").split()} - {"..."} for end in ("low", "high")]
        is_marked = name == "observation_space" and mark
        if not is_marked and ends != [{f"{-bound:g}."}, {f"{bound:g}."}]:  # As NumPy prints them.
            raise ValueError(f"a wrapper changed its {name.replace('_', ' ')}")


def _network(data: dict[str, Any], weights: Mapping[str, Array]) -> Mlp:
    prefixes, activation, squashes = _FAMILIES[data["policy_class"]["__module__"]]
    if named := data["policy_kwargs"].get("activation_fn"):
        activation = named.removeprefix("<class 'torch.nn.modules.activation.").removesuffix("'>")
    if activation not in _ACTIVATIONS:
        raise ValueError(f"its activation is {activation}")
    layers = [
        (weights[name], weights[name.removesuffix("weight") + "bias"])
        for prefix in prefixes
        for name in weights
        if name.startswith(prefix) and name.endswith("weight")
    ]
    if any(a[0].shape[0] != b[0].shape[1] for a, b in itertools.pairwise(layers)):
        raise ValueError("its layers do not form a chain")
    return Mlp(layers, activation, squashes)


def _assumed(scenario: Scenario, network: Mlp, role: str | None) -> tuple[str, int]:
    """The role and the number of neighbours of a model that has no mark, by its sizes."""
    fitting = {}
    for name, neighbours in itertools.product(
        [*roles_of(scenario), "all"], range(MAX_NEIGHBOURS + 1)
    ):
        layout = Layout.of(scenario, name.replace("all", "pair"), neighbours)
        if (layout.size, layout.n_channels) == (network.n_inputs, network.n_outputs):
            fitting[name] = neighbours
    of_controller = (*state_space(scenario).shape, math.prod(scenario.powers_shape))
    if of_controller == (network.n_inputs, network.n_outputs):
        fitting[CENTRAL] = 0
    if role not in (None, *fitting) or not fitting:
        raise ValueError(
            f"its {network.n_inputs} inputs and {network.n_outputs} outputs fit no "
            f"{role or 'role'} of this scenario: is it for another, or did it stack frames?"
        )
    chosen = role or next(iter(fitting))
    return chosen, fitting[chosen]


def _rebuild(path: Path, role: str | None, scenario: Scenario) -> Sb3Policy | Sb3Controller:
    with zipfile.ZipFile(path) as archive:
        check_archive(path, archive)
        check_unpacked_size(path, archive.getinfo("data").file_size, TEXT_ALLOWANCE)
        data = json.loads(read_member(archive, "data"))
        weights = read_state_dict(path, read_member(archive, "policy.pth"))
    mark = Mark.find(data["observation_space"])
    _check_standard(data, weights, mark)
    network = _network(data, weights)
    last = _last_observations(data, network.n_inputs)
    if mark:
        role, neighbours = choose_role(str(path), mark, last, role), mark.neighbours
        check_mark_fits(str(path), mark, scenario, role)
    else:
        role, neighbours = _assumed(scenario, network, role)

    if role == CENTRAL:
        size = state_space(scenario).shape[0]
        verdict = judge_states(last, scenario, size)
    else:
        layout = Layout.of(scenario, role.replace("all", "pair"), neighbours)
        scenarios = [scenario, learnt_scenario(mark)] if mark else [scenario]
        size, verdict = layout.size, judge_observations(last, layout, scenarios)
    if size != network.n_inputs:
        raise ValueError(f"it takes {network.n_inputs} numbers, and its space has {size}")
    if verdict is Verdict.NOT_OURS:
        raise ValueError(describe_doubt(verdict))
    if verdict is not Verdict.OURS and data.get("num_timesteps"):
        warn(f"{path} is assumed to take our observations as they are: {describe_doubt(verdict)}.")
    if not mark:
        rest = "" if role in ("all", CENTRAL) else ", and dinkelbach plays any other"
        warn(
            f"{path} does not say what it learnt on. By its sizes, it is assumed to play the role "
            f"{role!r} of the task {scenario.task!r} with neighbours={neighbours}{rest}. For "
            f"another role, write {path}:ROLE."
        )
    if role == CENTRAL:
        return Sb3Controller(scenario, network)
    return Sb3Policy(scenario, role, neighbours, network)


def load_sb3_policy(path: Path, role: str | None, scenario: Scenario) -> Sb3Policy | Sb3Controller:
    check_file(path, _MOST_BYTES)
    if role not in (None, *MODEL_ROLES):
        raise InputError(f"{path}:{role} names no role. {suggest(role, MODEL_ROLES)}")
    try:
        return _rebuild(path, role, scenario)
    except (InputError, Warning):
        raise
    except Exception as error:  # A damaged or foreign file can fail at any step.
        is_known = isinstance(error, ValueError)
        reason = error if is_known else f"it is no Stable-Baselines3 model ({error!r})"
        raise InputError(
            f"{path} cannot be rebuilt without running code from it: {reason}. "
            f"{_WRAPPER.format(path=str(path))}"
        ) from error
