"""Assignments of pairs to channels. An assignment is an array of channels, (drops, pairs)."""

import numpy as np

from d2d_env import Scenario
from d2d_env.inputs.arrays import Array

UNASSIGNED = -1


def view_by_pair(scenario: Scenario, per_link: Array) -> Array:
    """Return the pairs' part of a (drops, K, links) array, as a writable view (drops, pairs, K)."""
    return per_link[..., : scenario.n_pairs].swapaxes(-1, -2)


def assignment_of(scenario: Scenario, powers_w: Array) -> Array:
    """Return the channel on which each pair sends. A silent pair gets channel 0."""
    return view_by_pair(scenario, powers_w).argmax(axis=-1)


def confine_gains(assignment: Array, gains: Array) -> Array:
    """Return the gains with each pair's own gain set to 0, except on its assigned channel.

    On such gains, the solvers of the paper's game keep each pair on that channel.
    """
    channels = np.arange(gains.shape[1])
    pairs = np.arange(assignment.shape[1])
    is_assigned = assignment[:, None] == channels[:, None]  # (drops, K, pairs)
    confined = gains.copy()
    confined[..., pairs, pairs] *= is_assigned
    return confined
