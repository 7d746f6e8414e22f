"""The agents' network in torch, for learning. `Network` in d2d_baselines is its NumPy version."""

from typing import Any

from torch import Tensor, nn

from d2d_baselines.policies.trained.features_and_head import FeaturesAndHead
from d2d_baselines.policies.trained.network import N_MIXING_LAYERS, Network

_LAST_LAYER_INITIAL_SCALE = 0.1


class ChannelNetwork(nn.Module):
    """A network that applies the same weights to each of a UE's channels.

    The channels exchange information in the mixing layers. Each mixing layer sums two linear maps.
    `own` is applied to the channel's hidden vector, and `pooled` to the mean over the channels.
    """

    def __init__(self, width: int, n_inputs: int, n_outputs: int = 1) -> None:
        super().__init__()
        layers = range(N_MIXING_LAYERS)
        self.first = nn.Linear(n_inputs, width)
        self.own = nn.ModuleList(nn.Linear(width, width) for _ in layers)
        self.pooled = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in layers)
        self.last = nn.Linear(width, n_outputs)

        # Shrink the last layer, so that every first action is near 0: a three-hundredth of the cap.
        self.last.weight.data *= _LAST_LAYER_INITIAL_SCALE
        self.last.bias.data.zero_()

    def forward(self, inputs: Tensor) -> Tensor:
        """Map inputs (batch, channels, n_inputs) to outputs (batch, channels * n_outputs).

        The last two axes of the inputs may also be flattened into one.
        """
        batch_size = len(inputs)
        by_channel = inputs.reshape(-1, self.first.in_features)
        hidden = self.first(by_channel).relu_()
        for own, pooled in zip(self.own, self.pooled, strict=True):
            hidden = _mix_channels(hidden, own, pooled, batch_size)
        return self.last(hidden).view(batch_size, -1)

    def to_numpy(self, features_and_head: FeaturesAndHead) -> Network:
        """Return a copy of this network that acts without torch."""
        weights = {name: weight.numpy().copy() for name, weight in self.state_dict().items()}
        return Network(weights, features_and_head)


def _mix_channels(hidden: Tensor, own: Any, pooled: Any, batch_size: int) -> Tensor:
    """Return relu(own(hidden) + pooled(mean of hidden over the channels)).

    `own` and `pooled` are linear layers. `hidden` and the result are (batch * channels, width).
    """
    n_rows, width = hidden.shape
    n_channels = n_rows // batch_size
    if n_channels == 1:  # One channel is its own mean, so the two layers merge into one.
        return nn.functional.linear(hidden, own.weight + pooled.weight, own.bias).relu_()

    # To save operations, the pooled term takes `own`'s bias, and its weights divide by n_channels.
    channel_sum = hidden.view(batch_size, n_channels, width).sum(dim=1)
    pooled_term = nn.functional.linear(channel_sum, pooled.weight / n_channels, own.bias)
    own_term = (hidden @ own.weight.T).view(batch_size, n_channels, width)
    return (own_term + pooled_term[:, None]).relu_().flatten(0, 1)
