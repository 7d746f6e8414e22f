"""The test that certifies powers as an equilibrium.

A UE's *residual* is the distance from its powers to its best response, summed over its channels,
as a share of the best response's total power. The UE's regret is at most about twice its residual,
whatever the scale of the powers.
"""

import numpy as np

from d2d_env import Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import sum_by_ue
from d2d_env.scenario.radio import radio_of

CERTIFIED_RESIDUAL = 1e-7
SETTLED_RESIDUAL = CERTIFIED_RESIDUAL / 4  # Solvers stop here, well below the certified limit.
_TINY_W = 1e-300  # Added to each total power, so that dividing by a silent UE's total is safe.


def total_by_ue_w(scenario: Scenario, powers_w: Array) -> Array:
    """Sum powers (drops, K, links) by UE, and return (drops, UEs). No total is exactly 0."""
    totals_w = np.empty((len(powers_w), scenario.n_ues))
    sum_by_ue(radio_of(scenario).owner, powers_w, totals_w)
    return totals_w + _TINY_W


def worst_residual(scenario: Scenario, powers_w: Array, responses_w: Array) -> Array:
    """Return the largest residual of any UE, (drops,), for arrays (drops, K, links)."""
    distances_w = np.empty((len(powers_w), scenario.n_ues))
    sum_by_ue(radio_of(scenario).owner, np.abs(responses_w - powers_w), distances_w)
    residuals = distances_w / total_by_ue_w(scenario, responses_w)
    return residuals.max(axis=1)


def is_certified(scenario: Scenario, powers_w: Array, responses_w: Array) -> Array:
    """Return whether every UE plays its best response, (drops,)."""
    return worst_residual(scenario, powers_w, responses_w) <= CERTIFIED_RESIDUAL
