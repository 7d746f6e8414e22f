"""`fixed-price`: interference pricing for a UE that knows only its own link.

The UE cannot see whom it harms. So it assumes that a watt costs the others a fixed price, and
maximises

    EE - sum over k of price[k] p[k],    EE = rate / drawn,    drawn = power / eta + circuit power.

Here eta is the amplifier's efficiency. Setting the derivative by each p[k] to zero gives
water-filling, p[k] = max(0, level[k] - floor[k]), with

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

_N_ITERATIONS = 3  # The level depends on the powers, so the two are updated alternately.

# The search tries these values for each constant, starting from the first.
_RATE_MARGINS = (*RATE_MARGINS, 8.0, 16.0)
_PRICES = (3.2, *decades(0.01, 1000.0, per_decade=6))
_FOCUSES = (1.0, 0.0, 0.5, 1.5, 2.2, 3.2, 4.6, 6.8)
_STEP_SHARES = (0.6, 0.2, 0.3, 0.4, 0.5, 0.7, 0.8, 1.0)
_GIVE_UP_SHARES = (1.0, 0.7, 0.5, 0.35, 0.25, 0.15, 0.05)


class FixedPrice(TunedRule):
    """Priced water-filling in damped steps, with a guard that gives up a costly minimum rate."""

    follows_objective = True
    guards_itself = "feasible"
    n_passes = 6

    def act(self, role: str, observations: Array) -> Array:
        observed = self.decode(role, observations)
        actions = power_to_action(self.next_powers_w(role, observed), observed.max_power_w)
        return self.guarded(role, observations, actions, self.constants["give-up share"])

    def next_powers_w(self, role: str, observed: Observation) -> Array:
        """Return the powers for the next step, (..., channels), before the guard."""
        return self.damped_powers_w(role, observed, self.prices(role, observed))

    def prices(self, role: str, observed: Observation) -> Array:
        """Return the price of each channel, (..., channels).

        A UE pays less on the channels that it uses most, so that neighbours separate onto different
        channels. The constant "focus" says how much less.
        """
        last_w = observed.last_power_w
        total_w = last_w.sum(axis=-1, keepdims=True)
        even_shares = np.full_like(last_w, 1 / last_w.shape[-1])
        # A UE that was silent counts as using its channels evenly.
        shares = np.divide(last_w, total_w, out=even_shares.copy(), where=total_w > 0)
        discount = self.constants.get("focus", 0.0) * (shares - even_shares)
        return self.constants[f"{role} price"] * np.exp(-discount)

    def damped_powers_w(self, role: str, observed: Observation, prices: Array) -> Array:
        """Return a damped step from the last powers towards the best powers at these prices.

        All UEs move at once, so full steps would overshoot.
        """
        last_w = observed.last_power_w
        best_w = self.priced_powers_w(role, observed, prices)
        return last_w + self.constants["step share"] * (best_w - last_w)

    def priced_powers_w(self, role: str, observed: Observation, prices: Array) -> Array:
        """Return the best powers at these prices, (..., channels).

        `prices` assume that power is measured in units of one device's circuit power, so that the
        same prices suit any scenario.
        """
        eta = self.scenario.pa_efficiency
        unit_w = self.scenario.circuit_power_w
        floor_w = observed.floor_w
        at_cap_w = self.best_powers_w(Goal.BEST_RATE, role, observed, observed.min_rate)
        if self.objective == "rate":
            level_w = LOG2_E * unit_w / prices
            return np.clip(level_w - floor_w, 0.0, at_cap_w)

        price_per_w = prices / unit_w**2
        first_guess_w = eta * unit_w / 4
        powers_w = np.minimum(first_guess_w, at_cap_w)
        for _ in range(_N_ITERATIONS):
            rate = np.log2(1 + powers_w / floor_w).sum(axis=-1, keepdims=True)
            drawn_w = consumption_w(powers_w.sum(axis=-1, keepdims=True), eta, self.circuit_w(role))
            ee = rate / drawn_w
            level_w = LOG2_E / (ee / eta + price_per_w * drawn_w)
            powers_w = np.clip(level_w - floor_w, 0.0, at_cap_w)
        return powers_w

    def grids(self) -> dict[str, Sequence[float]]:
        """Return the values to try for each constant that matters in this scenario."""
        roles = roles_of(self.scenario)
        grids: dict[str, Sequence[float]] = {}
        for role in roles_with_minimum(self.scenario):
            grids[f"{role} rate margin"] = _RATE_MARGINS
        for role in roles:
            grids[f"{role} price"] = _PRICES
        if "pair" in roles and self.scenario.n_channels > 1:
            grids["focus"] = _FOCUSES
        grids["step share"] = _STEP_SHARES
        grids["give-up share"] = _GIVE_UP_SHARES
        return grids

    def trial(self) -> GameTrial:
        """Return the function that scores a set of this rule's constants."""
        return GameTrial(self, n_ues=self.n_trial_ues(4000), settling_steps=14)

    def tune(self) -> Constants:
        return climb(self.trial(), self.grids(), self.n_passes)
