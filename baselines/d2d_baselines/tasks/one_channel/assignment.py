"""An assignment gives each pair its channel, as (drops, pairs)."""

import numpy as np

from d2d_env import Scenario
from d2d_env.inputs.arrays import Array

UNASSIGNED = -1


def of_pairs(scenario: Scenario, per_link: Array) -> Array:
    """A view of (drops, K, links) as (drops, pairs, K)."""
    return per_link[..., : scenario.n_pairs].swapaxes(-1, -2)


def channels_of(scenario: Scenario, powers_w: Array) -> Array:
    """The assignment in these powers. A silent pair is on channel 0."""
    return of_pairs(scenario, powers_w).argmax(axis=-1)


def held_to(assignment: Array, gains: Array) -> Array:
    """These gains, with each pair's other channels dead. The game's solvers then leave it there."""
    held, pairs = gains.copy(), np.arange(assignment.shape[1])
    held[..., pairs, pairs] *= assignment[:, None] == np.arange(gains.shape[1])[:, None]
    return held
