"""A standard Stable-Baselines3 model, rebuilt in NumPy from its .zip without unpickling."""

import base64
import itertools
import json
import os
import pickletools
import re
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from d2d_baselines.policies.adapters import trimmed
from d2d_baselines.policies.base import Policy, layout_given_to
from d2d_baselines.policies.rules import make_rule
from d2d_baselines.policies.trained.torch_file import read_member, read_state_dict
from d2d_env import InputError, Scenario
from d2d_env.errors import warn
from d2d_env.game.layout import MAX_NEIGHBOURS, Layout
from d2d_env.game.observation_options import ObservationOptions
from d2d_env.game.scales import BOUND
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.plugins import moved_files
from d2d_env.inputs.text import check_file
from d2d_env.scenario.roles import role_shape, roles_of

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
    env = ...  # the environment it learnt in, with its wrappers and their saved statistics
    return d2d_train.as_policy(PPO.load({path!r}, env), scenario)"""


class Sb3Policy(Policy):
    """The model plays `role`, and `dinkelbach` the rest."""

    def __init__(
        self,
        scenario: Scenario,
        role: str,
        neighbours: int,
        layers: list[tuple[Array, Array]],
        activation: str,
        squashes: bool,
    ) -> None:
        super().__init__(scenario)
        self._role, self.neighbours, self._layers = role, neighbours, layers
        self._activation, self._squashes = activation, squashes
        self._others = make_rule("dinkelbach", scenario, None)

    def act(self, role: str, observations: Array) -> Array:
        if self._role not in (role, "all"):
            given = layout_given_to(self, role, observations)
            return self._others.act(role, trimmed(observations, given, ObservationOptions()))
        learnt = Layout.of(self.scenario, self._role.replace("all", "pair"), self.neighbours)
        hidden = layout_given_to(self, role, observations).convert(observations, learnt)
        for weight, bias in self._layers[:-1]:
            hidden = _ACTIVATIONS[self._activation](hidden @ weight.T + bias)
        outputs = (hidden @ self._layers[-1][0].T + self._layers[-1][1])[
            ..., : role_shape(self.scenario, role)[1]
        ]
        return np.tanh(outputs) if self._squashes else np.clip(outputs, -1, 1)


def sb3_archive(source: Any) -> tuple[Path, str | None] | None:
    """The file and the role in `model.zip` or `model.zip:role`."""
    if match := re.fullmatch(r"(.+\.zip)(?::(\w+))?", os.fspath(source)):
        return moved_files.get(match[1], Path(match[1])), match[2]
    return None


def _share_a_value(seen: str, raw: str) -> bool:
    """Whether two pickled batches of observations agree somewhere, as unscaled caps do."""

    def numbers(text: str) -> Array:
        parts = (
            part
            for _, part, _ in pickletools.genops(base64.b64decode(text))
            if isinstance(part, bytes | bytearray)
        )
        return np.frombuffer(max(parts, key=len), np.float32)

    first, second = numbers(seen), numbers(raw)
    return first.shape == second.shape and bool(((first == second) & (first != 0)).any())


def _check_standard(data: dict[str, Any], weights: Mapping[str, Array]) -> None:
    if data["policy_class"]["__module__"] not in _FAMILIES or data.get("use_sde"):
        raise ValueError("it is no plain MlpPolicy of PPO, A2C, SAC, TD3 or DDPG")
    if (
        odd := {name for name in data["policy_kwargs"] if not name.startswith(":")}
        - _HARMLESS_OPTIONS
    ):
        raise ValueError(f"it has the policy options {', '.join(sorted(odd))}")
    if any("features_extractor" in name for name in weights):
        raise ValueError("it has a features extractor of its own")
    # A model may keep an unscaled observation beside its last one, which then shows any scaling.
    raw, seen = (
        (data.get(name) or {}).get(":serialized:", "")
        for name in ("_last_original_obs", "_last_obs")
    )
    if raw and raw != seen and not _share_a_value(seen, raw):
        raise ValueError("it learnt under VecNormalize, whose statistics are not in the file")
    for name, bound in (("observation_space", BOUND), ("action_space", 1.0)):
        ends = [{*data[name].get(end, "").strip("[]").split()} - {"..."} for end in ("low", "high")]
        if ends != [{f"{-bound:g}."}, {f"{bound:g}."}]:  # As NumPy prints them.
            cause = "a wrapper or observe=" if name == "observation_space" else "a wrapper"
            raise ValueError(f"{cause} changed its {name.replace('_', ' ')}")


def _role_for(
    path: Path, scenario: Scenario, n_inputs: int, n_outputs: int, role: str | None
) -> tuple[str, int]:
    """The role and the number of neighbours that give these sizes."""
    roles = roles_of(scenario)
    if len(roles) > 1:
        roles.append("all")
    fitting = {}
    for name, neighbours in itertools.product(roles, range(MAX_NEIGHBOURS + 1)):
        layout = Layout.of(scenario, name.replace("all", "pair"), neighbours)
        if (layout.size, layout.n_channels) == (n_inputs, n_outputs):
            fitting[name] = neighbours
    if role not in (None, *fitting) or not fitting:
        raise ValueError(
            f"its {n_inputs} inputs and {n_outputs} outputs fit no {role or 'role'} of this "
            "scenario: is it for another, or did it stack frames?"
        )
    chosen = role or next(iter(fitting))
    if role is None and len(fitting) > 1:
        others = " or ".join(f"{path}:{name}" for name in list(fitting)[1:])
        warn(
            f"{path} plays the {chosen} role, and dinkelbach the rest. Write {path}:{chosen} to "
            f"confirm that, or {others}."
        )
    return chosen, fitting[chosen]


def load_sb3_policy(path: Path, role: str | None, scenario: Scenario) -> Sb3Policy:
    check_file(path, 2_000_000_000)
    try:
        with zipfile.ZipFile(path) as archive:
            data, weights = (
                json.loads(read_member(archive, "data")),
                read_state_dict(read_member(archive, "policy.pth")),
            )
        _check_standard(data, weights)
        prefixes, activation, squashes = _FAMILIES[data["policy_class"]["__module__"]]
        if named := data["policy_kwargs"].get("activation_fn"):
            activation = named.removeprefix("<class 'torch.nn.modules.activation.").removesuffix(
                "'>"
            )
        if activation not in _ACTIVATIONS:
            raise ValueError(f"its activation is {activation}")
        names = [
            name
            for prefix in prefixes
            for name in weights
            if name.startswith(prefix) and name.endswith("weight")
        ]
        layers = [(weights[name], weights[name.removesuffix("weight") + "bias"]) for name in names]
        if any(a[0].shape[0] != b[0].shape[1] for a, b in itertools.pairwise(layers)):
            raise ValueError("its layers do not form a chain")
        found = _role_for(path, scenario, layers[0][0].shape[1], len(layers[-1][1]), role)
    except Exception as error:  # A damaged or foreign file can fail at any of these steps.
        reason = (
            error
            if isinstance(error, ValueError)
            else f"it is no Stable-Baselines3 model ({error!r})"
        )
        raise InputError(
            f"{path} cannot be rebuilt without running code from it: {reason}. "
            f"{_WRAPPER.format(path=str(path))}"
        ) from error
    return Sb3Policy(scenario, *found, layers, activation, squashes)
