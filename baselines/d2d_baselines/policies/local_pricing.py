"""`local-pricing`: interference pricing on the neighbours' reports alone."""

from typing import Any

import numpy as np

from d2d_baselines.policies.rules import Rule
from d2d_baselines.solvers.water_filling import Goal, fill_floors
from d2d_env import decode_observation, power_to_action
from d2d_env.game.decoding import Victims
from d2d_env.game.neighbours import plain_price
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import LOG2_E, sinr
from d2d_env.scenario.presets import ScenarioLike

_RATE_MARGIN = 0.03
_STEP_SIZE = 0.6
_N_ITERATIONS = 4


class LocalPricing(Rule):
    """Each UE maximises its own share of the objective, less what its power costs its victims."""

    neighbours = 5

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        seed: int | None = None,
        objective: str = "ee",
        cellular_weight: float = 1.0,
    ) -> None:
        super().__init__(scenario, seed)
        self._is_rate, self._cellular_weight = objective == "rate", cellular_weight

    def act(self, role: str, observations: Array) -> Array:
        seen = decode_observation(self.scenario, observations)
        weight = self._cellular_weight if role == "cellular" else 1.0
        price = (seen.victims.cross_gain * self._prices(seen.victims)).sum(axis=-1) / weight
        floor_w, cap_w, overhead_w = seen.floor_w, seen.max_power_w, self.overhead_w(role)
        min_rate = seen.min_rate * (1 + _RATE_MARGIN)
        goal = Goal.BEST_RATE if self._is_rate else Goal.BEST_EE
        powers_w = fill_floors(goal, floor_w, overhead_w, cap_w, min_rate)
        for _ in range(_N_ITERATIONS):
            # Own EE to first order: rate / drawn_w - cost * power.
            rate = np.log2(1 + powers_w / floor_w).sum(axis=-1, keepdims=True)
            drawn_w = (
                powers_w.sum(axis=-1, keepdims=True) + overhead_w
            ) / self.scenario.pa_efficiency
            per_rate, cost = self._slopes(rate, drawn_w)
            per_w = np.maximum(cost + price, 1e-9 / cap_w[..., None])
            least_w = fill_floors(Goal.LEAST_POWER, per_w * floor_w, 0.0, np.inf, min_rate) / per_w
            new_w = np.maximum(LOG2_E * per_rate / per_w - floor_w, least_w)
            new_w *= (cap_w / np.maximum(new_w.sum(axis=-1), cap_w))[..., None]
            powers_w += (new_w - powers_w) / 2  # A whole step can overshoot.
        powers_w = new_w
        damped_w = _STEP_SIZE * powers_w + (1 - _STEP_SIZE) * seen.last_power_w
        is_short = np.log2(1 + damped_w / floor_w).sum(axis=-1) < min_rate
        return power_to_action(np.where(is_short[..., None], powers_w, damped_w), cap_w)

    def _slopes(self, rate: Array, drawn_w: Array) -> tuple[Any, Any]:
        """What a bit/s/Hz earns a UE, and what a watt costs it."""
        if self._is_rate:
            return 1.0, 0.0
        return 1 / drawn_w, rate / (self.scenario.pa_efficiency * drawn_w**2)

    def _prices(self, victims: Victims) -> Array:
        """What the network loses for a watt of interference at each victim."""
        weight = np.where(victims.is_cellular, self._cellular_weight, 1.0)
        its_sinr = sinr(victims.power_w, victims.gain, victims.interference_w)
        per_rate, cost = self._slopes(np.log2(1 + its_sinr), victims.consumption_w)
        plain = weight * per_rate * plain_price(its_sinr, victims.interference_w, np.ones(1))
        # A UE held at its minimum rate loses none: it answers with more power, which does harm too.
        has_minimum = victims.rate_over_minimum < 1e30
        harm_per_w = 0.0 if self._is_rate else victims.harm_per_w
        answered = victims.power_w / victims.interference_w * (weight * cost + harm_per_w)
        return np.where(has_minimum, np.maximum(plain, answered), plain)
