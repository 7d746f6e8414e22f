"""`probed-price`: `fixed-price`, where each pair first finds out how crowded its place is.

Pairs start with the same power on every channel. One that then hears much is near others, and so
harms them too: it takes a higher price for the rest of the episode. Later interference says less,
since by then the UEs avoid each other. So this rule has a memory, which `fixed-price` has not.

After a few steps, a pair whose gains stand still holds its powers. The cellular UEs then meet a
steady interference, and keep their rates with almost no margin.
"""

from collections.abc import Sequence

import numpy as np

from d2d_baselines.policies.search import LEAST_GAIN, Constants, climb
from d2d_baselines.tasks.game.fixed_price import FixedPrice
from d2d_env import InputError, Observation
from d2d_env.inputs.arrays import Array

_PROBE_SHARE = 0.1  # Of a device's circuit power, on each channel.
_LEAST_CROWDING = 0.1  # A pair that heard nobody still pays a little.
_MOVING_STEPS = 7  # After the probe is heard.
_STILL_WITHIN = 0.01  # Of a gain.


class ProbedPrice(FixedPrice):
    """It knows a pair by its place in the call."""

    _n_steps: Array | None = None  # Of each drop's episode.
    _crowding: Array  # For each pair, the mean of ln(interference / noise) under the probe.
    _probed_gain: Array  # Its own gains at that time.

    def reset(self) -> None:
        self._n_steps = None

    def next_powers_w(self, role: str, seen: Observation) -> Array:
        if role != "pair":
            return super().next_powers_w(role, seen)
        steps_since_heard = self._listen(seen)
        price_scale = (_LEAST_CROWDING + self._crowding) ** self.constants["crowding exponent"]
        priced_w = self.damped_powers_w(role, seen, price_scale * self.prices(role, seen))
        is_still = np.abs(seen.gain - self._probed_gain) <= _STILL_WITHIN * seen.gain
        holds = (steps_since_heard >= _MOVING_STEPS) & is_still.all(axis=-1, keepdims=True)
        probe_w = _PROBE_SHARE * self.scenario.circuit_power_w
        return np.select([steps_since_heard < 0, holds], [probe_w, seen.last_power_w], priced_w)

    def _count_step(self, seen: Observation) -> Array:
        has_sent = np.asarray(seen.last_power_w.any(axis=-1, keepdims=True))
        if has_sent.shape[-2:-1] != (self.scenario.n_pairs,):
            raise InputError(
                f"probed-price remembers each pair by its place, so it needs all "
                f"{self.scenario.n_pairs} pairs' observations in each call. Else use fixed-price."
            )
        if self._n_steps is None or not has_sent.any():
            self._n_steps = self._crowding = self._probed_gain = np.zeros(has_sent.shape)
        elif self._n_steps.shape != has_sent.shape:
            raise InputError(
                "probed-price got another number of drops in mid-episode. Call it once for each "
                "step, with all drops."
            )
        else:  # In version 0, an episode starts in silence.
            self._n_steps = has_sent.any(axis=-2, keepdims=True) * (self._n_steps + 1)
        return self._n_steps

    def _listen(self, seen: Observation) -> Array:
        """Remember the probe once it is heard. Returns the steps since: negative before."""
        steps_since_heard = self._count_step(seen) - 1 - self.scenario.measurement_delay_steps
        heard = np.log(seen.interference_w / self.scenario.noise_power_w).mean(-1, keepdims=True)
        self._crowding = np.where(steps_since_heard == 0, np.maximum(0, heard), self._crowding)
        self._probed_gain = np.where(steps_since_heard == 0, seen.gain, self._probed_gain)
        return steps_since_heard

    def grids(self) -> dict[str, Sequence[float]]:
        return super().grids() | {"crowding exponent": (0.9, 0.0, 0.3, 0.5, 0.7, 1.1, 1.3, 1.6)}

    def tune(self) -> Constants:
        """The price and the exponent trade off, so a search can stall below `fixed-price`."""
        trial, grids = self.trial(), self.grids()
        found = climb(trial, grids, self.n_passes)
        simpler = FixedPrice(self.scenario, objective=self.objective)
        simpler.own_data = self.own_data
        unprobed = simpler.constants | {"crowding exponent": 0.0}
        if trial(unprobed) > (1 + LEAST_GAIN) * trial(found):
            return climb(trial, grids, self.n_passes, start=unprobed)
        return found
