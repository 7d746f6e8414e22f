"""What a UE observes: the layout, the scale, and the way back to physical units.

gain, interference, last power    for each of the UE's channels, in turn
cap, minimum rate                 once
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.actions import HALF_LOG_SPAN, MU
from d2d_env.arrays import Array, as_real_array, role_shape
from d2d_env.compiled import indices, inlined, kernel
from d2d_env.elementary import log
from d2d_env.errors import InputError
from d2d_env.physics import radio_of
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


class Layout(NamedTuple):
    """Where things stand in the row of all UEs' observations, end to end."""

    ends: list[int]  # Of each UE's observation.
    blank: Array  # The row at reset, without the gains.
    gain_by_action: Array  # The column of each link's gain, in the order of the actions.
    gain_by_link: Array  # The same, (K, N+1).

    @classmethod
    def of(cls, scenario: Scenario) -> "Layout":
        n_pairs, n_channels, radio = scenario.n_pairs, scenario.n_cellular, radio_of(scenario)
        ends = np.cumsum(
            [observation_size(n_channels)] * n_pairs + [observation_size(1)] * n_channels
        )
        blank = np.zeros(ends[-1], np.float32)
        blank[ends + CAP], blank[ends + MIN_RATE] = (
            to_log_scale(radio.max_power_w),
            np.log1p(radio.min_rate),
        )
        by_role = split_observations(scenario, np.arange(ends[-1], dtype=np.uint32)[None])
        pair, cellular = (columns[0, :, GAINS] for columns in by_role.values())
        blank[np.append(pair, cellular) + 2] = -1.0
        return cls(
            ends.tolist(), blank, np.append(pair, cellular), np.hstack([pair.T, cellular]).copy()
        )


@inlined
def _level(ratio: float) -> float:
    """`to_log_scale` for one number."""
    return min(max(log(abs(ratio)) * (1 / NATS_PER_UNIT), -BOUND), BOUND)


@kernel
def observe_gains(
    start: int, stop: int, noise_w: float, gains: Array, blank: Array, columns: Array, out: Array
) -> None:
    """Fill `out[drop]` with the observations of these gains while every UE is silent."""
    n_channels, n_links = columns.shape
    own, by_link = np.empty((n_channels, n_links)), columns.reshape(-1)
    levels = own.reshape(-1)
    for drop in indices(start, stop):
        for k in range(n_channels):
            for link in range(n_links):
                own[k, link] = gains[drop, k, link, link]
        for link in range(len(levels)):
            levels[link] = _level(levels[link] / noise_w)
        for column in range(len(blank)):
            out[drop, column] = blank[column]
        for link in range(len(levels)):
            out[drop, by_link[link]] = levels[link]


@inlined
def observe_step(
    start: int,
    stop: int,
    noise_w: float,
    interference_w: Array,
    power_levels: Array,
    gain_by_link: Array,
    gain_by_action: Array,
    held: Array,
    out: Array,
    heard_levels: Array,
) -> None:
    """Fill `out[drop]` with what `observe_gains` wrote, the interference and the last powers.

    `power_levels` starts at drop `start`, as `apply_actions` writes it. `heard_levels` is flat
    scratch of that size.
    """
    heard_w, by_link = interference_w[start:stop].reshape(-1), gain_by_link.reshape(-1)
    per_noise_w = 1 / noise_w
    for index in range(len(heard_w)):
        heard_levels[index] = _level(heard_w[index] * per_noise_w)
    at = np.uint64(0)
    for drop in indices(start, stop):
        for column in range(held.shape[1]):
            out[drop, column] = held[drop, column]
        for link in range(len(by_link)):
            out[drop, by_link[link] + 1] = heard_levels[at + np.uint64(link)]
            out[drop, gain_by_action[link] + 2] = power_levels[drop - np.uint64(start), link]
        at += np.uint64(len(by_link))


def split_observations(scenario: Scenario, joined: Array) -> dict[str, Array]:
    """Views by role, (n_envs, UE, size), of the rows of all observations."""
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
