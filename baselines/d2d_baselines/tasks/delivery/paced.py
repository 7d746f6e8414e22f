"""`paced`: opportunistic scheduling, at the pace that spends the least energy before the deadline.

In each slot a UE asks two things. How much would it send? Were every slot like this one, it would
split its payload into the number of equal parts that takes the least energy, and water-fill one
part. And is the slot good enough? It sends if its gains, over their mean, pass a bar that falls as
time runs short.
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

# The search starts from the first of each, with which few deadlines are missed.
_GRIDS = {
    "caution": (1.8, 1.1, 1.3, 1.5, 2.2, 3.0),  # It plans for floors this many times as high.
    "stickiness": (0.55, 0.0, 0.15, 0.35, 0.8),  # Lowers the bar after a slot in which it sent.
    "urgency": (2.3, 1.7, 2.0, 2.7, 3.5, 5.0),  # Lowers the bar by the share of slots it needs.
    "circuit share": (0.7, 0.35, 0.5, 1.0, 1.4),  # Less makes it send more slowly and quietly.
}
_PATIENCES = {"pair": (0.35, 0.1, 0.25, 0.45, 0.6), "cellular": (0.9, 0.3, 0.6, 1.3)}  # First bars.
# What it hears is from the last slot's senders, so it counts only this power of the interference.
_TRUST = 1 / 3
_CAUTION_IN_LAST_SLOT = 2.0  # There is no second chance.
_PARTS = np.unique(np.round(1.3 ** np.arange(60)))  # 1, 2, 3, 4, 5, 6, 8, 11, 14, ...


class Paced(TunedRule):
    n_passes = 3

    def act(self, role: str, observations: Array) -> Array:
        seen, constants = self.decode(role, observations), self.constants
        noise_w, is_last = self.scenario.noise_power_w, seen.slots_left <= 1
        gain = seen.gain / (seen.interference_w / noise_w) ** _TRUST
        caution = constants["caution"] * np.where(is_last, _CAUTION_IN_LAST_SLOT, 1.0)
        n_parts, powers_w = self.cheapest_plan(role, seen, caution[..., None] * noise_w / gain)

        quality = np.log(gain / seen.mean_gain[..., None]).mean(axis=-1)
        bar = (
            constants[f"{role} patience"] * seen.slots_left / self.scenario.max_cycles
            - constants["urgency"] * n_parts / np.maximum(seen.slots_left, 1)
            - constants["stickiness"] * seen.last_power_w.any(axis=-1)
        )
        sends = (is_last | (quality > bar)) & (seen.payload_left > 0)
        return wake(power_to_action(powers_w, seen.max_power_w), sends)

    def cheapest_plan(self, role: str, seen: Observation, floors_w: Array) -> tuple[Array, Array]:
        """The number of parts (...), and the powers for one of them (..., channels)."""
        slots_left = np.maximum(seen.slots_left, 1)[..., None]
        parts = np.minimum(_PARTS[: np.searchsorted(_PARTS, slots_left.max()) + 1], slots_left)
        floors_w = floors_w[..., None, :]
        levels_w = least_level(floors_w, seen.payload_left[..., None] / parts)
        plans_w = np.maximum(0.0, levels_w - floors_w)
        circuit_w = self.constants["circuit share"] * self.circuit_w(role)
        power_w = plans_w.sum(axis=-1)
        energy = parts * (power_w / self.scenario.pa_efficiency + circuit_w)
        # A plan above the cap is left out, unless it is the slowest.
        is_allowed = (power_w <= seen.max_power_w[..., None]) | (parts == slots_left)
        best = np.where(is_allowed, energy, np.inf).argmin(axis=-1, keepdims=True)
        powers_w = np.take_along_axis(plans_w, best[..., None], axis=-2)[..., 0, :]
        return np.take_along_axis(parts, best, axis=-1)[..., 0], powers_w

    def tune(self) -> Constants:
        patiences = {f"{role} patience": _PATIENCES[role] for role in roles_of(self.scenario)}
        return self.search(delivery_trial(self, self.n_trial_ues(7200)), _GRIDS | patiences)
