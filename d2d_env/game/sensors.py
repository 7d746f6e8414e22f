"""Observers that turn true gains and interference into measurements: early, noisy or late."""

from collections import deque

import numpy as np

from d2d_env.channels.randomness import DropRandom
from d2d_env.game.neighbours import Reporting
from d2d_env.game.scales import BOUND, DB_PER_UNIT, to_log_scale
from d2d_env.game.state import Columns, Observer, State
from d2d_env.inputs.arrays import Array
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.equations import sum_interference
from d2d_env.scenario.fields import Scenario


class Pilots:
    """Measures the interference on the coming slot's gains, under the last powers."""

    def __init__(self, noise_w: float, columns: Columns) -> None:
        self._noise_w, self._columns = noise_w, columns["interference_w"]

    def __call__(self, step: int, state: State, rows: Array) -> None:
        gains, powers_w = state.seen.slot.gains, state.links.powers_w
        heard_w = np.empty_like(powers_w)
        run_over_drops(sum_interference, gains[0].size, (self._noise_w,), gains, powers_w, heard_w)
        rows[:, self._columns] = to_log_scale(heard_w / self._noise_w)


class Noise:
    def __init__(self, spread_db: float, random: DropRandom, columns: Array | slice) -> None:
        self._spread, self._random, self._columns = spread_db / DB_PER_UNIT, random, columns

    def __call__(self, step: int, state: State, rows: Array) -> None:
        encoded = rows[:, self._columns]
        errors = self._spread * self._random.normal("measurement", encoded.shape[1:], step)
        rows[:, self._columns] = np.where(
            encoded > -BOUND, np.clip(encoded + errors, -BOUND, BOUND), encoded
        )


class Delay:
    """Until the delay has passed, the UEs keep what they measured at the reset."""

    def __init__(self, n_steps: int, columns: Array | slice) -> None:
        self._columns = columns
        self._history: deque[Array] = deque(maxlen=n_steps + 1)

    def __call__(self, step: int, state: State, rows: Array) -> None:
        self._history.append(rows[:, self._columns].copy())
        rows[:, self._columns] = self._history[0]


def sensors(
    scenario: Scenario, random: DropRandom, columns: Array | slice, reports: Reporting | None = None
) -> list[Observer]:
    """One episode's observers. Reports repeat noisy measurements, and are as late as they are."""
    observers: list[Observer] = []
    if scenario.measurement_noise_db:
        observers.append(Noise(scenario.measurement_noise_db, random, columns))
    if reports:
        observers.append(reports)
    if n_steps := scenario.measurement_delay_steps:
        observers.append(Delay(n_steps, columns))
        if reports:
            observers.append(Delay(n_steps, reports.columns))
    return observers
