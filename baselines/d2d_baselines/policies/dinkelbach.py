"""`dinkelbach`: the baseline of Zhou et al., arXiv 1405.1963. Brackets hold its equations' numbers.

A UE takes the interference that it last measured as given, and maximises its own EE [16, 20]:

    EE = sum over k of log2(1 + p[k] / floor[k]) / (sum over k of p[k] / eta + circuit power)

It keeps its minimum rate [17, 21] and its cap [18, 22]. A channel's floor is its effective noise:
interference plus noise, over the own gain. The answer is water-filling [30, 33],

    p[k] = max(0, level - floor[k]),    level = eta log2(e) / q,

where the level is raised if the rate needs it, and lowered if the cap does. The paper leaves open
what a UE does whose cap cannot reach its rate. Here it water-fills its whole cap, and is in outage.

The paper's Algorithm 1 finds q by Dinkelbach's iteration: it water-fills, sets q to the EE of those
powers, and repeats. This policy goes straight to that iteration's fixed point [23-25], which has a
closed form. So its answer is the powers to which Algorithm 1 converges.

    The closed form         `ee_log_level` in solvers/water_filling.py, behind `best_powers_w`
    The iteration itself    `d2d_baselines.dinkelbach`, line by line in paper/algorithm_1.py

Where every UE's powers are its answer to the others', the game is at a Nash equilibrium [34, 35].

The paper's UEs get there by taking turns, as `play_game` does. In an environment they all move at
once, and exact answers then cycle on some drops. Two things stand in for taking turns:

- Damping: a UE goes only a share of the way from its last powers to its answer.
- It aims a little above its minimum rate, and higher by as much as it last fell short. Otherwise
  UEs that raise their powers against each other would near that rate from below, and never meet it.

A silent UE does neither, so an episode starts with the paper's exact best response.
"""

import numpy as np

from d2d_baselines.policies.rules import Rule
from d2d_baselines.solvers.water_filling import Goal
from d2d_env import Observation, power_to_action
from d2d_env.inputs.arrays import Array

STEP_SHARE = 0.7
RATE_MARGIN = 0.003  # As a share of the minimum rate.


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
        """Return the minimum rate, plus its margin and the shortfall of the last powers."""
        last_rate = np.log2(1 + observed.last_power_w / observed.floor_w).sum(axis=-1)
        shortfall = np.maximum(0, observed.min_rate - last_rate)
        return (1 + self.rate_margin()) * observed.min_rate + shortfall

    def rate_margin(self) -> float:
        return RATE_MARGIN
