"""A plain MLP from another library, in NumPy, and the options that it learnt under."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from d2d_baselines.policies.other_version import after_steps, from_the_start, on_own_channels
from d2d_baselines.policies.trained.caps import (
    as_under_cap,
    has_another_cap,
    only_cap_w,
    under_true_cap,
)
from d2d_env import InputError, Scenario
from d2d_env.errors import check_count
from d2d_env.game import version_1
from d2d_env.game.action_options import ActionOptions
from d2d_env.game.layout import Layout
from d2d_env.game.observation_options import ObservationOptions
from d2d_env.game.scales import from_log_scale, to_log_scale
from d2d_env.game.task import task_named
from d2d_env.game.versions import version_numbered
from d2d_env.inputs.arrays import Array

ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "Tanh": np.tanh,
    "ReLU": lambda x: np.maximum(x, 0),
    "LeakyReLU": lambda x: np.maximum(x, 0.01 * x),
    "ELU": lambda x: np.where(x > 0, x, np.expm1(np.minimum(x, 0))),
}
ENDINGS: dict[str, Callable[[Array], Array]] = {
    "clip": lambda outputs: np.clip(outputs, -1, 1),
    "tanh": np.tanh,
    "argmax": lambda outputs: outputs.argmax(axis=-1),
}
Ending = Literal["clip", "tanh", "argmax"]
_NO_SPREAD = 1e-3  # On the log scale: a twentieth of a dB.
_UES_PER_BLOCK = 1024  # So that the layers stay in the processor's cache.


class Normalising(NamedTuple):
    mean: Array
    deviation: Array
    most: float | None  # What is clipped to, either way.

    def __call__(self, observations: Array) -> Array:
        scaled = (observations - self.mean) / self.deviation
        return (np.clip(scaled, -self.most, self.most) if self.most else scaled).astype(np.float32)


@dataclass(frozen=True)
class Mlp:
    layers: list[tuple[Array, Array]]  # Each one's weight and bias.
    activation: str
    ending: Ending
    normalising: Normalising | None = None

    def __post_init__(self) -> None:
        if self.activation not in ACTIVATIONS or self.ending not in ENDINGS:
            raise ValueError(f"its activation is {self.activation}, and it ends in {self.ending}")
        sizes = [(weight.shape, bias.shape) for weight, bias in self.layers]
        is_chain = all(len(weight) == 2 and weight[:1] == bias for weight, bias in sizes)
        if not (
            sizes and is_chain and all(a[0][0] == b[0][1] for a, b in itertools.pairwise(sizes))
        ):
            raise ValueError("its layers do not form a chain")
        if not all(np.isfinite(array).all() for layer in self.layers for array in layer):
            raise ValueError("some of its weights are not finite")

    @property
    def n_inputs(self) -> int:
        return self.layers[0][0].shape[1]

    def __call__(self, observations: Array) -> Array:
        hidden = self.normalising(observations) if self.normalising else observations
        for weight, bias in self.layers[:-1]:
            hidden = ACTIVATIONS[self.activation](hidden @ weight.T + bias)
        weight, bias = self.layers[-1]
        return ENDINGS[self.ending](hidden @ weight.T + bias)


def in_blocks(act: Callable[[Array], Array], observations: Array) -> Array:
    rows = observations.reshape(-1, observations.shape[-1])
    blocks = np.split(rows, range(_UES_PER_BLOCK, len(rows), _UES_PER_BLOCK))
    actions = np.concatenate([act(block) for block in blocks])
    return actions.reshape(observations.shape[:-1] + actions.shape[1:])


def as_played(chosen: Array, options: ActionOptions, layout: Layout, observations: Array) -> Array:
    """What an environment with these options would make of that choice.

    For UEs that play in an environment without them: beside learners, or in a user's own loop.
    """
    seen = layout.split(observations)
    if options.levels is not None:
        cap_w = from_log_scale(seen["max_power_w"])
        chosen = options.from_choices(chosen, layout.n_channels, cap_w)
    guard = options.make_guard(task_named(layout.task).guard)
    return guard(seen, chosen) if guard else chosen


@dataclass(frozen=True)
class PlainNetwork:
    """One role's player. `n_channels` is its spaces', to which cellular UEs may be padded."""

    mlp: Mlp
    task: str
    n_channels: int
    neighbours: int
    options: ActionOptions
    cap_w: float | None = None  # If it learnt under one cap alone. It then acts in watts.
    version: int = 0  # Of the environment in which it learnt.

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Its entry in a policy's folder, and its arrays."""
        mlp = self.mlp
        arrays: dict[str, Array] = {}
        for number, (weight, bias) in enumerate(mlp.layers):
            arrays |= {f"{number}.weight": weight, f"{number}.bias": bias}
        described: dict[str, Any] = {
            "n_layers": len(mlp.layers),
            "activation": mlp.activation,
            "ending": mlp.ending,
        }
        if mlp.normalising:
            arrays |= {"mean": mlp.normalising.mean, "deviation": mlp.normalising.deviation}
            described["most_normalised"] = mlp.normalising.most
        entry = {
            name: getattr(self, name)
            for name in ("task", "n_channels", "neighbours", "cap_w", "version")
        }
        return {"mlp": described, **entry, **vars(self.options)}, arrays

    @classmethod
    def from_stored(cls, entry: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        described, normalising = entry["mlp"], None
        layers = [
            (arrays[f"{n}.weight"], arrays[f"{n}.bias"]) for n in range(described["n_layers"])
        ]
        if "mean" in arrays:
            normalising = Normalising(
                arrays["mean"], arrays["deviation"], described["most_normalised"]
            )
        return cls(
            Mlp(layers, described["activation"], described["ending"], normalising),
            task=task_named(entry["task"]).name,
            n_channels=check_count("n_channels", entry["n_channels"]),
            neighbours=ObservationOptions(entry["neighbours"]).neighbours,
            options=ActionOptions(entry["guard"], entry["levels"]),
            cap_w=entry["cap_w"],
            version=version_numbered(entry["version"]).number,
        )

    def _may_have_met_only(self, cap_w: float) -> bool:
        """Return False if the statistics of its normalising show that it met another cap."""
        if self.mlp.normalising is None:
            return True
        layout = self._learnt_layout(1.0)
        mean, deviation = (layout.split(each)["max_power_w"] for each in self.mlp.normalising[:2])
        return bool(max(deviation, abs(mean - to_log_scale(np.array(cap_w)))) < _NO_SPREAD)

    def having_learnt_in(self, scenarios: Iterable[Scenario], role: str) -> Self:
        """Return it with the role's cap, if that was the same in all these scenarios."""
        cap_w = only_cap_w(scenarios, role)
        return replace(self, cap_w=cap_w) if cap_w and self._may_have_met_only(cap_w) else self

    def check_fits(self, scenario: Scenario, role: str) -> None:
        n_channels = Layout.of(scenario, role).n_channels
        fits_channels = n_channels == self.n_channels or role != "pair"
        if not fits_channels or self._learnt_layout(1.0).size != self.mlp.n_inputs:
            raise InputError(
                f"This network takes {self.mlp.n_inputs} numbers of {self.n_channels} channels, "
                f"which no {role} observes here. Score it with the channels and fields that it "
                "learnt on."
            )

    def choose(self, role: str, layout: Layout, observations: Array, is_first_step: Array) -> Array:
        """Return its action under the cap that it learnt with, or with `levels` a whole number."""
        learnt = self._learnt_layout(layout.noise_power_w)
        if self.version:
            observations = from_the_start(layout, observations, is_first_step)
            inputs = version_1.from_version_0(layout, learnt, role, observations)
        else:
            inputs = layout.convert(observations, learnt)
        outputs = in_blocks(self.mlp, inputs)
        if self.options.levels is not None:
            return on_own_channels(outputs, layout.n_channels, self.options.levels)
        if self.version:
            return after_steps(layout.split(observations)["last_power_w"], outputs)
        return outputs[..., : layout.n_channels]

    def act(self, role: str, layout: Layout, observations: Array, is_first_step: Array) -> Array:
        """Return the final actions. Under another cap, they send the watts that it learnt."""
        seen = layout.split(observations)
        if not (self.cap_w and has_another_cap(seen, self.cap_w)):
            chosen = self.choose(role, layout, observations, is_first_step)
            return as_played(chosen, self.options, layout, observations)
        shown = observations.copy()
        for key, values in as_under_cap(seen, self.cap_w).items():
            layout.split(shown)[key][...] = values
        chosen = self.choose(role, layout, shown, is_first_step)
        unguarded = as_played(chosen, replace(self.options, guard=False), layout, shown)
        actions = under_true_cap(layout.task, seen, unguarded, self.cap_w)
        return as_played(actions, replace(self.options, levels=None), layout, observations)

    def _learnt_layout(self, noise_power_w: float) -> Layout:
        layout = Layout(self.task, noise_power_w, self.n_channels, self.neighbours)
        return layout.in_version(self.version, self.n_channels)
