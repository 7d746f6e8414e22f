"""The central planner, which repeats sweeps of interference pricing and keeps the best powers.

In one *sweep*, every UE takes one turn. pricing.py describes a turn. A *climb* is a series of
sweeps from one starting point. A *full* sweep has a step size of 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.solvers.priced_response import CHANNEL_STATE, ROUNDING, UE_STATE
from d2d_baselines.solvers.pricing import sweep_drops
from d2d_baselines.solvers.ues import ues_of
from d2d_baselines.solvers.water_filling import CHANNEL
from d2d_env import Links, Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.equations import consumption_w
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.radio import radio_of

_MAX_SWEEPS = 100
_SETTLED_CHANGE = 1e-5  # A climb ends when a sweep changes the objective by less than this share.
# A climb is abandoned if, at its current pace, this many more full sweeps would not reach the best
# value so far.
_LOOKAHEAD_SWEEPS = 20
# A climb gets at least this many full sweeps before it can be abandoned, since the first sweeps
# predict its result poorly.
_MIN_SWEEPS_BEFORE_ABANDONING = 2


class StartingPoint(NamedTuple):
    """The point from which a climb starts, for a batch of drops."""

    links: Links
    ue_states: Array  # `UE_STATE` records, (drops, UEs).


class BestFound(NamedTuple):
    """The best feasible point so far, for a batch of drops."""

    powers_w: Array  # (drops, K, links)
    value: Array  # The objective, (drops,).


class Planner:
    """Maximises the weighted sum of the UEs' EE, or of their rates if the objective is "rate"."""

    def __init__(self, scenario: Scenario, objective: str, weights: Array) -> None:
        self.scenario = scenario
        self.objective = objective
        self.radio = radio_of(scenario)
        self._ues = ues_of(scenario)
        self._counts_energy = objective == "ee"
        self._weights = weights

    def value(self, links: Links) -> Array:
        """Return the objective on each drop."""
        ue_values = links.ee if self._counts_energy else links.rate
        return (self._weights * ue_values).sum(axis=1)

    def start_at(self, links: Links, kept_rate: Array) -> StartingPoint:
        """Return a starting point at these links, where each UE must keep `kept_rate`."""
        ue_states = np.empty(kept_rate.shape, UE_STATE)
        ue_states["weight"] = self._weights
        ue_states["counts_energy"] = self._counts_energy
        ue_states["kept_rate"] = kept_rate
        ue_states["penalty_multiplier"] = 1.0
        if self._counts_energy:
            drawn_w = consumption_w(links.power_w, self.radio.pa_efficiency, self.radio.circuit_w)
            ue_states["value_of_rate"] = self._weights / drawn_w
        else:
            ue_states["value_of_rate"] = self._weights
        return StartingPoint(links, ue_states)

    def climb(self, start: StartingPoint, step_size: float, best: BestFound) -> None:
        """Sweep from `start` until each drop settles, and write any better point into `best`."""
        # These arrays hold only the drops still climbing. `drops` holds their indices in `best`.
        drops = np.arange(len(best.value))
        gains = start.links.gains
        ue_states = start.ue_states
        powers_w = start.links.powers_w
        interference_w = start.links.interference_w
        last_value = self.value(start.links)

        for sweep in range(_MAX_SWEEPS):
            self._sweep(step_size, gains, ue_states, powers_w, interference_w)

            # Evaluate the powers with the environment's own physics, not with pricing's formulas.
            links = measure_batch(self.scenario, gains, powers_w)
            value = self.value(links)
            is_feasible = (links.rate >= ue_states["kept_rate"]).all(axis=1)
            is_best = is_feasible & (value > best.value[drops] * (1 + ROUNDING))
            best.value[drops[is_best]] = value[is_best]
            best.powers_w[drops[is_best]] = powers_w[is_best]

            change = np.abs(value - last_value)
            is_done = is_feasible & (change <= _SETTLED_CHANGE * value)
            if sweep * step_size >= _MIN_SWEEPS_BEFORE_ABANDONING:
                projected_value = value + _LOOKAHEAD_SWEEPS * change / step_size
                is_done |= projected_value < best.value[drops] * (1 - _SETTLED_CHANGE)
            if is_done.all():
                return

            # Remove the finished drops. If there are none, a slice avoids copying each array.
            remaining = np.flatnonzero(~is_done) if is_done.any() else slice(None)
            drops = drops[remaining]
            gains = gains[remaining]
            ue_states = ue_states[remaining]
            powers_w = powers_w[remaining]
            interference_w = links.interference_w[remaining]
            last_value = value[remaining]

    def sweep_in_place(self, start: StartingPoint, n_sweeps: int) -> None:
        """Run full sweeps, which update the powers, interference and UE states of `start`."""
        links = start.links
        for _ in range(n_sweeps):
            self._sweep(
                step_size=1.0,
                gains=links.gains,
                ue_states=start.ue_states,
                powers_w=links.powers_w,
                interference_w=links.interference_w,
            )

    def _sweep(
        self,
        step_size: float,
        gains: Array,
        ue_states: Array,
        powers_w: Array,
        interference_w: Array,
    ) -> None:
        """Give every UE one turn. The last three arrays change in place."""
        work_per_drop = 10 * gains[:1].size
        per_drop = (gains, ue_states, powers_w, interference_w)
        self.run_kernel(sweep_drops, step_size, work_per_drop, *per_drop)

    def run_kernel(
        self, kernel: Callable[..., None], setting: Any, work_per_drop: int, *per_drop: Array
    ) -> None:
        """Call `kernel(radio, ues, setting, channel_states, channels, *per_drop)` on threads.

        Each thread gets a part of the drops, and its own scratch `channel_states` and `channels`.
        """

        def run_part(*arrays: Array) -> None:
            channel_states = np.zeros(self.scenario.n_channels, CHANNEL_STATE)
            channels = np.zeros(self.scenario.n_channels, CHANNEL)
            kernel(self.radio, self._ues, setting, channel_states, channels, *arrays)

        run_over_drops(run_part, work_per_drop, (), *per_drop)
