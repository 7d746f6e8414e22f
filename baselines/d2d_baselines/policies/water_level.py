"""`water-level`: water-filling up to a fixed level. Each task tunes its own."""

import numpy as np

from d2d_baselines.policies.tuning import TunedRule
from d2d_env import Observation, power_to_action
from d2d_env.inputs.arrays import Array

# Shares of the cap. Far above 1, a UE sends at its cap wherever it passes the threshold.
LEVELS = (0.0, *np.geomspace(1e-5, 1.0, 26).tolist(), 3.0, 10.0, 1000.0)


class WaterLevel(TunedRule):
    """Fills each channel up to its role's level if its gain passes a threshold. Then the guard."""

    follows_objective = guards_itself = True

    def act(self, role: str, observations: Array) -> Array:
        seen = self.decode(role, observations)
        cap_w = np.asarray(seen.max_power_w)[..., None]
        powers_w = np.maximum(0.0, self.constants[f"{role} level"] * cap_w - seen.floor_w)
        actions = power_to_action(powers_w * self.is_good(role, seen), seen.max_power_w)
        return self.guarded(role, observations, actions)

    def is_good(self, role: str, seen: Observation) -> Array:
        """(..., channels)."""
        return seen.gain >= self.constants[f"{role} threshold"]
