"""`PlainNetwork`: a multilayer perceptron (MLP) from another library, played in NumPy.

`Mlp` is the bare network. `PlainNetwork` adds the options of the environment that it learnt in.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from d2d_baselines.policies.trained.caps import (
    actions_under_true_cap,
    common_cap_w,
    fields_under_learnt_cap,
    has_another_cap,
)
from d2d_baselines.policies.version_1_steps import (
    actions_after_steps,
    unpadded_choices,
    with_start_power,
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
# An ending turns the last layer's outputs into an action.
ENDINGS: dict[str, Callable[[Array], Array]] = {
    "clip": lambda outputs: np.clip(outputs, -1, 1),
    "tanh": np.tanh,
    "argmax": lambda outputs: outputs.argmax(axis=-1),
}
Ending = Literal["clip", "tanh", "argmax"]

_SAME_CAP_TOLERANCE = 1e-3  # In the observations' log units. It equals a twentieth of a dB.
_UES_PER_BLOCK = 1024  # The activations for this many UEs fit in the processor's cache.


class ObservationNormaliser(NamedTuple):
    """The statistics by which a network's observations were normalised in training."""

    mean: Array
    deviation: Array
    clip_limit: float | None  # Normalised values are clipped to plus or minus this.

    def __call__(self, observations: Array) -> Array:
        normalised = (observations - self.mean) / self.deviation
        if self.clip_limit:
            normalised = np.clip(normalised, -self.clip_limit, self.clip_limit)
        return normalised.astype(np.float32)


@dataclass(frozen=True)
class Mlp:
    """A multilayer perceptron from an observation to an action."""

    layers: list[tuple[Array, Array]]  # Each layer's weight (outputs, inputs) and bias (outputs,).
    activation: str
    ending: Ending
    normaliser: ObservationNormaliser | None = None

    def __post_init__(self) -> None:
        if self.activation not in ACTIVATIONS or self.ending not in ENDINGS:
            raise ValueError(f"its activation is {self.activation}, and it ends in {self.ending}")
        if not self._layers_form_a_chain():
            raise ValueError("its layers do not form a chain")
        if not all(np.isfinite(array).all() for layer in self.layers for array in layer):
            raise ValueError("some of its weights are not finite")

    def _layers_form_a_chain(self) -> bool:
        """Return whether there is at least one layer, and consecutive layers' shapes match."""
        if not self.layers:
            return False
        for weight, bias in self.layers:
            if weight.ndim != 2 or bias.shape != weight.shape[:1]:
                return False
        weights = [weight for weight, _ in self.layers]
        return all(
            earlier.shape[0] == later.shape[1] for earlier, later in itertools.pairwise(weights)
        )

    @property
    def n_inputs(self) -> int:
        first_weight, _ = self.layers[0]
        return first_weight.shape[1]

    def __call__(self, observations: Array) -> Array:
        hidden = self.normaliser(observations) if self.normaliser else observations
        for weight, bias in self.layers[:-1]:
            hidden = ACTIVATIONS[self.activation](hidden @ weight.T + bias)
        last_weight, last_bias = self.layers[-1]
        return ENDINGS[self.ending](hidden @ last_weight.T + last_bias)


def act_in_blocks(act: Callable[[Array], Array], observations: Array) -> Array:
    """Return `act(observations)`, computed for one block of UEs at a time, which is quicker."""
    rows = observations.reshape(-1, observations.shape[-1])
    block_starts = range(_UES_PER_BLOCK, len(rows), _UES_PER_BLOCK)
    actions = np.concatenate([act(block) for block in np.split(rows, block_starts)])
    return actions.reshape(observations.shape[:-1] + actions.shape[1:])


def apply_action_options(
    chosen: Array, options: ActionOptions, layout: Layout, observations: Array
) -> Array:
    """Return the actions in [-1, 1] that an environment with these options would play.

    This is needed when the environment does not apply the policy's `levels` or guard: when the
    policy plays as `others`, or in a user's own loop.
    """
    fields = layout.split(observations)
    if options.levels is None:
        actions = chosen
    else:
        cap_w = from_log_scale(fields["max_power_w"])
        actions = options.from_choices(chosen, layout.n_channels, cap_w)

    guard = options.make_guard(task_named(layout.task).guard)
    return guard(fields, actions) if guard else actions


@dataclass(frozen=True)
class PlainNetwork:
    """An MLP that plays one role, with the options of the environment that it learnt in.

    Attributes:
        mlp: The network.
        task: The name of the task that it learnt.
        n_channels: The number of channels in its observations and actions, including any padding.
        neighbours: How many neighbours' reports it reads on each channel.
        options: The guard and the levels that it learnt with.
        cap_w: The cap in training, or None if caps varied. See caps.py.
        version: The version of the environment that it learnt in.
    """

    mlp: Mlp
    task: str
    n_channels: int
    neighbours: int
    options: ActionOptions
    cap_w: float | None = None
    version: int = 0

    def act(self, role: str, layout: Layout, observations: Array, is_first_step: Array) -> Array:
        """Return version 0's final actions, after any levels and guard."""
        if self.cap_w and has_another_cap(layout.split(observations), self.cap_w):
            return self._act_in_watts(role, layout, observations, is_first_step, self.cap_w)
        chosen = self.choose(role, layout, observations, is_first_step)
        return apply_action_options(chosen, self.options, layout, observations)

    def _act_in_watts(
        self,
        role: str,
        layout: Layout,
        observations: Array,
        is_first_step: Array,
        learnt_cap_w: float,
    ) -> Array:
        """Choose powers under the learnt cap, and return final actions that send the same watts."""
        fields = layout.split(observations)
        learnt_cap_observations = observations.copy()
        for key, values in fields_under_learnt_cap(fields, learnt_cap_w).items():
            layout.split(learnt_cap_observations)[key][...] = values
        chosen = self.choose(role, layout, learnt_cap_observations, is_first_step)

        # The levels are applied under the learnt cap, and the guard under the true cap.
        level_options = replace(self.options, guard=False)
        guard_options = replace(self.options, levels=None)
        unguarded = apply_action_options(chosen, level_options, layout, learnt_cap_observations)
        actions = actions_under_true_cap(layout.task, fields, unguarded, learnt_cap_w)
        return apply_action_options(actions, guard_options, layout, observations)

    def choose(self, role: str, layout: Layout, observations: Array, is_first_step: Array) -> Array:
        """Return unguarded version 0 actions or, with `levels`, one integer for each UE."""
        learnt_layout = self._learnt_layout(layout.noise_power_w)
        if self.version:
            observations = with_start_power(layout, observations, is_first_step)
            inputs = version_1.from_version_0(layout, learnt_layout, role, observations)
        else:
            inputs = layout.convert(observations, learnt_layout)

        outputs = act_in_blocks(self.mlp, inputs)
        if self.options.levels is not None:
            return unpadded_choices(outputs, layout.n_channels, self.options.levels)
        if self.version:
            last_actions = layout.split(observations)["last_power_w"]
            return actions_after_steps(last_actions, outputs)
        return outputs[..., : layout.n_channels]

    def _learnt_layout(self, noise_power_w: float = 1.0) -> Layout:
        """Return the layout of the network's inputs. The noise matters only for decoding."""
        layout = Layout(self.task, noise_power_w, self.n_channels, self.neighbours)
        return layout.in_version(self.version, self.n_channels)

    def check_fits(self, scenario: Scenario, role: str) -> None:
        """Raise unless the role's observations in this scenario can be the network's inputs."""
        n_channels = Layout.of(scenario, role).n_channels
        # A cellular UE's one channel can be padded to any number.
        fits_channels = n_channels == self.n_channels or role != "pair"
        if not fits_channels or self._learnt_layout().size != self.mlp.n_inputs:
            raise InputError(
                f"This network takes {self.mlp.n_inputs} numbers of {self.n_channels} channels, "
                f"which no {role} observes here. Score it with the channels and fields that it "
                "learnt on."
            )

    def with_learnt_cap(self, scenarios: Iterable[Scenario], role: str) -> Self:
        """Return the network with `cap_w` set, if the role had one cap in all these scenarios."""
        cap_w = common_cap_w(scenarios, role)
        if cap_w and not self._normaliser_saw_another_cap(cap_w):
            return replace(self, cap_w=cap_w)
        return self

    def _normaliser_saw_another_cap(self, cap_w: float) -> bool:
        """Return whether the normaliser's statistics show a cap other than `cap_w` in training."""
        normaliser = self.mlp.normaliser
        if normaliser is None:
            return False
        layout = self._learnt_layout()
        mean = layout.split(normaliser.mean)["max_power_w"]
        deviation = layout.split(normaliser.deviation)["max_power_w"]
        offset = abs(mean - to_log_scale(np.array(cap_w)))
        is_same_cap = max(deviation, offset) < _SAME_CAP_TOLERANCE
        return not is_same_cap

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Return the network's entry in a policy's description, and its arrays by name."""
        mlp = self.mlp
        mlp_entry: dict[str, Any] = {
            "n_layers": len(mlp.layers),
            "activation": mlp.activation,
            "ending": mlp.ending,
        }
        arrays = {}
        for number, (weight, bias) in enumerate(mlp.layers):
            arrays[f"{number}.weight"] = weight
            arrays[f"{number}.bias"] = bias
        if mlp.normaliser:
            arrays["mean"] = mlp.normaliser.mean
            arrays["deviation"] = mlp.normaliser.deviation
            mlp_entry["most_normalised"] = mlp.normaliser.clip_limit

        entry = {
            "mlp": mlp_entry,
            "task": self.task,
            "n_channels": self.n_channels,
            "neighbours": self.neighbours,
            "cap_w": self.cap_w,
            "version": self.version,
            **vars(self.options),
        }
        return entry, arrays

    @classmethod
    def from_stored(cls, entry: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        """Rebuild a network from the entry and arrays that `stored` returned, and check them."""
        mlp_entry = entry["mlp"]
        layers = [
            (arrays[f"{number}.weight"], arrays[f"{number}.bias"])
            for number in range(mlp_entry["n_layers"])
        ]
        normaliser = None
        if "mean" in arrays:
            normaliser = ObservationNormaliser(
                arrays["mean"], arrays["deviation"], mlp_entry["most_normalised"]
            )
        return cls(
            Mlp(layers, mlp_entry["activation"], mlp_entry["ending"], normaliser),
            task=task_named(entry["task"]).name,
            n_channels=check_count("n_channels", entry["n_channels"]),
            neighbours=ObservationOptions(entry["neighbours"]).neighbours,
            options=ActionOptions(entry["guard"], entry["levels"]),
            cap_w=entry["cap_w"],
            version=version_numbered(entry["version"]).number,
        )
