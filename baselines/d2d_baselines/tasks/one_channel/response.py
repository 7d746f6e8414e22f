"""A pair's best response on one channel: the power of best EE, on the channel of lowest floor.

On a lower floor, any power gives a higher rate for the same consumption. So no other channel can
give more EE, or come nearer to the minimum rate.
"""

import numpy as np

from d2d_baselines.solvers.ues import ues_of
from d2d_baselines.solvers.water_filling import Goal, water_fill_links
from d2d_baselines.tasks.one_channel.assignment import view_by_pair
from d2d_env import Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.tasks.one_channel.channels import only_on

# Floors within this share of each other are tied, so a pair stays on its channel.
TIED_WITHIN = 1e-10


def best_channel(floors_w: Array, powers_w: Array, tied_within: float = TIED_WITHIN) -> Array:
    """Return each UE's channel of lowest floor, (...), for floors and powers (..., channels).

    A UE keeps its current channel unless the floor on it exceeds another channel's floor by more
    than the share `tied_within`.
    """
    favoured_floors_w = np.where(powers_w > 0, floors_w / (1 + tied_within), floors_w)
    return favoured_floors_w.argmin(axis=-1)


def respond_on_one_channel(scenario: Scenario, floors_w: Array, powers_w: Array) -> Array:
    """Return every UE's best response, (drops, K, links), to floors of that shape."""
    floors_w = floors_w.copy()
    pair_floors_w = view_by_pair(scenario, floors_w)
    channel = best_channel(pair_floors_w, view_by_pair(scenario, powers_w))

    # Make the floors of a pair's other channels infinite, so that water-filling skips them.
    pair_floors_w[...] = only_on(channel, pair_floors_w, scenario.n_channels, silence=np.inf)
    return water_fill_links(Goal.BEST_EE, ues_of(scenario), floors_w)
