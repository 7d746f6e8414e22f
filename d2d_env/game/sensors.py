"""Measurements of the true gains and interference: maybe noisy, maybe late."""

from collections import deque

import numpy as np

from d2d_env.channels.randomness import DropRandom
from d2d_env.game.observations import BOUND, DB_PER_UNIT
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import Scenario


class Sensors:
    """One episode's measurements of some columns of an observation."""

    def __init__(self, scenario: Scenario, random: DropRandom, columns: Array | slice) -> None:
        self._spread = scenario.measurement_noise_db / DB_PER_UNIT
        self._is_exact = not (self._spread or scenario.measurement_delay_steps)
        self._random, self._columns = random, columns
        # Until the delay has passed, the oldest entry is the measurement taken at reset.
        self._history: deque[Array] = deque(maxlen=scenario.measurement_delay_steps + 1)

    def distort(self, slot: int, observations: Array) -> None:
        """Replace the true levels by what is known of them. Call it once for each slot."""
        if self._is_exact:
            return
        levels = observations[:, self._columns].copy()
        if self._spread:
            errors = self._spread * self._random.normal("measurement", levels.shape[1:], slot)
            levels = np.where(levels > -BOUND, np.clip(levels + errors, -BOUND, BOUND), levels)
        self._history.append(levels)
        observations[:, self._columns] = self._history[0]
