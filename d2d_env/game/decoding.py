"""`decode_observation`: an observation in physical units."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.game.actions import HALF_LOG_SPAN, MU
from d2d_env.game.delivery import MEAN_GAIN, PAYLOAD_LEFT, SLOTS_LEFT
from d2d_env.game.neighbours import IS_CELLULAR, VICTIM_SIZE
from d2d_env.game.observations import NATS_PER_UNIT, from_log_scale
from d2d_env.game.shapes import CAP, GAINS, INTERFERENCES, LAST_POWERS, MIN_RATE, split_observation
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.scenario.presets import ScenarioLike, load_scenario


@dataclass(frozen=True)
class Victims:
    """Reports from the receivers that a UE can disturb most: (..., channels, neighbours)."""

    cross_gain: Array  # From this UE to that receiver. 0 where there is no such neighbour.
    gain: Array
    interference_w: Array
    power_w: Array
    consumption_w: Array
    rate_over_minimum: Array
    harm_per_w: Array  # The EE that a watt of its own costs its own neighbours.
    is_cellular: Array


@dataclass(frozen=True)
class Interferers:
    """Reports from a UE's strongest interferers: (..., channels, neighbours)."""

    cross_gain: Array  # From that transmitter to this UE's receiver.
    gain: Array
    interference_w: Array
    power_w: Array


@dataclass(frozen=True)
class Observation:
    """An observation in physical units. The first three are (..., channels), the next five (...).

    `mean_gain`, `payload_left` and `slots_left` belong to the delivery task, and the last two
    to environments with `neighbours`.
    """

    gain: Array
    interference_w: Array
    last_power_w: Array
    max_power_w: Array
    min_rate: Array
    mean_gain: Any = None
    payload_left: Any = None
    slots_left: Any = None
    victims: Any = None
    interferers: Any = None

    @property
    def floor_w(self) -> Array:
        """The power that would give an SINR of 1. Infinite on a dead channel."""
        with np.errstate(divide="ignore"):
            return self.interference_w / self.gain


def decode_observation(scenario: ScenarioLike, observation: ArrayLike) -> Observation:
    """One observation, or any batch of them, in physical units. Interference includes noise."""
    scenario = load_scenario(scenario)
    noise_w = scenario.noise_power_w
    own, task, reports = split_observation(scenario, as_real_array(observation, "the observation"))
    max_power_w = np.exp(own[..., CAP] * NATS_PER_UNIT)
    last_share = np.expm1((own[..., LAST_POWERS] + 1.0) * HALF_LOG_SPAN) / MU
    more: dict[str, Any] = {}
    if task.shape[-1]:
        more["mean_gain"] = noise_w * from_log_scale(task[..., MEAN_GAIN])
        more["payload_left"] = np.expm1(2 * task[..., PAYLOAD_LEFT])
        more["slots_left"] = np.expm1(2 * task[..., SLOTS_LEFT]).round()
    if reports.shape[-2]:
        units = np.array([noise_w, noise_w, noise_w, 1, 1, 1, 1, 1, noise_w, noise_w, noise_w, 1])
        values = np.moveaxis(units * from_log_scale(reports), -1, 0)
        more["victims"] = Victims(*values[:IS_CELLULAR], reports[..., IS_CELLULAR] > 0)  # type: ignore[call-arg]
        more["interferers"] = Interferers(*values[VICTIM_SIZE:])
    return Observation(
        gain=noise_w * from_log_scale(own[..., GAINS]),
        interference_w=noise_w * np.exp(own[..., INTERFERENCES] * NATS_PER_UNIT),
        last_power_w=last_share * max_power_w[..., None],
        max_power_w=max_power_w,
        min_rate=np.expm1(own[..., MIN_RATE]),
        **more,
    )
