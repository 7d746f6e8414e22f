"""`dinkelbach`: the baseline of Zhou et al., arXiv 1405.1963. [n] is the paper's equation n.

A UE takes the interference that it last measured as given, and maximises its own EE [16, 20]:

    EE = sum over k of log2(1 + p[k] / floor[k]) / (sum over k of p[k] / eta + circuit power)

The UE must meet its minimum rate [17, 21] and stay within its cap [18, 22]. A channel's floor is
its interference plus noise, divided by the UE's own gain. The solution is water-filling [30, 33],

    p[k] = max(0, level - floor[k]),    level = eta log2(e) / q,

where q is the UE's EE. The level is raised if needed to meet the minimum rate, and lowered if
needed to stay within the cap. The paper does not say what happens if a UE cannot reach its minimum
rate within its cap. Here that UE water-fills its whole cap, and is in outage.

The paper's Algorithm 1 finds q by Dinkelbach's iteration: it water-fills, sets q to the EE of those
powers, and repeats. This policy goes straight to that iteration's fixed point [23-25], which has a
closed form. So it finds the same powers that Algorithm 1 converges to.

    The closed form         `ee_log_level` in solvers/water_filling.py, behind `best_powers_w`
    The iteration itself    `d2d_baselines.dinkelbach`, line by line in paper/algorithm_1.py

When every UE plays its best response to the others, the game is at a Nash equilibrium [34, 35].

The paper's UEs reach the equilibrium by taking turns, as in `play_game`. In an environment they all
move at once, and exact best responses then cycle on some drops. So this policy makes two changes:

- Damping: a UE moves only part of the way from its last powers to its best response.
- A margin: a UE aims a little above its minimum rate, and adds its last shortfall. Otherwise UEs
  that raise their powers against each other would approach that rate from below, and never meet it.

Neither change applies to a silent UE, so an episode starts with the paper's exact best response.
"""

import numpy as np

from d2d_baselines.policies.rules import Rule
from d2d_baselines.solvers.water_filling import Goal
from d2d_env import Observation, power_to_action
from d2d_env.inputs.arrays import Array

STEP_SHARE = 0.7  # The damping: the share of the way that a UE moves towards its best response.
RATE_MARGIN = 0.003  # The margin, as a share of the minimum rate.


class Dinkelbach(Rule):
    """Each UE moves towards its best response to the interference that it last measured."""

    def act(self, role: str, observations: Array) -> Array:
        observed = self.decode(role, observations)
        return power_to_action(self.next_powers_w(role, observed), observed.max_power_w)

    def next_powers_w(self, role: str, observed: Observation) -> Array:
        """Return the powers after one damped step towards the best response."""
        has_sent = np.asarray(observed.last_power_w.any(axis=-1))
        min_rate = np.where(has_sent, self.aimed_rate(observed), observed.min_rate)  # [17, 21]
        best_w = self.best_powers_w(Goal.BEST_EE, role, observed, min_rate)  # [16, 20]
        damped_w = observed.last_power_w + STEP_SHARE * (best_w - observed.last_power_w)
        return np.where(has_sent[..., None], damped_w, best_w)

    def aimed_rate(self, observed: Observation) -> Array:
        """Return the rate to aim for: the minimum rate, plus a margin and the last shortfall."""
        last_rate = np.log2(1 + observed.last_power_w / observed.floor_w).sum(axis=-1)
        shortfall = np.maximum(0, observed.min_rate - last_rate)
        return (1 + self.rate_margin()) * observed.min_rate + shortfall

    def rate_margin(self) -> float:
        return RATE_MARGIN
