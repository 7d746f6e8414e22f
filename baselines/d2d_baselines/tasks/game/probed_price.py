"""`probed-price`: `fixed-price`, where each pair first measures how crowded its area is.

Pairs start with a *probe*: the same power on every channel. A pair that then measures much
interference is near other UEs, and so harms them too. That pair uses a higher price for the rest of
the episode. Later measurements are less informative, since by then the UEs avoid each other. So
this rule, unlike `fixed-price`, needs a memory.

After a few steps, a pair whose gains are static freezes its powers. The cellular UEs then see
steady interference, and can meet their minimum rates with almost no margin.
"""

from collections.abc import Sequence

import numpy as np

from d2d_baselines.policies.search import MIN_IMPROVEMENT, Constants, climb
from d2d_baselines.tasks.game.fixed_price import FixedPrice
from d2d_env import InputError, Observation
from d2d_env.inputs.arrays import Array

_PROBE_SHARE = 0.1  # The probe on each channel is this share of a device's circuit power.
_MIN_CROWDING = 0.1  # Added to the crowding, so that a pair with no interference still pays.
_MOVING_STEPS = 7  # A pair adjusts its powers for this many steps after it measures the probe.
_STATIC_WITHIN = 0.01  # A gain counts as static if it has changed by at most this share.
_CROWDING_EXPONENTS = (0.9, 0.0, 0.3, 0.5, 0.7, 1.1, 1.3, 1.6)  # The search starts from the first.


class ProbedPrice(FixedPrice):
    """The rule `fixed-price`, with a memory for each pair.

    A pair is identified by its index in the observations, so each call must include all pairs.
    """

    _n_steps: Array | None = None  # The number of earlier steps in each drop's episode.
    _crowding: Array  # Each pair's mean of ln(interference / noise) under the probe.
    _probed_gain: Array  # Each pair's own gains under the probe.

    def reset(self) -> None:
        self._n_steps = None

    def next_powers_w(self, role: str, observed: Observation) -> Array:
        if role != "pair":
            return super().next_powers_w(role, observed)

        # The probe is measured one step after it is sent, or later if measurements are delayed.
        steps_since_probe = self._count_step(observed) - 1 - self.scenario.measurement_delay_steps
        self._remember_probe(observed, is_measured_now=steps_since_probe == 0)

        price_scale = (_MIN_CROWDING + self._crowding) ** self.constants["crowding exponent"]
        priced_w = self.damped_powers_w(role, observed, price_scale * self.prices(role, observed))
        probe_w = _PROBE_SHARE * self.scenario.circuit_power_w

        is_probing = steps_since_probe < 0
        is_holding = (steps_since_probe >= _MOVING_STEPS) & self._gains_are_static(observed)
        return np.select(
            [is_probing, is_holding], [probe_w, observed.last_power_w], default=priced_w
        )

    def _count_step(self, observed: Observation) -> Array:
        """Advance the counter, and return this step's index in each episode, (..., pairs, 1)."""
        has_sent = np.asarray(observed.last_power_w.any(axis=-1, keepdims=True))
        has_all_pairs = has_sent.ndim >= 2 and has_sent.shape[-2] == self.scenario.n_pairs
        if not has_all_pairs:
            raise InputError(
                f"probed-price remembers each pair by its place, so it needs all "
                f"{self.scenario.n_pairs} pairs' observations in each call. Else use fixed-price."
            )

        # In version 0 of the environment, an episode starts in silence. So a drop in which no pair
        # sent in the last step has just been reset.
        if self._n_steps is None or not has_sent.any():
            self._n_steps = np.zeros(has_sent.shape)
            self._crowding = np.zeros(has_sent.shape)
            self._probed_gain = np.zeros(has_sent.shape)
        elif self._n_steps.shape != has_sent.shape:
            raise InputError(
                "probed-price got another number of drops in mid-episode. Call it once for each "
                "step, with all drops."
            )
        else:
            is_under_way = has_sent.any(axis=-2, keepdims=True)
            self._n_steps = np.where(is_under_way, self._n_steps + 1, 0.0)
        return self._n_steps

    def _remember_probe(self, observed: Observation, is_measured_now: Array) -> None:
        """Store the crowding and the own gains of the pairs that measure the probe in this step."""
        log_interference = np.log(observed.interference_w / self.scenario.noise_power_w)
        crowding = np.maximum(0, log_interference.mean(axis=-1, keepdims=True))
        self._crowding = np.where(is_measured_now, crowding, self._crowding)
        self._probed_gain = np.where(is_measured_now, observed.gain, self._probed_gain)

    def _gains_are_static(self, observed: Observation) -> Array:
        """Return whether a pair's own gains are unchanged since the probe, (..., pairs, 1)."""
        is_static = np.abs(observed.gain - self._probed_gain) <= _STATIC_WITHIN * observed.gain
        return is_static.all(axis=-1, keepdims=True)

    def grids(self) -> dict[str, Sequence[float]]:
        return super().grids() | {"crowding exponent": _CROWDING_EXPONENTS}

    def tune(self) -> Constants:
        """Tune the constants, restarting from `fixed-price`'s constants if they score higher.

        The best price depends on the crowding exponent, so the first search can stall at a lower
        score than `fixed-price` reaches.
        """
        trial = self.trial()
        grids = self.grids()
        constants = climb(trial, grids, self.n_passes)

        fixed_price = FixedPrice(self.scenario, objective=self.objective)
        fixed_price.own_data = self.own_data
        unprobed_constants = fixed_price.constants | {"crowding exponent": 0.0}
        if trial(unprobed_constants) > (1 + MIN_IMPROVEMENT) * trial(constants):
            return climb(trial, grids, self.n_passes, start=unprobed_constants)
        return constants
