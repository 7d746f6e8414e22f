"""A standard Stable-Baselines3 model, rebuilt in NumPy from its .zip without unpickling."""

import base64
import itertools
import json
import math
import pickletools
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from d2d_baselines.policies.controller import CENTRAL, ControllerPolicy
from d2d_baselines.policies.trained.mlp import Ending, Mlp, PlainNetwork
from d2d_baselines.policies.trained.network import FixedRule, RolePlayer, TrainedPolicy
from d2d_baselines.policies.trained.training_distribution import TrainingDistribution
from d2d_baselines.sb3.predictor import UNTRAINED
from d2d_baselines.sb3.provenance import (
    MODEL_ROLES,
    Verdict,
    check_metadata_fits,
    choose_role,
    describe_doubt,
    distribution_of,
    learnt_layout,
    learnt_scenario,
    verdict_on_observations,
    verdict_on_states,
)
from d2d_baselines.sb3.torch_file import read_state_dict
from d2d_env import InputError, Scenario
from d2d_env.envs.central import controller_action_space
from d2d_env.errors import suggest, warn
from d2d_env.game.action_options import PLAIN_ACTIONS, ActionOptions
from d2d_env.game.layout import MAX_NEIGHBOURS, Layout
from d2d_env.game.scales import BOUND
from d2d_env.game.spaces import SpaceMetadata, state_space
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.text import check_file
from d2d_env.inputs.unpacking import TEXT_ALLOWANCE, check_archive, check_unpacked_size, read_member
from d2d_env.scenario.roles import ROLES, roles_of

# By the policy's module: the prefixes of its layers, its default activation, and its ending.
FAMILIES: dict[str, tuple[tuple[str, ...], str, Ending]] = {
    "stable_baselines3.common.policies": (
        ("mlp_extractor.policy_net.", "action_net."),
        "Tanh",
        "clip",
    ),
    "stable_baselines3.sac.policies": (("actor.latent_pi.", "actor.mu."), "ReLU", "tanh"),
    "stable_baselines3.td3.policies": (("actor.mu.",), "ReLU", "tanh"),
    "stable_baselines3.dqn.policies": (("q_net.q_net.",), "ReLU", "argmax"),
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

from stable_baselines3 import PPO  # or the class that learnt it

def make_env(scenario):
    return ...  # the one it learnt in, with its wrappers: VecNormalize.load(statistics, env)

def build():
    model = PPO.load({path!r})
    model.make_env = make_env
    return model"""


class Sb3Controller(ControllerPolicy):
    def __init__(
        self,
        scenario: Scenario,
        options: ActionOptions,
        distribution: TrainingDistribution | None,
        network: Mlp,
    ) -> None:
        super().__init__(scenario, options, distribution)
        self._network, self._action_space = network, controller_action_space(scenario, options)

    def act(self, states: Array) -> Array:
        if self.levels is None:
            return self._network(states)
        by_ue = np.split(self._network.outputs(states), self._action_space.nvec.cumsum()[:-1], -1)
        return np.stack([logits.argmax(axis=-1) for logits in by_ue], axis=-1)


def _parts_of(stored: Mapping[str, Any]) -> list[Any]:
    """The names, numbers and bytes in a pickle, which is read but never run."""
    return [part for _, part, _ in pickletools.genops(base64.b64decode(stored[":serialized:"]))]


def _last_observations(data: dict[str, Any], size: int) -> Array | None:
    if not (stored := data.get("_last_obs")):
        return None
    parts = _parts_of(stored)
    content = max((part for part in parts if isinstance(part, bytes | bytearray)), key=len)
    return np.frombuffer(content, np.float64 if "f8" in parts else np.float32).reshape(-1, size)


def _numbers_of(space: Mapping[str, Any], name: str) -> Array:
    """An attribute of a stored space. Its text in the file follows NumPy's print options."""
    parts = _parts_of(space)
    later = parts[parts.index(name) :] if name in parts else []
    contents = (part for part in later if isinstance(part, bytes | bytearray) and len(part) > 1)
    return np.frombuffer(next(contents, b""), space["dtype"])


def rebuild_mlp(
    module: str,
    uses_sde: bool,
    policy_options: Mapping[str, Any],
    weights: Mapping[str, Array],
    is_discrete: bool,
) -> Mlp:
    """From the module of a model's policy class, its `policy_kwargs` and its state dict.

    A `ValueError` says why it is no plain MLP.
    """
    if module not in FAMILIES:
        raise ValueError("it is no plain MlpPolicy of PPO, A2C, SAC, TD3, DDPG or DQN")
    if uses_sde:
        raise ValueError("it learnt with use_sde=True, which changes its last layers")
    if odd := {name for name in policy_options if not name.startswith(":")} - _HARMLESS_OPTIONS:
        raise ValueError(f"it has the policy options {', '.join(sorted(odd))}")
    if any("features_extractor" in name for name in weights):
        raise ValueError("it has a features extractor of its own")
    prefixes, activation, ending = FAMILIES[module]
    if named := policy_options.get("activation_fn"):
        activation = (
            str(named).removeprefix("<class 'torch.nn.modules.activation.").removesuffix("'>")
        )
    layers = [
        (weights[name], weights[name.removesuffix("weight") + "bias"])
        for prefix in prefixes
        for name in weights
        if name.startswith(prefix) and name.endswith("weight")
    ]
    return Mlp(layers, activation, "argmax" if is_discrete else ending)


def _check_spaces(data: dict[str, Any], metadata: SpaceMetadata | None) -> None:
    if metadata and metadata.n_observed:
        raise ValueError("it learnt with observe=, and that function is not in the file")
    bounds = {} if metadata else {"observation_space": BOUND}
    if not (metadata and metadata.levels):
        bounds["action_space"] = 1.0
    elif not _has_choices_of(data["action_space"], metadata):
        raise ValueError("its actions are not the whole numbers that levels= gives")
    for name, bound in bounds.items():
        ends = [set(_numbers_of(data[name], end).tolist()) for end in ("low", "high")]
        if ends != [{-bound}, {bound}]:
            raise ValueError(f"a wrapper changed its {name.replace('_', ' ')}")


def _has_choices_of(space: Mapping[str, Any], metadata: SpaceMetadata) -> bool:
    options = metadata.action_options
    if metadata.role == CENTRAL:
        name, counts = "nvec", controller_action_space(learnt_scenario(metadata), options).nvec
    else:
        name, counts = "n", [options.space(metadata.n_channels).n]
    return (
        np.array_equal(_numbers_of(space, name), counts) and not _numbers_of(space, "start").any()
    )


def _assumed(scenario: Scenario, network: Mlp, role: str | None) -> tuple[str, int]:
    """The role and the number of neighbours of a model that has no metadata, by its sizes."""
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


def _rebuild(path: Path, role: str | None, scenario: Scenario) -> TrainedPolicy | Sb3Controller:
    with zipfile.ZipFile(path) as archive:
        check_archive(path, archive)
        check_unpacked_size(path, archive.getinfo("data").file_size, TEXT_ALLOWANCE)
        data = json.loads(read_member(archive, "data"))
        weights = read_state_dict(path, read_member(archive, "policy.pth"))
    metadata = SpaceMetadata.find(data["observation_space"])
    options = metadata.action_options if metadata else PLAIN_ACTIONS
    family, uses_sde = data["policy_class"]["__module__"], bool(data.get("use_sde"))
    network = rebuild_mlp(family, uses_sde, data["policy_kwargs"], weights, bool(options.levels))
    _check_spaces(data, metadata)
    last = _last_observations(data, network.n_inputs)
    if metadata:
        role, neighbours = choose_role(str(path), metadata, last, role), metadata.neighbours
        check_metadata_fits(str(path), metadata, scenario, role)
    else:
        role, neighbours = _assumed(scenario, network, role)

    if role == CENTRAL:
        size = state_space(scenario).shape[0]
        verdict = verdict_on_states(last, scenario, size)
    else:
        version = metadata.environment_version if metadata else 0
        layout = learnt_layout(scenario, role, neighbours, version)
        scenarios = [scenario, learnt_scenario(metadata)] if metadata else [scenario]
        size, verdict = layout.size, verdict_on_observations(last, layout, scenarios)
    if size != network.n_inputs:
        raise ValueError(f"it takes {network.n_inputs} numbers, and its space has {size}")
    if verdict is Verdict.NOT_OURS:
        raise ValueError(describe_doubt(verdict))
    if data.get("num_timesteps") == 0:
        warn(f"{path} {UNTRAINED}")
    elif verdict is not Verdict.OURS:
        warn(f"{path} is assumed to take our observations as they are: {describe_doubt(verdict)}.")
    if not metadata:
        rest = "" if role in ("all", CENTRAL) else ", and dinkelbach plays any other"
        warn(
            f"{path} does not say what it learnt on. By its sizes, it is assumed to play the role "
            f"{role!r} of the task {scenario.task!r} with neighbours={neighbours}{rest}. For "
            f"another role, write {path}:ROLE."
        )
    if role == CENTRAL:
        return Sb3Controller(scenario, options, distribution_of(metadata), network)
    player = PlainNetwork(
        network, scenario.task, layout.n_channels, neighbours, options, version=version
    )
    players: dict[str, RolePlayer] = {
        each: player if role in (each, "all") else FixedRule("dinkelbach") for each in ROLES
    }
    return TrainedPolicy(scenario, players, None, distribution_of(metadata))


def load_sb3_policy(
    path: Path, role: str | None, scenario: Scenario
) -> TrainedPolicy | Sb3Controller:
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
