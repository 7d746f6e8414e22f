"""`RecurrentNetwork`: the agent of `d2d train --algo apg`, which remembers what it has heard.

One set of weights serves every channel of every UE, so it plays in a network of any size. The same
code runs on NumPy arrays to play, and on torch tensors to learn. Each is (channels, drops, links).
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
    Ues,
    own_features,
    victim_features,
)
from d2d_env.physics.tensors import Tensor

N_COUNTED_STEPS = 7  # The network knows which of these it is in. Later steps are all alike.
_STATE_SIZE = 32
_N_OUTPUTS = 3  # For the power, the margin above the minimum rate, and giving up.
_FEATURE_LIMIT = 6.0  # In standard deviations, so that a dead channel does not swamp the layers.
_LEAST_GAIN = 1e-6  # Per watt. A dead channel counts as this, so that its floor is finite.
_STEADY_MARGIN = 0.01
_STEEPNESS_OF_GIVING_UP = 10.0


def weight_shapes(width: int, neighbours: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array. A matrix is (outputs, inputs)."""
    n_features = N_OWN_FEATURES + (N_VICTIM_FEATURES if neighbours else 0)
    return {
        "features.mean": (n_features,),
        "features.spread": (n_features,),
        "first.weight": (width, n_features + _STATE_SIZE),
        "first.bias": (width, N_COUNTED_STEPS),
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
    """What each link keeps from one step to the next."""

    n_steps: Tensor  # Whole numbers, which broadcast to (1, drops, links).
    state: Tensor  # This and the next have one more axis, in front.
    outputs: Tensor
    interference: Tensor

    @classmethod
    def blank(cls, interference: Tensor) -> "Memory":
        """Return the memory of links that measure this interference as their episode starts."""
        xp = array_namespace(interference)
        return cls(
            n_steps=xp.zeros((1, 1, 1), dtype=xp.int64),
            state=xp.zeros((_STATE_SIZE, *interference.shape), dtype=interference.dtype),
            outputs=xp.zeros((_N_OUTPUTS, *interference.shape), dtype=interference.dtype),
            interference=interference.clip(min=1),
        )


class Move(NamedTuple):
    """What each link does in one step."""

    powers_w: Tensor  # If its UE sends at all.
    log_odds_sending: Tensor  # It sends where this is above 0. Training smooths that edge.
    features: Tensor  # Before they were scaled. None while the network rests.
    memory: Memory


@dataclass(frozen=True)
class RecurrentNetwork:
    """The weights, and how they were meant to be played.

    Attributes:
        weights: As `weight_shapes` lists them.
        neighbours: How many victims' reports it reads on each channel.
        is_steady: Whether it learnt on exact measurements of gains that hold. It then rests after
            the counted steps, and only its guard still acts. Otherwise it never rests, and
            chooses its guard's margin too.
    """

    weights: Mapping[str, Tensor]
    neighbours: int
    is_steady: bool

    task: ClassVar[str] = "game"

    def move(self, ues: Ues, measured: Measured, memory: Memory) -> Move:
        """Take one step, from the memory that the last one left."""
        xp = array_namespace(measured.gain)
        now = measured._replace(
            gain=measured.gain.clip(min=_LEAST_GAIN),
            interference=measured.interference.clip(min=1),
        )
        floor_w = now.interference / now.gain
        least_w = ues.total(ues.least_powers_w(floor_w, ues.min_nats))

        is_resting = (memory.n_steps >= N_COUNTED_STEPS) & self.is_steady
        features = None
        if not is_resting.all():
            listed = own_features(ues, now, memory.interference, least_w)
            if now.victims is not None:
                listed += victim_features(ues, now.last_power_w, now.victims)
            features = xp.stack(listed)
            state, outputs = self._layers(ues, features, memory)
            outputs = xp.where(is_resting, memory.outputs, outputs)
            memory = memory._replace(state=state, outputs=outputs)

        powers_w, affordable_w = self._choose(ues, floor_w, memory.outputs)
        log_headroom = xp.log(affordable_w / (least_w + 1e-6 * ues.unit_w))
        memory = memory._replace(n_steps=memory.n_steps + 1, interference=now.interference)
        return Move(powers_w, _STEEPNESS_OF_GIVING_UP * log_headroom, features, memory)

    def _layers(self, ues: Ues, features: Tensor, memory: Memory) -> tuple[Tensor, Tensor]:
        """Return each link's next state, and its outputs."""
        xp = array_namespace(features)
        weights = self.weights

        def layer(name: str, inputs: Tensor) -> Tensor:
            return _times(weights[f"{name}.weight"], inputs) + _by_row(weights[f"{name}.bias"])

        centred = features - _by_row(weights["features.mean"])
        scaled = centred / _by_row(weights["features.spread"])
        inputs = xp.concat([scaled.clip(min=-_FEATURE_LIMIT, max=_FEATURE_LIMIT), memory.state])
        bias_of_step = weights["first.bias"][:, memory.n_steps.clip(max=N_COUNTED_STEPS - 1)]
        first = _relu(_times(weights["first.weight"], inputs) + bias_of_step)
        # A pair's channels meet here. Those of the cellular links belong to different UEs.
        pooled = _times(weights["pooled.weight"], first.mean(1)[:, None]) * ues.is_pair
        second = first + _relu(layer("own", first) + pooled)

        change = xp.tanh(layer("state", second)) - memory.state
        state = memory.state + _sigmoid(layer("gate", second)) * change
        return state, layer("last", second)

    def _choose(self, ues: Ues, floor_w: Tensor, outputs: Tensor) -> tuple[Tensor, Tensor]:
        """Return the guarded powers, and the most that each UE would pay for its minimum rate."""
        xp = array_namespace(outputs)
        for_power, for_margin, for_giving_up = outputs
        # Outputs of 0 are a sound start: a sixth of the unit of power, giving up at 73% of the cap,
        # and a margin of 3.7. The limits only keep the exponentials finite.
        wanted_w = ues.unit_w * xp.exp(2 * for_power.clip(max=5) - 1.8)
        affordable_w = ues.max_power_w * _sigmoid(ues.mean(for_giving_up).clip(min=-6) + 1)
        margin = _STEADY_MARGIN
        if not self.is_steady:
            margin = xp.exp(ues.mean(for_margin).clip(max=4) + 1.3)
        return _guarded(ues, floor_w, wanted_w, (1 + margin) * ues.min_nats), affordable_w


def _guarded(ues: Ues, floor_w: Tensor, wanted_w: Tensor, aimed_nats: Tensor) -> Tensor:
    """Top the powers up to the rate that is aimed at, and scale them into the cap."""
    xp = array_namespace(floor_w)
    missing_nats = (aimed_nats - ues.total(xp.log1p(wanted_w / floor_w))).clip(min=0)
    powers_w = wanted_w + ues.least_powers_w(floor_w + wanted_w, missing_nats)
    return powers_w / (ues.total(powers_w) / ues.max_power_w).clip(min=1)


def _times(matrix: Tensor, rows: Tensor) -> Tensor:
    """Multiply along the first axis of `rows`, for every channel, drop and link."""
    return (matrix @ rows.reshape(len(rows), -1)).reshape(len(matrix), *rows.shape[1:])


def _by_row(vector: Tensor) -> Tensor:
    return vector[:, None, None, None]


# The array API has neither of these two, and torch's own have much quicker gradients.
def _relu(value: Tensor) -> Tensor:
    return value.relu() if is_torch_array(value) else np.maximum(value, 0)


def _sigmoid(value: Tensor) -> Tensor:
    return value.sigmoid() if is_torch_array(value) else (1 + np.tanh(value / 2)) / 2
