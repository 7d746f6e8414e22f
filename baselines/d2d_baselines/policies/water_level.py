"""`water-level`: water-filling up to a fixed level, which is tuned for each task and role."""

import numpy as np

from d2d_baselines.policies.tuning import TunedRule
from d2d_env import Observation, power_to_action
from d2d_env.inputs.arrays import Array

# The water levels that tuning tries, as shares of the cap. With a level far above 1, a UE spends
# its whole cap on its good channels: those whose gain reaches a tuned threshold.
LEVELS = (0.0, *np.geomspace(1e-5, 1.0, num=26).tolist(), 3.0, 10.0, 1000.0)


class WaterLevel(TunedRule):
    """Each UE fills its good channels up to its role's water level, and then applies the guard."""

    follows_objective = True
    guards_itself = True

    def act(self, role: str, observations: Array) -> Array:
        observed = self.decode(role, observations)
        cap_w = np.asarray(observed.max_power_w)[..., None]
        level_w = self.constants[f"{role} level"] * cap_w
        filled_w = np.maximum(0.0, level_w - observed.floor_w)
        powers_w = filled_w * self.is_good(role, observed)

        actions = power_to_action(powers_w, observed.max_power_w)
        return self.guarded(role, observations, actions)

    def is_good(self, role: str, observed: Observation) -> Array:
        """Return whether each channel's gain reaches the role's threshold, (..., channels)."""
        return observed.gain >= self.constants[f"{role} threshold"]
