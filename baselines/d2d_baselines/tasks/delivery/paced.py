"""`paced`: opportunistic scheduling, at the pace that spends the least energy before the deadline.

In each slot, a UE asks two questions.

1. How much should it send? The UE assumes that every slot is like this one, and splits its payload
   into the number of equal parts that minimises its energy. It water-fills to send one part.
2. Is the slot good enough? The UE sends if its gains, relative to their mean, exceed a threshold.
   This threshold, the *bar*, falls as the deadline approaches.
"""

import numpy as np

from d2d_baselines.policies.search import Constants
from d2d_baselines.policies.tuning import TunedRule
from d2d_baselines.tasks.delivery.trial import delivery_trial
from d2d_env import Observation, power_to_action
from d2d_env.game.guard import least_level
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import roles_of
from d2d_env.tasks.delivery.guard import wake

# The search tries these values, starting from the first in each grid. With those first values,
# the rule misses few deadlines.
_GRIDS = {
    # A UE multiplies its expected floors by this factor when it plans.
    "caution": (1.8, 1.1, 1.3, 1.5, 2.2, 3.0),
    # The bar is this much lower after a slot in which the UE sent.
    "stickiness": (0.55, 0.0, 0.15, 0.35, 0.8),
    # The bar is lowered by urgency * slots needed / slots left.
    "urgency": (2.3, 1.7, 2.0, 2.7, 3.5, 5.0),
    # A UE plans with this share of its circuit power. A smaller share gives lower rates and powers.
    "circuit share": (0.7, 0.35, 0.5, 1.0, 1.4),
}
# A role's patience is the height of its bar at the start of an episode.
_PATIENCE_GRIDS = {
    "pair": (0.35, 0.1, 0.25, 0.45, 0.6),
    "cellular": (0.9, 0.3, 0.6, 1.3),
}

# The measured interference is from the last slot's senders, who may now be silent. So a UE expects
# less interference: the measured ratio of interference to noise, raised to this exponent.
_INTERFERENCE_EXPONENT = 1 / 3
_CAUTION_IN_LAST_SLOT = 2.0  # An extra factor on "caution", since no later slot can make up a loss.
# The numbers of parts into which a UE may split its payload.
_PART_COUNTS = np.unique(np.round(1.3 ** np.arange(60)))  # 1, 2, 3, 4, 5, 6, 8, 11, 14, ...


class Paced(TunedRule):
    """A UE sends one part of its payload in each slot that is good enough."""

    n_passes = 3

    def act(self, role: str, observations: Array) -> Array:
        observed = self.decode(role, observations)
        noise_w = self.scenario.noise_power_w
        is_last_slot = observed.slots_left <= 1

        expected_noise_rise = (observed.interference_w / noise_w) ** _INTERFERENCE_EXPONENT
        effective_gain = observed.gain / expected_noise_rise
        caution = self.constants["caution"] * np.where(is_last_slot, _CAUTION_IN_LAST_SLOT, 1.0)
        floors_w = caution[..., None] * noise_w / effective_gain
        n_parts, powers_w = self.cheapest_plan(role, observed, floors_w)

        quality = np.log(effective_gain / observed.mean_gain[..., None]).mean(axis=-1)
        is_good = quality > self._bar(role, observed, n_parts)
        sends = (is_last_slot | is_good) & (observed.payload_left > 0)
        return wake(power_to_action(powers_w, observed.max_power_w), sends)

    def cheapest_plan(
        self, role: str, observed: Observation, floors_w: Array
    ) -> tuple[Array, Array]:
        """Return the cheapest number of parts, (...), and one part's powers, (..., channels)."""
        # There is one plan for each of `_PART_COUNTS`, up to one part per remaining slot.
        slots_left = np.maximum(observed.slots_left, 1)[..., None]
        n_plans = np.searchsorted(_PART_COUNTS, slots_left.max()) + 1
        n_parts = np.minimum(_PART_COUNTS[:n_plans], slots_left)  # (..., plans)

        plan_floors_w = floors_w[..., None, :]
        levels_w = least_level(plan_floors_w, observed.payload_left[..., None] / n_parts)
        powers_w = np.maximum(0.0, levels_w - plan_floors_w)  # (..., plans, channels)
        total_w = powers_w.sum(axis=-1)
        circuit_w = self.constants["circuit share"] * self.circuit_w(role)
        energy = n_parts * (total_w / self.scenario.pa_efficiency + circuit_w)

        # A plan that exceeds the cap is excluded, unless it already uses every remaining slot.
        is_allowed = (total_w <= observed.max_power_w[..., None]) | (n_parts == slots_left)
        best_plan = np.where(is_allowed, energy, np.inf).argmin(axis=-1, keepdims=True)
        best_n_parts = np.take_along_axis(n_parts, best_plan, axis=-1)[..., 0]
        best_powers_w = np.take_along_axis(powers_w, best_plan[..., None], axis=-2)[..., 0, :]
        return best_n_parts, best_powers_w

    def _bar(self, role: str, observed: Observation, n_parts: Array) -> Array:
        """Return the quality, as a mean of ln(gain / mean gain), above which a UE sends."""
        constants = self.constants
        slots_left = observed.slots_left
        has_sent = observed.last_power_w.any(axis=-1)
        patience = constants[f"{role} patience"] * slots_left / self.scenario.max_cycles
        urgency = constants["urgency"] * n_parts / np.maximum(slots_left, 1)
        stickiness = constants["stickiness"] * has_sent
        return patience - urgency - stickiness

    def tune(self) -> Constants:
        grids = dict(_GRIDS)
        for role in roles_of(self.scenario):
            grids[f"{role} patience"] = _PATIENCE_GRIDS[role]
        trial = delivery_trial(self, n_ues=self.n_trial_ues(7200))
        return self.search(trial, grids)
