"""`local-pricing`: interference pricing on the neighbours' reports alone."""

from typing import Any

import numpy as np

from d2d_baselines.policies.base import layout_given_to
from d2d_baselines.policies.rules import Rule
from d2d_baselines.solvers.water_filling import Goal, fill_floors
from d2d_baselines.tasks.game import protection
from d2d_env import Observation, power_to_action
from d2d_env.game.guard import Guard
from d2d_env.game.neighbours import NO_MINIMUM, rate_lost_per_w
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import LOG2_E, consumption_w, marginal_efficiency, sinr

_RATE_MARGIN = 0.03  # All UEs move at once, so one that aims at exactly its minimum misses it.
_STEP_SIZE = 0.6  # For the same reason, a UE goes only this share of the way from its last powers.
_N_ITERATIONS = 4
_LEAST_COST = 1e-9  # Per cap. Where a watt would cost nothing, this keeps the water level finite.


class LocalPricing(Rule):
    """Each UE maximises its own share of the objective, less what its power costs its victims.

    Its powers then pass the feasible guard, as those of the agents that it is compared with do.
    """

    neighbours = 5
    follows_objective = True
    guards_itself = "feasible"

    def act(self, role: str, observations: Array) -> Array:
        seen = self.decode(role, observations)
        actions = power_to_action(self.next_powers_w(role, seen), seen.max_power_w)
        fields = layout_given_to(self, role, observations).split(observations)
        return Guard().feasible()(fields, actions)

    def next_powers_w(self, role: str, seen: Observation) -> Array:
        min_rate = seen.min_rate * (1 + _RATE_MARGIN)
        powers_w = self.priced_powers_w(role, seen, min_rate)
        damped_w = _STEP_SIZE * powers_w + (1 - _STEP_SIZE) * seen.last_power_w
        if self.objective == "rate":
            min_rate = protection.aimed_rate(self.scenario, seen.min_rate)
            damped_w = np.minimum(damped_w, protection.limits_w(self.scenario, role, seen))
            powers_w = np.maximum(
                damped_w, self.best_powers_w(Goal.LEAST_POWER, role, seen, min_rate)
            )
        is_short = np.log2(1 + damped_w / seen.floor_w).sum(axis=-1) < min_rate
        return np.where(is_short[..., None], powers_w, damped_w)

    def priced_powers_w(self, role: str, seen: Observation, min_rate: Array) -> Array:
        """From the selfish powers, water-fill repeatedly at the UE's own cost plus the price."""
        price_per_w = (seen.victims.cross_gain * self._losses_per_w(seen.victims)).sum(axis=-1)
        floor_w, cap_w = seen.floor_w, seen.max_power_w
        goal = Goal.BEST_RATE if self.objective == "rate" else Goal.BEST_EE
        powers_w = self.best_powers_w(goal, role, seen, min_rate)
        for _ in range(_N_ITERATIONS):
            rate = np.log2(1 + powers_w / floor_w).sum(axis=-1, keepdims=True)
            power_w = powers_w.sum(axis=-1, keepdims=True)
            drawn_w = consumption_w(power_w, self.scenario.pa_efficiency, self.circuit_w(role))
            value_of_rate, cost_per_w = self._slopes(rate, power_w, drawn_w)
            per_w = np.maximum(cost_per_w + price_per_w, _LEAST_COST / cap_w[..., None])
            cheapest_w = fill_floors(Goal.LEAST_POWER, per_w * floor_w, np.inf, min_rate) / per_w
            new_w = np.maximum(LOG2_E * value_of_rate / per_w - floor_w, cheapest_w)
            new_w *= (cap_w / np.maximum(new_w.sum(axis=-1), cap_w))[..., None]
            powers_w += (new_w - powers_w) / 2  # A whole step can overshoot.
        return new_w

    def _slopes(self, rate: Array, power_w: Array, drawn_w: Array) -> tuple[Array, Array]:
        """What one more bit/s/Hz adds to a UE's share of the objective, and what a watt takes."""
        if self.objective == "rate":
            return np.ones_like(rate), np.zeros_like(rate)
        efficiency = marginal_efficiency(power_w, self.scenario.pa_efficiency)
        return 1 / drawn_w, rate / (efficiency * drawn_w**2)

    def _losses_per_w(self, victims: Any) -> Array:
        """What the network loses for a watt of interference at each victim."""
        its_sinr = sinr(victims.power_w, victims.gain, victims.interference_w)
        value_of_rate, cost_per_w = self._slopes(
            np.log2(1 + its_sinr), victims.power_w, victims.consumption_w
        )
        if_it_yields = value_of_rate * rate_lost_per_w(its_sinr, victims.interference_w)
        # A UE held at its minimum rate loses none: it answers with more power, which does harm too.
        harm_per_w = 0.0 if self.objective == "rate" else victims.harm_per_w
        if_it_answers = victims.power_w / victims.interference_w * (cost_per_w + harm_per_w)
        has_minimum = victims.rate_over_minimum < NO_MINIMUM
        return np.where(has_minimum, np.maximum(if_it_yields, if_it_answers), if_it_yields)
