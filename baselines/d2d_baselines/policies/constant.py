"""`constant`: one power and the guard, which shows how much of a score needs no learning."""

import numpy as np

from d2d_baselines.policies.search import decades
from d2d_baselines.policies.tuning import TunedRule
from d2d_env import power_to_action
from d2d_env.inputs.arrays import Array

SHARES_OF_CAP = (0.0, *decades(1e-5, 1.0, per_decade=4))


class ConstantPower(TunedRule):
    """Its role's share of the cap, split evenly over the channels. Then the feasible guard."""

    follows_objective, guards_itself = True, "feasible"

    def act(self, role: str, observations: Array) -> Array:
        shape = self.decode(role, observations).gain.shape
        shares = np.full(shape, self.constants[f"{role} share"] / shape[-1])
        return self.guarded(role, observations, power_to_action(shares, 1.0), give_up_share=1.0)
