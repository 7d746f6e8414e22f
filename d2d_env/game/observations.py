"""What a UE observes: the layout, the scale, and the way back to physical units.

gain, interference, last power    for each of the UE's channels, in turn
cap, minimum rate                 once
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.errors import InputError
from d2d_env.game.actions import HALF_LOG_SPAN, MU
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.jit.compiler import kernel, pasted, subroutine
from d2d_env.jit.threads import run_over_drops
from d2d_env.jit.vector_math import log
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario
from d2d_env.scenario.radio import links_by_ue, radio_of
from d2d_env.scenario.roles import ROLES, role_shape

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


class Layout:
    """Where things stand in the row of all UEs' observations, end to end."""

    def __init__(self, scenario: Scenario) -> None:
        radio, self._noise_w = radio_of(scenario), scenario.noise_power_w
        ends = np.cumsum(3 * np.bincount(radio.owner.ravel()) + 2)
        self.ends: list[int] = ends.tolist()  # Of each UE's observation.
        # The column of each link's gain: after the links and the UEs that come before it.
        n_links_before = np.argsort(links_by_ue(scenario)).reshape(radio.owner.shape)
        self.gain_columns = (3 * n_links_before + 2 * radio.owner).astype(np.uint32)
        self._blank = np.zeros(ends[-1], np.float32)
        self._blank[self.gain_columns + 2] = -1.0
        self._blank[ends + CAP] = to_log_scale(radio.max_power_w)
        self._blank[ends + MIN_RATE] = np.log1p(radio.min_rate)

    def observe_silence(self, own_gain: Array) -> Array:
        """The rows for these own gains while no UE sends."""
        rows = np.empty((len(own_gain), len(self._blank)), np.float32)
        tables = (self._noise_w, self._blank, self.gain_columns)
        run_over_drops(_observe_gains, len(self._blank), tables, own_gain, rows)
        return rows


@kernel
def _observe_gains(
    noise_w: float, blank: Array, gain_columns: Array, own_gain: Array, rows: Array
) -> None:
    columns, levels = gain_columns.ravel(), np.empty((len(rows), gain_columns.size), np.float32)
    _levels_above_noise(noise_w, own_gain.ravel(), levels.ravel())
    for drop in range(len(rows)):
        for column in range(len(blank)):
            rows[drop, column] = blank[column]
        for link in range(len(columns)):
            rows[drop, columns[link]] = levels[drop, link]


@subroutine
def _levels_above_noise(noise_w: float, values: Array, levels: Array) -> None:
    """`to_log_scale` of the values over the noise, for flat arrays."""
    for link in range(len(levels)):
        level = log(abs(values[link]) * (1 / noise_w)) * (1 / NATS_PER_UNIT)
        levels[link] = min(max(level, -BOUND), BOUND)


@pasted
def observe_step(
    noise_w: float, gain_columns: Array, interference_w: Array, played: Array, rows: Array
) -> None:
    """Write each link's interference and last power beside its gain."""
    columns, heard = gain_columns.ravel(), np.empty(played.shape, np.float32)
    _levels_above_noise(noise_w, interference_w.ravel(), heard.ravel())
    heard_rows, played_rows = rows[:, 1:], rows[:, 2:]
    for drop in range(len(rows)):
        for link in range(len(columns)):
            column = columns[link]
            heard_rows[drop, column], played_rows[drop, column] = (
                heard[drop, link],
                played[drop, link],
            )


def split_observations(scenario: Scenario, joined: Array) -> dict[str, Array]:
    """Views by role, (n_envs, UE, size), of the rows of all observations."""
    views, start = {}, 0
    for role in ROLES:
        n_ues, n_channels = role_shape(scenario, role)
        size = observation_size(n_channels)
        views[role] = joined[:, start : start + n_ues * size].reshape(len(joined), n_ues, size)
        start += n_ues * size
    return views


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
