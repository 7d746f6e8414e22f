"""`RecurrentNetwork`: the agent of `d2d train --algo apg`, which remembers its measurements.

All channels of all UEs share one set of weights, so the agent can play a scenario of any size. The
same code runs on NumPy arrays to play, and on torch tensors to learn. An array with one number for
each link is (channels, drops, links). Features, states and outputs have an extra first axis.

A *steady* network learnt on exact measurements of constant gains. After its opening steps it
*rests*: its outputs are frozen, and only its guard still reacts.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from array_api_compat import array_namespace, is_torch_array

from d2d_baselines.policies.trained.recurrent_inputs import (
    N_OWN_FEATURES,
    N_VICTIM_FEATURES,
    Measured,
    UeParameters,
    own_features,
    victim_features,
)
from d2d_env.physics.tensors import Tensor

# The first layer has a separate bias for each of an episode's first `N_OPENING_STEPS` steps. Later
# steps reuse the last bias.
N_OPENING_STEPS = 7
_STATE_SIZE = 32
_N_OUTPUTS = 3  # The outputs set the power, the margin above the minimum rate, and when to give up.

# Features are clipped at this many standard deviations, so a dead channel cannot swamp the layers.
_FEATURE_LIMIT = 6.0
_MIN_GAIN = 1e-6  # The minimum SNR per watt, which keeps a dead channel's floor finite.
_MIN_NEEDED_POWER = 1e-6  # A share of `unit_w`, added to keep a logarithm finite.
_STEADY_MARGIN = 0.01  # The share by which a steady network aims above the minimum rate.
# The log odds that a UE sends are this factor times ln(affordable power / needed power).
_STEEPNESS_OF_GIVING_UP = 10.0

# These offsets make all-zero outputs a sensible start.
_POWER_OFFSET = -1.8  # A UE then wants a sixth of `unit_w`.
_BUDGET_OFFSET = 1  # It gives up if its minimum rate needs over 73% of its cap.
_MARGIN_OFFSET = 1.3  # Unless the network is steady, it aims at 4.7 times its minimum rate.


def weight_shapes(width: int, neighbours: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array. A matrix is (outputs, inputs)."""
    n_features = N_OWN_FEATURES + (N_VICTIM_FEATURES if neighbours else 0)
    return {
        "features.mean": (n_features,),
        "features.spread": (n_features,),
        "first.weight": (width, n_features + _STATE_SIZE),
        "first.bias": (width, N_OPENING_STEPS),
        "own.weight": (width, width),
        "own.bias": (width,),
        "pooled.weight": (width, width),
        "gate.weight": (_STATE_SIZE, width),
        "gate.bias": (_STATE_SIZE,),
        "state.weight": (_STATE_SIZE, width),
        "state.bias": (_STATE_SIZE,),
        "last.weight": (_N_OUTPUTS, width),
        "last.bias": (_N_OUTPUTS,),
    }


class Memory(NamedTuple):
    """The values that each link keeps from one step to the next."""

    n_steps: Tensor  # The number of steps so far. It broadcasts to (1, drops, links).
    state: Tensor  # The recurrent state.
    outputs: Tensor  # The latest outputs, which are reused while the network rests.
    interference: Tensor  # The latest measurement.

    @classmethod
    def blank(cls, interference: Tensor) -> "Memory":
        """Return the memory for the start of an episode, given the first measured interference."""
        xp = array_namespace(interference)
        return cls(
            n_steps=xp.zeros((1, 1, 1), dtype=xp.int64),
            state=xp.zeros((_STATE_SIZE, *interference.shape), dtype=interference.dtype),
            outputs=xp.zeros((_N_OUTPUTS, *interference.shape), dtype=interference.dtype),
            interference=interference.clip(min=1),
        )


class Move(NamedTuple):
    """Each link's decision in one step."""

    powers_w: Tensor  # The link's power, if its UE sends at all.
    log_odds_sending: Tensor  # The UE sends if this is above 0. Training smooths the threshold.
    features: Tensor  # The unscaled features, or None while the network rests.
    memory: Memory  # The memory for the next step.


@dataclass(frozen=True)
class RecurrentNetwork:
    """The agent's weights, and the settings that they were learnt with.

    Attributes:
        weights: The arrays that `weight_shapes` lists.
        neighbours: How many victims' reports the network reads on each channel.
        is_steady: Whether the network is steady, and so rests after `N_OPENING_STEPS`. Any other
            network never rests, and also chooses its guard's margin.
    """

    weights: Mapping[str, Tensor]
    neighbours: int
    is_steady: bool

    task: ClassVar[str] = "game"

    def move(self, ues: UeParameters, measured: Measured, memory: Memory) -> Move:
        """Return each link's move in one step, from the memory that the last step left."""
        xp = array_namespace(measured.gain)
        measured = measured._replace(
            gain=measured.gain.clip(min=_MIN_GAIN),
            interference=measured.interference.clip(min=1),  # It includes the noise, which is 1.
        )
        floor_w = measured.interference / measured.gain
        needed_w = ues.total(ues.least_powers_w(floor_w, ues.min_nats))

        is_resting = (memory.n_steps >= N_OPENING_STEPS) & self.is_steady
        features = None
        if not is_resting.all():
            features = _stack_features(ues, measured, memory, needed_w)
            state, new_outputs = self._run_layers(ues, features, memory)
            outputs = xp.where(is_resting, memory.outputs, new_outputs)
            memory = memory._replace(state=state, outputs=outputs)

        # A UE gives up if its minimum rate needs more power than it is willing to spend.
        powers_w, affordable_w = self._choose_powers(ues, floor_w, memory.outputs)
        log_headroom = xp.log(affordable_w / (needed_w + _MIN_NEEDED_POWER * ues.unit_w))
        log_odds_sending = _STEEPNESS_OF_GIVING_UP * log_headroom

        memory = memory._replace(n_steps=memory.n_steps + 1, interference=measured.interference)
        return Move(powers_w, log_odds_sending, features, memory)

    def _run_layers(
        self, ues: UeParameters, features: Tensor, memory: Memory
    ) -> tuple[Tensor, Tensor]:
        """Return each link's next state, and its outputs."""
        xp = array_namespace(features)
        weights = self.weights

        def linear(name: str, inputs: Tensor) -> Tensor:
            return _matmul(weights[f"{name}.weight"], inputs) + _as_column(weights[f"{name}.bias"])

        centred = features - _as_column(weights["features.mean"])
        scaled = centred / _as_column(weights["features.spread"])
        inputs = xp.concat([scaled.clip(min=-_FEATURE_LIMIT, max=_FEATURE_LIMIT), memory.state])

        opening_step = memory.n_steps.clip(max=N_OPENING_STEPS - 1)
        bias_of_step = weights["first.bias"][:, opening_step]
        first_layer = _relu(_matmul(weights["first.weight"], inputs) + bias_of_step)

        # A pair's channels exchange information through their mean. A cellular link gets no such
        # term, because its channels belong to different UEs.
        channel_mean = first_layer.mean(axis=1)[:, None]
        pooled = _matmul(weights["pooled.weight"], channel_mean) * ues.is_pair
        second_layer = first_layer + _relu(linear("own", first_layer) + pooled)

        # A gate decides how far the state moves towards a new candidate.
        change = xp.tanh(linear("state", second_layer)) - memory.state
        gate = _sigmoid(linear("gate", second_layer))
        state = memory.state + gate * change
        return state, linear("last", second_layer)

    def _choose_powers(
        self, ues: UeParameters, floor_w: Tensor, outputs: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the guarded powers, and the maximum power each UE will spend to meet its rate."""
        xp = array_namespace(outputs)
        power_output, margin_output, budget_output = outputs

        # Each output is clipped only to keep its exponential finite.
        log_wanted_power = 2 * power_output.clip(max=5) + _POWER_OFFSET
        wanted_w = ues.unit_w * xp.exp(log_wanted_power)

        budget_logit = ues.mean(budget_output).clip(min=-6) + _BUDGET_OFFSET
        affordable_w = ues.max_power_w * _sigmoid(budget_logit)

        margin = _STEADY_MARGIN
        if not self.is_steady:
            log_margin = ues.mean(margin_output).clip(max=4) + _MARGIN_OFFSET
            margin = xp.exp(log_margin)

        aimed_nats = (1 + margin) * ues.min_nats
        return _guarded_powers_w(ues, floor_w, wanted_w, aimed_nats), affordable_w


def _stack_features(
    ues: UeParameters, measured: Measured, memory: Memory, needed_w: Tensor
) -> Tensor:
    """Return the features of the UE's own link and any victims, stacked on a new first axis."""
    features = own_features(ues, measured, memory.interference, needed_w)
    if measured.victims is not None:
        features += victim_features(ues, measured.last_power_w, measured.victims)
    return array_namespace(measured.gain).stack(features)


def _guarded_powers_w(
    ues: UeParameters, floor_w: Tensor, wanted_w: Tensor, aimed_nats: Tensor
) -> Tensor:
    """Return the wanted powers, raised to reach `aimed_nats` and then scaled to fit the cap."""
    xp = array_namespace(floor_w)
    wanted_nats = ues.total(xp.log1p(wanted_w / floor_w))
    missing_nats = (aimed_nats - wanted_nats).clip(min=0)
    # For any extra power, the power that is already wanted acts as part of the floor.
    extra_w = ues.least_powers_w(floor_w + wanted_w, missing_nats)
    powers_w = wanted_w + extra_w
    share_of_cap = ues.total(powers_w) / ues.max_power_w
    return powers_w / share_of_cap.clip(min=1)


def _matmul(matrix: Tensor, inputs: Tensor) -> Tensor:
    """Return the matrix times the first axis of `inputs`, for every channel, drop and link."""
    flat_outputs = matrix @ inputs.reshape(len(inputs), -1)
    return flat_outputs.reshape(len(matrix), *inputs.shape[1:])


def _as_column(vector: Tensor) -> Tensor:
    """Return the vector with axes added, so that it broadcasts over channels, drops and links."""
    return vector[:, None, None, None]


# The array API has no ReLU or sigmoid, and torch's built-in versions have much faster gradients.
def _relu(value: Tensor) -> Tensor:
    return value.relu() if is_torch_array(value) else np.maximum(value, 0)


def _sigmoid(value: Tensor) -> Tensor:
    return value.sigmoid() if is_torch_array(value) else (1 + np.tanh(value / 2)) / 2
