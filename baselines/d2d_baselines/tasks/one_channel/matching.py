"""`matching`: the Hungarian method assigns the channels, and the powers are Dinkelbach's.

In each round, every pair without a channel is tried on every channel, with its best response there.
The weight of that match is its gain in network EE, at the others' present powers. The best matching
then adds one pair to each channel, and all powers settle at their best responses. So N pairs on K
channels take N / K rounds.
"""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from d2d_baselines.policies.allocator import allocator
from d2d_baselines.solvers.equilibrium import find_equilibrium
from d2d_baselines.solvers.water_filling import Goal, fill_floors
from d2d_baselines.tasks.one_channel.assignment import UNASSIGNED, held_to
from d2d_env import Links, Scenario
from d2d_env.game.task import Task
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import consumption_w, sinr
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.arrays import own_gains
from d2d_env.scenario.radio import circuit_w_of, radio_of


@allocator
def matching(scenario: Scenario, gains: Array) -> Array:
    assignment = np.full((len(gains), scenario.n_pairs), UNASSIGNED)
    for _ in range(math.ceil(scenario.n_pairs / scenario.n_channels)):
        links = measure_batch(scenario, gains, _settled_powers_w(scenario, assignment, gains))
        for channel_of_pair, weights in zip(assignment, gains_in_ee(links), strict=True):
            waiting = np.flatnonzero(channel_of_pair == UNASSIGNED)
            channels, chosen = linear_sum_assignment(weights[:, waiting], maximize=True)
            channel_of_pair[waiting[chosen]] = channels
    return _settled_powers_w(scenario, assignment, gains)


def _settled_powers_w(scenario: Scenario, assignment: Array, gains: Array) -> Array:
    return find_equilibrium(scenario.replace(task=Task.name), held_to(assignment, gains))[0]


def gains_in_ee(links: Links) -> Array:
    """(drops, K, pairs): the change in network EE if that silent pair joined that channel."""
    scenario, radio = links.scenario, radio_of(links.scenario)
    pairs, eta = slice(scenario.n_pairs), radio.pa_efficiency
    circuit_w = circuit_w_of(scenario, "pair")
    floors_w, limits = links.floor_w[..., pairs], (radio.max_power_w[pairs], radio.min_rate[pairs])
    joins_w = fill_floors(
        Goal.BEST_EE, floors_w[..., None], *limits, pa_efficiency=eta, circuit_w=circuit_w
    )[..., 0]
    own_ee = np.log2(1 + joins_w / floors_w) / consumption_w(joins_w, eta, circuit_w)

    # These are (drops, K, the pair that joins, the link that hears it).
    heard_w = links.interference_w[:, :, None] + joins_w[..., None] * links.gains[:, :, pairs]
    sinr_after = sinr(links.powers_w[:, :, None], own_gains(links.gains)[:, :, None], heard_w)
    lost_rate = np.log2((1 + links.sinr[:, :, None]) / (1 + sinr_after))
    drawn_w = consumption_w(links.power_w, eta, radio.circuit_w).take(radio.owner, axis=1)
    return own_ee - (lost_rate / drawn_w[:, :, None]).sum(axis=-1)
