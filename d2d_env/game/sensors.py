"""Observers that model measurement: pilots, measurement noise and measurement delay.

Each observer lasts for one episode, and changes the rows of observations in place.
"""

from collections import deque

import numpy as np

from d2d_env.channels.randomness import DropRandom
from d2d_env.game.neighbours import NeighbourReports
from d2d_env.game.scales import BOUND, DB_PER_UNIT, to_log_scale
from d2d_env.game.state import Columns, Observer, State
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import measure_interference_w
from d2d_env.scenario.fields import Scenario


class Pilots:
    """An observer that shows the interference that the last powers would cause in the next slot."""

    def __init__(self, scenario: Scenario, columns: Columns) -> None:
        self._scenario = scenario
        self._columns = columns["interference_w"]

    def __call__(self, step: int, state: State, rows: Array) -> None:
        gains = state.observed.slot.gains
        interference_w = measure_interference_w(self._scenario, gains, state.links.powers_w)
        rows[:, self._columns] = to_log_scale(interference_w / self._scenario.noise_power_w)


class MeasurementNoise:
    """An observer that adds errors to some columns. The errors are normally distributed in dB."""

    def __init__(self, spread_db: float, random: DropRandom, columns: Array | slice) -> None:
        self._encoded_spread = spread_db / DB_PER_UNIT
        self._random = random
        self._columns = columns

    def __call__(self, step: int, state: State, rows: Array) -> None:
        exact = rows[:, self._columns]
        errors = self._encoded_spread * self._random.normal("measurement", exact.shape[1:], step)
        noisy = np.clip(exact + errors, -BOUND, BOUND)

        # The lower bound represents zero, and an error in dB leaves zero unchanged.
        rows[:, self._columns] = np.where(exact > -BOUND, noisy, exact)


class MeasurementDelay:
    """An observer that shows some columns as they were `n_steps` steps ago.

    Until that many steps have passed, the UEs keep what they measured at the reset.
    """

    def __init__(self, n_steps: int, columns: Array | slice) -> None:
        self._columns = columns
        self._history: deque[Array] = deque(maxlen=n_steps + 1)

    def __call__(self, step: int, state: State, rows: Array) -> None:
        self._history.append(rows[:, self._columns].copy())
        rows[:, self._columns] = self._history[0]


def make_sensors(
    scenario: Scenario,
    random: DropRandom,
    columns: Array | slice,
    report_writer: NeighbourReports | None = None,
) -> list[Observer]:
    """Return the observers that apply the scenario's measurement noise and delay to these columns.

    If given, `report_writer` runs after the noise is added and before the delay. So a report holds
    a noisy measurement, and is delayed as much as that measurement.
    """
    observers: list[Observer] = []
    if scenario.measurement_noise_db:
        observers.append(MeasurementNoise(scenario.measurement_noise_db, random, columns))
    if report_writer is not None:
        observers.append(report_writer)

    delay_steps = scenario.measurement_delay_steps
    if delay_steps:
        observers.append(MeasurementDelay(delay_steps, columns))
        if report_writer is not None:
            observers.append(MeasurementDelay(delay_steps, report_writer.columns))
    return observers
