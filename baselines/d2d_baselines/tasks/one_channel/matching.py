"""`matching`: the Hungarian method assigns the channels, and the powers are Dinkelbach's.

In each round, every pair without a channel is tried on every channel, with its best response there.
The weight of that match is its gain in network EE, at the others' present powers. The best matching
then adds up to one pair to each channel, and all powers settle at their best responses. A pair
takes only a channel that is nearly its best, and else waits for the next round. Filling every
channel in every round would force pairs onto poor or dead ones.
"""

import numpy as np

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

_LEAST_SHARE_OF_BEST = 0.9  # Of a pair's weights. At 1, the matching would be plain greed.


@allocator
def matching(scenario: Scenario, gains: Array) -> Array:
    assignment = np.full((len(gains), scenario.n_pairs), UNASSIGNED)
    while len(drops := np.flatnonzero((assignment == UNASSIGNED).any(axis=1))):
        powers_w = _settled_powers_w(scenario, assignment[drops], gains[drops])
        all_weights = gains_in_ee(measure_batch(scenario, gains[drops], powers_w))
        for drop, weights in zip(drops, all_weights, strict=True):
            waiting = np.flatnonzero(assignment[drop] == UNASSIGNED)
            channels, chosen = _match(weights[:, waiting])
            assignment[drop, waiting[chosen]] = channels
    return _settled_powers_w(scenario, assignment, gains)


def _match(weights: Array) -> tuple[Array, Array]:
    """Channels, and their pairs, for weights (K, pairs). At least one pair is matched."""
    from scipy.optimize import linear_sum_assignment  # It would slow every import.

    best = weights.max(axis=0)
    is_fit = weights >= best - (1 - _LEAST_SHARE_OF_BEST) * np.abs(best)
    unfit = min(weights[is_fit].min(), 0.0) - 1  # Below them all, so some fit match is taken.
    channels, pairs = linear_sum_assignment(np.where(is_fit, weights, unfit), maximize=True)
    return channels[is_fit[channels, pairs]], pairs[is_fit[channels, pairs]]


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
    lost_ee = (lost_rate / drawn_w[:, :, None]).sum(axis=-1)
    # A dead channel harms nobody, but is no choice for a pair that has a live one.
    is_shunned = (joins_w == 0) & joins_w.any(axis=1, keepdims=True)
    return np.where(is_shunned, -np.inf, own_ee - lost_ee)
