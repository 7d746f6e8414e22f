"""What UEs measure of the true gains and interference: maybe noisy, maybe late."""

from collections import deque

import numpy as np

from d2d_env.arrays import Array, own_gains
from d2d_env.channels.randomness import DropRandom
from d2d_env.observations import BOUND, DB_PER_UNIT, to_log_scale
from d2d_env.scenario import Scenario


class Sensors:
    """One episode's measurements, on the observation's scale."""

    def __init__(self, scenario: Scenario, random: DropRandom) -> None:
        self._scenario = scenario
        self._random = random
        self._seen_gains: Array | None = None
        # Until the delay has passed, the oldest entry is the measurement taken at reset.
        self._history: deque[list[Array]] = deque(maxlen=scenario.measurement_delay_steps + 1)

    def read(self, slot: int, gains: Array, interference_w: Array) -> list[Array]:
        """The own gains and the interference that UEs know after `slot`, each (B, K, N+1)."""
        noise_w = self._scenario.noise_power_w
        if gains is not self._seen_gains:
            self._seen_gains = gains
            self._gain_levels = to_log_scale(own_gains(gains) / noise_w)
        interference_levels = to_log_scale(interference_w / noise_w)
        return self.report(slot, {"gain": self._gain_levels, "interference": interference_levels})

    def report(self, slot: int, true_levels: dict[str, Array]) -> list[Array]:
        """What is known of these levels after `slot`. Call it once for each slot."""
        if self._scenario.measurement_noise_db:
            true_levels = {
                name: self._blur(v, f"{name} error", slot) for name, v in true_levels.items()
            }
        self._history.append(list(true_levels.values()))
        return self._history[0]

    def _blur(self, levels: Array, purpose: str, slot: int) -> Array:
        spread = self._scenario.measurement_noise_db / DB_PER_UNIT
        blurred = levels + spread * self._random.normal(purpose, levels.shape[1:], slot)
        blurred = np.clip(blurred, -BOUND, BOUND).astype(np.float32)
        return np.where(levels > -BOUND, blurred, levels)
