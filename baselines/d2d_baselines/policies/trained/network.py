"""`Network`: the neural network of our PPO agents, in NumPy. docs/training.md describes it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from d2d_baselines.policies.trained.caps import (
    actions_under_true_cap,
    fields_under_learnt_cap,
    has_another_cap,
)
from d2d_baselines.policies.trained.features_and_head import FeaturesAndHead
from d2d_env.game.fields import Fields
from d2d_env.game.layout import Layout
from d2d_env.inputs.arrays import Array

N_MIXING_LAYERS = 2  # The number of hidden layers in which a UE's channels exchange information.


def weight_shapes(width: int, features_and_head: FeaturesAndHead) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array of a `Network`. A matrix is (outputs, inputs)."""
    n_outputs = features_and_head.n_outputs
    shapes: dict[str, tuple[int, ...]] = {
        "first.weight": (width, features_and_head.n_inputs),
        "first.bias": (width,),
        "last.weight": (n_outputs, width),
        "last.bias": (n_outputs,),
    }
    for layer in range(N_MIXING_LAYERS):
        shapes[f"own.{layer}.weight"] = (width, width)
        shapes[f"pooled.{layer}.weight"] = (width, width)
        shapes[f"own.{layer}.bias"] = (width,)
    return shapes


@dataclass(frozen=True)
class Network:
    """The network of our PPO agents, for one role.

    All channels share the weights. A mixing layer combines each channel's hidden vector with the
    mean hidden vector over the UE's channels.
    """

    weights: Mapping[str, Array]
    features_and_head: FeaturesAndHead
    cap_w: float | None = None  # The cap in training, or None if caps varied. See caps.py.

    @property
    def neighbours(self) -> int:
        return self.features_and_head.neighbours

    @property
    def task(self) -> str:
        return self.features_and_head.task

    def act(self, layout: Layout, observations: Array) -> Array:
        """Return the guarded actions (..., channels) for observations (..., size)."""
        fields = layout.split(observations)
        head = self.features_and_head
        if self.cap_w and has_another_cap(fields, self.cap_w):
            actions, is_awake = self._forward(fields | fields_under_learnt_cap(fields, self.cap_w))
            actions = actions_under_true_cap(self.task, fields, actions, self.cap_w)
            head = head.for_another_cap(fields, self.cap_w)
        else:
            actions, is_awake = self._forward(fields)
        return head.finish(fields, head.damped(fields, actions), is_awake)

    def _forward(self, fields: Fields) -> tuple[Array, Array]:
        """Return the network's raw actions, and whether each UE chooses to be awake."""
        weights = self.weights
        inputs = self.features_and_head.inputs(fields)
        n_channels, n_inputs = inputs.shape[-2:]
        width = len(weights["first.bias"])

        # `hidden` has one row for each channel of each UE.
        hidden = inputs.reshape(-1, n_inputs) @ weights["first.weight"].T
        hidden += weights["first.bias"]
        zeros = np.zeros_like(hidden)  # np.maximum is faster with an array than with a scalar.
        np.maximum(hidden, zeros, out=hidden)

        per_ue_shape = (-1, n_channels, width)
        for layer in range(N_MIXING_LAYERS):
            channel_mean = np.einsum("ukw->uw", hidden.reshape(per_ue_shape)) / n_channels
            pooled = channel_mean @ weights[f"pooled.{layer}.weight"].T
            shared_term = pooled + weights[f"own.{layer}.bias"]
            hidden = hidden @ weights[f"own.{layer}.weight"].T
            hidden.reshape(per_ue_shape)[...] += shared_term[:, None]
            np.maximum(hidden, zeros, out=hidden)

        outputs = hidden @ weights["last.weight"].T + weights["last.bias"]
        outputs = outputs.reshape(*inputs.shape[:-1], -1)
        actions = np.tanh(outputs[..., 0])
        is_awake = outputs[..., -1].sum(axis=-1) > 0  # Only a head that can sleep reads this.
        return actions, is_awake
