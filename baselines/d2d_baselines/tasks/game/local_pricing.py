"""`local-pricing`: interference pricing that uses only the neighbours' reports.

A UE's *victims* are the neighbours that its power disturbs most. From their reports, the UE
computes what a watt on each of its channels costs the network, and water-fills at that price.
"""

from typing import Any

import numpy as np

from d2d_baselines.policies.base import actual_layout
from d2d_baselines.policies.rules import Rule
from d2d_baselines.solvers.water_filling import Goal, water_fill_floors
from d2d_baselines.tasks.game import protection
from d2d_env import Observation, power_to_action
from d2d_env.game.guard import Guard
from d2d_env.game.neighbours import NO_MINIMUM, rate_lost_per_w
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import LOG2_E, consumption_w, marginal_efficiency, sinr

# A UE aims this share above its minimum rate, since the others' moves change its interference.
_RATE_MARGIN = 0.03
_STEP_SIZE = 0.6  # Since all UEs move at once, each moves only this share of the way.
_N_ITERATIONS = 4
_MIN_COST = 1e-9  # A whole cap always costs at least this much, so the water level is finite.


class LocalPricing(Rule):
    """Each UE maximises its own share of the objective, minus what its power costs its victims.

    The powers then go through the feasible guard, as they do for the trained agents that this rule
    is compared with.
    """

    neighbours = 5
    follows_objective = True
    guards_itself = "feasible"

    def act(self, role: str, observations: Array) -> Array:
        observed = self.decode(role, observations)
        actions = power_to_action(self.next_powers_w(role, observed), observed.max_power_w)
        fields = actual_layout(self, role, observations).split(observations)
        guard = Guard().feasible()
        return guard(fields, actions)

    def next_powers_w(self, role: str, observed: Observation) -> Array:
        """Return a damped step towards the priced powers, adjusted to meet minimum rates."""
        min_rate = observed.min_rate * (1 + _RATE_MARGIN)
        priced_w = self.priced_powers_w(role, observed, min_rate)
        damped_w = _STEP_SIZE * priced_w + (1 - _STEP_SIZE) * observed.last_power_w
        if self.objective == "rate":
            return self._protect_minimum_rates(role, observed, damped_w)
        # A UE takes the full step if the damped step would miss its minimum rate.
        return np.where(_misses_rate(observed, damped_w, min_rate), priced_w, damped_w)

    def _protect_minimum_rates(self, role: str, observed: Observation, powers_w: Array) -> Array:
        """Limit the powers to protect the victims, then raise them to meet the UE's own rate."""
        aimed_rate = protection.aimed_rate(self.scenario, observed.min_rate)
        limited_w = np.minimum(powers_w, protection.limits_w(self.scenario, role, observed))
        least_w = self.best_powers_w(Goal.LEAST_POWER, role, observed, aimed_rate)
        raised_w = np.maximum(limited_w, least_w)
        return np.where(_misses_rate(observed, limited_w, aimed_rate), raised_w, limited_w)

    def priced_powers_w(self, role: str, observed: Observation, min_rate: Array) -> Array:
        """Return the powers that best trade the UE's own objective against its victims' losses.

        What a watt costs the UE itself depends on its powers. So the UE starts from its selfish
        powers, and water-fills repeatedly at that cost plus the price.
        """
        victims = observed.victims
        price_per_w = (victims.cross_gain * self._losses_per_w(victims)).sum(axis=-1)
        floor_w = observed.floor_w
        selfish_goal = Goal.BEST_RATE if self.objective == "rate" else Goal.BEST_EE
        powers_w = self.best_powers_w(selfish_goal, role, observed, min_rate)

        for _ in range(_N_ITERATIONS):
            rate = np.log2(1 + powers_w / floor_w).sum(axis=-1, keepdims=True)
            total_w = powers_w.sum(axis=-1, keepdims=True)
            drawn_w = consumption_w(total_w, self.scenario.pa_efficiency, self.circuit_w(role))
            value_of_rate, own_cost_per_w = self._value_and_cost(rate, total_w, drawn_w)
            cost_per_w = own_cost_per_w + price_per_w
            filled_w = _fill_at_cost(
                floor_w, observed.max_power_w, min_rate, value_of_rate, cost_per_w
            )
            powers_w += (filled_w - powers_w) / 2  # A full step can overshoot.
        return filled_w

    def _value_and_cost(self, rate: Array, power_w: Array, drawn_w: Array) -> tuple[Array, Array]:
        """Return the marginal value of a UE's rate, and the marginal cost of its power."""
        if self.objective == "rate":
            return np.ones_like(rate), np.zeros_like(rate)
        efficiency = marginal_efficiency(power_w, self.scenario.pa_efficiency)
        return 1 / drawn_w, rate / (efficiency * drawn_w**2)

    def _losses_per_w(self, victims: Any) -> Array:
        """Return what the network loses for a watt of interference at each victim."""
        victim_sinr = sinr(victims.power_w, victims.gain, victims.interference_w)
        victim_rate = np.log2(1 + victim_sinr)
        value_of_rate, cost_per_w = self._value_and_cost(
            victim_rate, victims.power_w, victims.consumption_w
        )
        loss_from_lower_rate = value_of_rate * rate_lost_per_w(victim_sinr, victims.interference_w)

        # A victim that is held at its minimum rate loses no rate. It sends more instead, which
        # costs it energy and harms its own victims.
        harm_per_w = 0.0 if self.objective == "rate" else victims.harm_per_w
        loss_from_more_power = victims.power_w / victims.interference_w * (cost_per_w + harm_per_w)

        has_minimum = victims.rate_over_minimum < NO_MINIMUM
        larger_loss = np.maximum(loss_from_lower_rate, loss_from_more_power)
        return np.where(has_minimum, larger_loss, loss_from_lower_rate)


def _fill_at_cost(
    floor_w: Array, cap_w: Array, min_rate: Array, value_of_rate: Array, cost_per_w: Array
) -> Array:
    """Return the powers that maximise value * rate - cost * power, (..., channels).

    The powers are raised to meet `min_rate`, and then scaled down to stay within the cap.
    """
    cost_per_w = np.maximum(cost_per_w, _MIN_COST / cap_w[..., None])
    best_w = LOG2_E * value_of_rate / cost_per_w - floor_w

    # Find the cheapest way to meet `min_rate`. With each floor multiplied by its channel's cost per
    # watt, water-filling for the minimum power returns each channel's cost instead of its power.
    least_costs = water_fill_floors(Goal.LEAST_POWER, cost_per_w * floor_w, np.inf, min_rate)
    powers_w = np.maximum(best_w, least_costs / cost_per_w)

    scale = cap_w / np.maximum(powers_w.sum(axis=-1), cap_w)
    return powers_w * scale[..., None]


def _misses_rate(observed: Observation, powers_w: Array, min_rate: Array) -> Array:
    """Return whether these powers miss `min_rate` on the observed floors, (..., 1)."""
    rate = np.log2(1 + powers_w / observed.floor_w).sum(axis=-1)
    return (rate < min_rate)[..., None]
