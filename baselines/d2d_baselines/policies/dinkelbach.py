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
closed form. So it gives the powers to which Algorithm 1 converges.

    The closed form         `ee_log_level` in solvers/water_filling.py, behind `best_powers_w`
    The iteration itself    `d2d_baselines.dinkelbach`, line by line in paper/algorithm_1.py

Where every UE's powers are its answer to the others', the game is at a Nash equilibrium [34, 35].
"""

from d2d_baselines.policies.rules import Rule
from d2d_baselines.solvers.water_filling import Goal
from d2d_env import power_to_action
from d2d_env.inputs.arrays import Array


class Dinkelbach(Rule):
    """Each UE's best response to the interference that it last measured."""

    def act(self, role: str, observations: Array) -> Array:
        seen = self.decode(role, observations)
        min_rate = self.aimed_rate(seen.min_rate)  # [17, 21]
        powers_w = self.best_powers_w(Goal.BEST_EE, role, seen, min_rate)  # [16, 20]
        return power_to_action(powers_w, seen.max_power_w)

    def aimed_rate(self, min_rate: Array) -> Array:
        """The paper aims at the minimum itself. `tuned-dinkelbach` adds a margin."""
        return min_rate
