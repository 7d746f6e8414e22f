"""A pair's best response on one channel: that of its lowest floor, with the paper's power there.

Any power gives a higher rate on a lower floor, for the same consumption. So no other channel can
give more EE, or come nearer to the minimum rate.
"""

import numpy as np

from d2d_baselines.solvers.ues import ues_of
from d2d_baselines.solvers.water_filling import Goal, fill_links
from d2d_baselines.tasks.one_channel.assignment import of_pairs
from d2d_env import Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.tasks.one_channel.channels import only_on

TIED_WITHIN = 1e-10  # Floors this near differ by rounding, and a pair then stays where it is.


def best_channel(floors_w: Array, powers_w: Array, tied_within: float = TIED_WITHIN) -> Array:
    """Of each UE, (...), from its floors and its present powers, (..., channels)."""
    return np.where(powers_w > 0, floors_w / (1 + tied_within), floors_w).argmin(axis=-1)


def answer_on_one_channel(scenario: Scenario, floors_w: Array, powers_w: Array) -> Array:
    floors_w = floors_w.copy()
    own_floors_w = of_pairs(scenario, floors_w)
    channel = best_channel(own_floors_w, of_pairs(scenario, powers_w))
    own_floors_w[...] = only_on(channel, own_floors_w, scenario.n_channels, np.inf)
    return fill_links(Goal.BEST_EE, ues_of(scenario), floors_w)
