"""`fixed-price`: interference pricing for a UE that knows only its own link.

It cannot see whom it harms, so it takes a watt to cost the others a fixed price, and maximises

    EE - sum over k of price[k] p[k],    EE = rate / drawn,    drawn = power / eta + circuit power.

The slope in each channel's power is zero under water-filling, p[k] = max(0, level[k] - floor[k]):

    level[k] = log2(e) / (EE / eta + price[k] drawn).

With a price of 0, that is the paper's best response. For the sum rate, the rate takes the place of
the EE, and the level is log2(e) / price[k].
"""

from collections.abc import Sequence

import numpy as np

from d2d_baselines.policies.search import Constants, climb, decades
from d2d_baselines.policies.tuning import TunedRule
from d2d_baselines.solvers.water_filling import Goal
from d2d_baselines.tasks.game.trial import RATE_MARGINS, GameTrial
from d2d_env import Observation, power_to_action
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import LOG2_E, consumption_w
from d2d_env.scenario.radio import roles_with_minimum
from d2d_env.scenario.roles import roles_of

_N_ITERATIONS = 3
_PRICES = (3.2, *decades(0.01, 1000.0, per_decade=6))  # The search starts from the first.


class FixedPrice(TunedRule):
    """Priced water-filling, in damped steps, and then a guard that gives up on a costly rate."""

    follows_objective, guards_itself, n_passes = True, "feasible", 6

    def act(self, role: str, observations: Array) -> Array:
        seen = self.decode(role, observations)
        actions = power_to_action(self.next_powers_w(role, seen), seen.max_power_w)
        return self.guarded(role, observations, actions, self.constants["give-up share"])

    def next_powers_w(self, role: str, seen: Observation) -> Array:
        return self.damped_powers_w(role, seen, self.prices(role, seen))

    def damped_powers_w(self, role: str, seen: Observation, prices: Array) -> Array:
        """All UEs move at once, so whole steps overshoot. Each goes a share of the way."""
        best_w = self.priced_powers_w(role, seen, prices)
        return seen.last_power_w + self.constants["step share"] * (best_w - seen.last_power_w)

    def prices(self, role: str, seen: Observation) -> Array:
        """Lower on the channels that a UE uses most, so that neighbours part to their own."""
        total_w = seen.last_power_w.sum(axis=-1, keepdims=True)
        even = np.full_like(seen.last_power_w, 1 / seen.last_power_w.shape[-1])
        shares = np.divide(seen.last_power_w, total_w, out=even.copy(), where=total_w > 0)
        discount = self.constants.get("focus", 0.0) * (shares - even)
        return self.constants[f"{role} price"] * np.exp(-discount)

    def priced_powers_w(self, role: str, seen: Observation, prices: Array) -> Array:
        """`prices` are in units of one device's circuit power, so that they suit any scenario."""
        eta, device_w = self.scenario.pa_efficiency, self.scenario.circuit_power_w
        at_cap_w = self.best_powers_w(Goal.BEST_RATE, role, seen, seen.min_rate)
        if self.objective == "rate":
            return np.clip(LOG2_E * device_w / prices - seen.floor_w, 0.0, at_cap_w)
        powers_w = np.minimum(eta * device_w / 4, at_cap_w)  # A first guess.
        for _ in range(_N_ITERATIONS):
            rate = np.log2(1 + powers_w / seen.floor_w).sum(axis=-1, keepdims=True)
            drawn_w = consumption_w(powers_w.sum(axis=-1, keepdims=True), eta, self.circuit_w(role))
            level_w = LOG2_E / (rate / drawn_w / eta + prices / device_w**2 * drawn_w)
            powers_w = np.clip(level_w - seen.floor_w, 0.0, at_cap_w)
        return powers_w

    def grids(self) -> dict[str, Sequence[float]]:
        roles = roles_of(self.scenario)
        grids: dict[str, Sequence[float]] = {}
        for role in roles_with_minimum(self.scenario):
            grids[f"{role} rate margin"] = (*RATE_MARGINS, 8.0, 16.0)
        grids |= {f"{role} price": _PRICES for role in roles}
        if "pair" in roles and self.scenario.n_channels > 1:
            grids["focus"] = (1.0, 0.0, 0.5, 1.5, 2.2, 3.2, 4.6, 6.8)
        grids["step share"] = (0.6, 0.2, 0.3, 0.4, 0.5, 0.7, 0.8, 1.0)
        return grids | {"give-up share": (1.0, 0.7, 0.5, 0.35, 0.25, 0.15, 0.05)}

    def trial(self) -> GameTrial:
        return GameTrial(self, self.n_trial_ues(4000), settling_steps=14)

    def tune(self) -> Constants:
        return climb(self.trial(), self.grids(), self.n_passes)
