"""The two rules that keep a policy from gaining by missing minimum rates."""

from typing import Any

import numpy as np

from d2d_env import Links
from d2d_env.inputs.arrays import Array


def qualified(
    score: Array, qos_met: Array, equilibrium_score: Array, equilibrium_met: Array
) -> Array:
    """Where a UE misses a rate that the equilibrium meets, the equilibrium's score is the most."""
    misses = (equilibrium_met & ~qos_met).any(axis=-1)
    return np.where(misses, np.minimum(score, equilibrium_score), score)


def qualified_score(links: Links, selfish: Links, objective: str) -> Array:
    """Per drop: the network EE or the sum rate, qualified against the equilibrium's links."""
    own, theirs = (getattr(each, objective).sum(axis=1) for each in (links, selfish))
    return qualified(own, links.qos_met, theirs, selfish.qos_met)


def outage_limit(equilibrium_outage: Any) -> float:
    """A policy with more outage than this in a role is marked."""
    return 2 * equilibrium_outage + 0.01
