"""`matching`: the Hungarian method assigns the channels, and best responses set the powers.

In each round, every pair without a channel is tried on every channel, with its best response there.
The weight of such a match is the change in network EE, at the others' present powers. The best
matching then adds at most one pair to each channel, and all powers settle at their best responses.

A pair takes only a channel that is nearly its best, and otherwise waits for the next round. Filling
every channel in every round would force pairs onto poor or dead channels.
"""

import numpy as np

from d2d_baselines.policies.allocator import allocator
from d2d_baselines.solvers.equilibrium import find_equilibrium
from d2d_baselines.solvers.water_filling import Goal, water_fill_floors
from d2d_baselines.tasks.one_channel.assignment import UNASSIGNED, confine_gains
from d2d_env import Links, Scenario
from d2d_env.game.task import Task
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import consumption_w, sinr
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.arrays import own_gains
from d2d_env.scenario.radio import circuit_w_of, radio_of

# A pair accepts a channel whose weight is at least this share of the pair's best weight. A share of
# 1 would make the matching greedy.
_MIN_SHARE_OF_BEST = 0.9


@allocator
def matching(scenario: Scenario, gains: Array) -> Array:
    """Assign the pairs to channels in rounds, and return the powers that settle there."""
    assignment = np.full((len(gains), scenario.n_pairs), UNASSIGNED)
    while (assignment == UNASSIGNED).any():
        _match_one_round(scenario, gains, assignment)
    return _settled_powers_w(scenario, assignment, gains)


def _match_one_round(scenario: Scenario, gains: Array, assignment: Array) -> None:
    """Add at most one waiting pair to each channel of each drop. `assignment` changes in place."""
    drops = np.flatnonzero((assignment == UNASSIGNED).any(axis=1))
    powers_w = _settled_powers_w(scenario, assignment[drops], gains[drops])
    weights_by_drop = _match_weights(measure_batch(scenario, gains[drops], powers_w))
    for drop, weights in zip(drops, weights_by_drop, strict=True):
        waiting = np.flatnonzero(assignment[drop] == UNASSIGNED)
        channels, matched = _best_matching(weights[:, waiting])
        assignment[drop, waiting[matched]] = channels


def _settled_powers_w(scenario: Scenario, assignment: Array, gains: Array) -> Array:
    """Return the equilibrium's powers with each pair on its channel, and waiting pairs silent."""
    game_scenario = scenario.replace(task=Task.name)
    return find_equilibrium(game_scenario, confine_gains(assignment, gains)).powers_w


def _best_matching(weights: Array) -> tuple[Array, Array]:
    """Return the matched channels and pairs, for weights (K, pairs). At least one is matched."""
    # SciPy is imported here, because a top-level import would slow the program's start-up.
    from scipy.optimize import linear_sum_assignment

    best_weight = weights.max(axis=0)
    is_acceptable = weights >= best_weight - (1 - _MIN_SHARE_OF_BEST) * np.abs(best_weight)
    # Unacceptable matches get the lowest weight, so at least one acceptable match is chosen.
    unacceptable_weight = min(weights[is_acceptable].min(), 0.0) - 1
    offered_weights = np.where(is_acceptable, weights, unacceptable_weight)

    channels, pairs = linear_sum_assignment(offered_weights, maximize=True)
    is_accepted = is_acceptable[channels, pairs]
    return channels[is_accepted], pairs[is_accepted]


def _match_weights(links: Links) -> Array:
    """Return the change in network EE if a silent pair joined a channel, (drops, K, pairs)."""
    scenario = links.scenario
    radio = radio_of(scenario)
    pairs = slice(scenario.n_pairs)
    circuit_w = circuit_w_of(scenario, "pair")

    floors_w = links.floor_w[..., pairs]
    joining_w = water_fill_floors(
        Goal.BEST_EE,
        floors_w[..., None],  # Each match is a UE with a single channel.
        radio.max_power_w[pairs],
        radio.min_rate[pairs],
        pa_efficiency=radio.pa_efficiency,
        circuit_w=circuit_w,
    )[..., 0]
    own_rate = np.log2(1 + joining_w / floors_w)
    own_ee = own_rate / consumption_w(joining_w, radio.pa_efficiency, circuit_w)

    # A pair sends nothing on a dead channel, so that match has weight 0 and could beat a harmful
    # match on a live channel. Exclude dead channels, unless the pair has no live channel.
    is_excluded = (joining_w == 0) & joining_w.any(axis=1, keepdims=True)
    return np.where(is_excluded, -np.inf, own_ee - _ee_lost_by_others(links, joining_w))


def _ee_lost_by_others(links: Links, joining_w: Array) -> Array:
    """Return the EE that the other UEs lose if a pair joins a channel at `joining_w`.

    `joining_w` and the result are (drops, K, pairs).
    """
    radio = radio_of(links.scenario)
    pair_gains = links.gains[:, :, : links.scenario.n_pairs]
    ue_drawn_w = consumption_w(links.power_w, radio.pa_efficiency, radio.circuit_w)
    drawn_w = ue_drawn_w.take(radio.owner, axis=1)

    # From here on, the axes are (drops, K, the pair that joins, the link that it disturbs).
    interference_w = links.interference_w[:, :, None] + joining_w[..., None] * pair_gains
    new_sinr = sinr(links.powers_w[:, :, None], own_gains(links.gains)[:, :, None], interference_w)
    lost_rate = np.log2((1 + links.sinr[:, :, None]) / (1 + new_sinr))
    return (lost_rate / drawn_w[:, :, None]).sum(axis=-1)
