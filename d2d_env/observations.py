"""What a UE observes: the layout, the scale, and the way back to physical units.

gain, interference, last power    for each of the UE's channels, in turn
cap, minimum rate                 once
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.actions import HALF_LOG_SPAN, MU
from d2d_env.arrays import Array, as_real_array, role_shape
from d2d_env.compiled import kernel
from d2d_env.errors import InputError
from d2d_env.physics import Radio, ue_links
from d2d_env.presets import ScenarioLike, load_scenario
from d2d_env.scenario import Scenario

DB_PER_UNIT = 50.0
NATS_PER_UNIT = DB_PER_UNIT * math.log(10) / 10
BOUND = 8.0
GAINS, INTERFERENCES, LAST_POWERS = (slice(offset, -2, 3) for offset in range(3))
CAP, MIN_RATE = -2, -1


def observation_size(n_channels: int) -> int:
    return 3 * n_channels + 2


def to_log_scale(ratio: Array) -> Array:
    """Decibels over 50, within the bounds. Zero lands on the lower bound."""
    with np.errstate(divide="ignore"):
        return np.clip(np.log(ratio) / NATS_PER_UNIT, -BOUND, BOUND).astype(np.float32)


def encode_limits(radio: Radio) -> Array:
    """The last two entries of every UE's observation, (N+K, 2)."""
    limits = [to_log_scale(radio.max_power_w), np.log1p(radio.min_rate)]
    return np.stack(limits, axis=-1, dtype=np.float32)


@kernel
def write_observations(
    start: int,
    stop: int,
    gain_levels: Array,
    interference_levels: Array,
    power_levels: Array,
    limits: Array,
    observations: Array,
) -> None:
    """Fill `observations[drop]` with every UE's observation, end to end."""
    n_channels, n_links = power_levels.shape[1:]
    for drop in range(start, stop):
        column = 0
        for ue in range(len(limits)):
            link, first, last = ue_links(ue, n_links - 1, n_channels)
            for k in range(first, last):
                observations[drop, column] = gain_levels[drop, k, link]
                observations[drop, column + 1] = interference_levels[drop, k, link]
                observations[drop, column + 2] = power_levels[drop, k, link]
                column += 3
            observations[drop, column] = limits[ue, 0]
            observations[drop, column + 1] = limits[ue, 1]
            column += 2


def split_observations(scenario: Scenario, joined: Array) -> dict[str, Array]:
    """Views by role, (n_envs, UE, size), of what `write_observations` wrote."""
    n_pairs, n_channels = role_shape(scenario, "pair")
    size = observation_size(n_channels)
    return {
        "pair": joined[:, : n_pairs * size].reshape(len(joined), n_pairs, size),
        "cellular": joined[:, n_pairs * size :].reshape(len(joined), n_channels, -1),
    }


@dataclass(frozen=True)
class Observation:
    """An observation in physical units. The first three are (..., channels), the rest (...)."""

    gain: Array
    interference_w: Array
    last_power_w: Array
    max_power_w: Array
    min_rate: Array

    @property
    def floor_w(self) -> Array:
        """The power that would give an SINR of 1. Infinite on a dead channel."""
        with np.errstate(divide="ignore"):
            return self.interference_w / self.gain


def decode_observation(scenario: ScenarioLike, observation: ArrayLike) -> Observation:
    """One observation, or any batch of them, in physical units. Interference includes noise."""
    noise_w = load_scenario(scenario).noise_power_w
    values = as_real_array(observation, "the observation")
    if values.ndim == 0 or values.shape[-1] < 5 or values.shape[-1] % 3 != 2:
        raise InputError(
            f"An observation's last axis holds 3 numbers per channel and 2 more, but its shape is "
            f"{values.shape}. Pass it as the environment returned it."
        )
    gain_levels = values[..., GAINS]
    max_power_w = np.exp(values[..., CAP] * NATS_PER_UNIT)
    last_share = np.expm1((values[..., LAST_POWERS] + 1.0) * HALF_LOG_SPAN) / MU
    return Observation(
        gain=np.where(gain_levels > -BOUND, noise_w * np.exp(gain_levels * NATS_PER_UNIT), 0.0),
        interference_w=noise_w * np.exp(values[..., INTERFERENCES] * NATS_PER_UNIT),
        last_power_w=last_share * max_power_w[..., None],
        max_power_w=max_power_w,
        min_rate=np.expm1(values[..., MIN_RATE]),
    )


def pad_observation(observation: Array, n_channels: int) -> Array:
    """A cellular UE's observation in a pair's layout: its channel first, zeros for the others."""
    padded = np.zeros((*observation.shape[:-1], observation_size(n_channels)), np.float32)
    padded[..., :3] = observation[..., :3]
    padded[..., CAP:] = observation[..., CAP:]
    return padded


def unpad_observation(padded: Array) -> Array:
    return np.concatenate([padded[..., :3], padded[..., CAP:]], axis=-1)
