"""`constant`: a fixed power plus the guard. It shows what score is possible without learning."""

import numpy as np

from d2d_baselines.policies.search import decades
from d2d_baselines.policies.tuning import TunedRule
from d2d_env import power_to_action
from d2d_env.inputs.arrays import Array

# The values that tuning tries.
SHARES_OF_CAP = (0.0, *decades(lowest=1e-5, highest=1.0, per_decade=4))


class ConstantPower(TunedRule):
    """Each UE splits a fixed share of its cap evenly over its channels.

    The share is tuned for each role. The feasible guard then raises a power that would miss the
    minimum rate, and silences a UE that cannot reach that rate.
    """

    follows_objective = True
    guards_itself = "feasible"

    def act(self, role: str, observations: Array) -> Array:
        shape = self.decode(role, observations).gain.shape
        n_channels = shape[-1]
        shares_of_cap = np.full(shape, self.constants[f"{role} share"] / n_channels)
        actions = power_to_action(shares_of_cap, max_power_w=1.0)
        return self.guarded(role, observations, actions, give_up_share=1.0)
