"""The scale of observations, and where each entry stands in the row of all UEs' observations."""

import math

import numpy as np

from d2d_env.game.shapes import (
    CAP,
    MIN_RATE,
    NEIGHBOURS_PER_UNIT,
    REPORT_SIZE,
    TASK_SIZES,
    ObservationShape,
)
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import inlined, kernel, subroutine
from d2d_env.jit.threads import run_over_drops
from d2d_env.jit.vector_math import log
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import nth_channel, radio_of
from d2d_env.scenario.roles import listed_roles, role_shape

DB_PER_UNIT = 50.0
NATS_PER_UNIT = DB_PER_UNIT * math.log(10) / 10
BOUND = 8.0


def to_log_scale(ratio: Array) -> Array:
    """Decibels over 50, within the bounds. Zero lands on the lower bound."""
    with np.errstate(divide="ignore"):
        return np.clip(np.log(ratio) / NATS_PER_UNIT, -BOUND, BOUND).astype(np.float32)


def from_log_scale(level: Array) -> Array:
    return np.where(level > -BOUND, np.exp(NATS_PER_UNIT * level.astype(np.float64)), 0.0)


class Layout:
    """Where things stand in the row of all UEs' observations, end to end."""

    def __init__(self, scenario: Scenario, neighbours: int) -> None:
        radio, self._noise_w = radio_of(scenario), scenario.noise_power_w
        roles = listed_roles(scenario)
        self.shapes = {role: ObservationShape.of_role(scenario, role, neighbours) for role in roles}
        self._counts = [role_shape(scenario, role)[0] for role in roles]
        sizes, own_sizes = np.repeat(
            [(s.size, s.own_size) for s in self.shapes.values()], self._counts, 0
        ).T
        ends = np.cumsum(sizes)
        self.ends: list[int] = ends.tolist()  # Of each UE's observation.
        self.task_columns = ends - sizes + own_sizes  # Where each UE's task block starts.
        # The next two are by (channel, link).
        nth = nth_channel(scenario)
        self.gain_columns = ((ends - sizes)[radio.owner] + 3 * nth).astype(np.uint32)
        first_reports = self.task_columns[radio.owner] + TASK_SIZES[scenario.task]
        self.report_columns = first_reports + nth * neighbours * REPORT_SIZE
        self._blank = np.zeros(ends[-1], np.float32)
        self._blank[ends - 1] = neighbours / NEIGHBOURS_PER_UNIT
        self._blank[self.gain_columns + 2] = -1.0
        self._blank[self.task_columns + CAP] = to_log_scale(radio.max_power_w)
        self._blank[self.task_columns + MIN_RATE] = np.log1p(radio.min_rate)

    def observe_silence(self, own_gain: Array) -> Array:
        """The rows for these own gains while no UE sends."""
        rows = np.empty((len(own_gain), len(self._blank)), np.float32)
        tables = (self._noise_w, self._blank, self.gain_columns)
        run_over_drops(_observe_gains, len(self._blank), tables, own_gain, rows)
        return rows

    def by_role(self, rows: Array) -> dict[str, Array]:
        """Views of the rows, (n_envs, UE, size)."""
        views, start = {}, 0
        for (role, shape), n_ues in zip(self.shapes.items(), self._counts, strict=True):
            stop = start + n_ues * shape.size
            views[role], start = rows[:, start:stop].reshape(len(rows), n_ues, shape.size), stop
        return views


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


@inlined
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
