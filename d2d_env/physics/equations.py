"""The equations for SINR, rate, consumption and EE.

Numbers in brackets, such as [1, 2], are equation numbers in the paper.

The first axis of an array runs over the drops. Gains are (drops, channels, tx, rx), values per link
are (drops, channels, links), and values per UE are (drops, UEs). A function that returns nothing
fills its last argument.
"""

import math
from typing import Any

import numpy as np

from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import fused, inlined, kernel, subroutine
from d2d_env.jit.interference import FEW_LINKS, sum_along_rows
from d2d_env.jit.vector_math import log1p
from d2d_env.scenario.radio import Radio

QOS_TOLERANCE = 1e-4  # A minimum rate counts as met if the rate falls short by at most this share.
LOG2_E = math.log2(math.e)


@kernel
def sum_interference(noise_w: float, gains: Array, powers_w: Array, interference_w: Array) -> None:
    """Add up the noise and the other links' signals at each receiver: the denominators of [1, 2].

    The loop skips the link's own signal. Adding it and then subtracting it would lose precision.
    """
    n_drops, n_channels, n_links = powers_w.shape
    if n_links > FEW_LINKS:
        return sum_along_rows(noise_w, gains, powers_w, interference_w)

    # This `min` changes no value. It tells the compiler that the loops are short, which makes them
    # run three times as fast.
    n_links = min(n_links, FEW_LINKS)
    for drop in range(n_drops):
        for k in range(n_channels):
            for rx in range(n_links):
                heard_w = noise_w
                for tx in range(n_links):
                    if tx != rx:
                        heard_w += powers_w[drop, k, tx] * gains[drop, k, tx, rx]
                interference_w[drop, k, rx] = heard_w


@fused
def sinr(power_w: Any, own_gain: Any, interference_w: Any) -> Any:
    """Return a link's own signal over its interference and noise [1, 2]."""
    return power_w * own_gain / interference_w


def floor_w(own_gain: Array, interference_w: Array | float) -> Array:
    """Return the power that gives an SINR of 1. It is infinite on a dead channel (gain 0)."""
    with np.errstate(divide="ignore", over="ignore"):
        return interference_w / np.abs(own_gain)  # Without abs, a gain of -0.0 would give -inf.


@kernel
def shannon_rates(powers_w: Array, own_gain: Array, interference_w: Array, rate: Array) -> None:
    """Compute each link's log2(1 + SINR) in bit/s/Hz: the terms of [3, 4]. The arrays are flat."""
    for link in range(len(rate)):
        rate[link] = LOG2_E * log1p(sinr(powers_w[link], own_gain[link], interference_w[link]))


@subroutine
def by_drop(per_link: Array) -> Array:
    """Return a view of (drops, channels, links) as (drops, channels * links)."""
    return per_link.reshape(len(per_link), per_link.shape[1] * per_link.shape[2])


@kernel
def sum_by_ue(owner: Array, per_link: Array, per_ue: Array) -> None:
    """Add up each UE's values over its channels: the sums of [3, 5].

    `owner` gives the UE that sends on each link, (channels, links).
    """
    owners = owner.ravel()
    values = by_drop(per_link)

    per_ue.ravel()[:] = 0.0
    for drop in range(len(values)):
        for link in range(len(owners)):
            per_ue[drop, owners[link]] += values[drop, link]


@subroutine
def consumption_w(power_w: Any, pa_efficiency: Any, circuit_w: Any) -> Any:
    """Return what a UE draws from its battery to send a total of `power_w` [5, 6].

    If you change this, update `marginal_efficiency` and `CONSUMPTION_IS_LINEAR` to match.
    docs/architecture.md has the recipe.
    """
    return power_w / pa_efficiency + circuit_w


@subroutine
def marginal_efficiency(power_w: Any, pa_efficiency: Any) -> Any:
    """Return the extra watts sent per extra watt consumed: 1 / the slope of `consumption_w`."""
    return pa_efficiency


# Whether the marginal efficiency is the same at every power. If so, a UE's best response has a
# closed form.
CONSUMPTION_IS_LINEAR = True


@kernel
def energy_efficiencies(
    pa_efficiency: float, circuit_w: Array, rate: Array, power_w: Array, ee: Array
) -> None:
    """Compute each UE's rate over its consumption, in bit/J/Hz [15, 19]."""
    for drop in range(len(rate)):
        for ue in range(len(circuit_w)):
            drawn_w = consumption_w(power_w[drop, ue], pa_efficiency, circuit_w[ue])
            ee[drop, ue] = rate[drop, ue] / drawn_w


@kernel
def check_min_rates(min_rate: Array, rate: Array, qos_met: Array) -> None:
    """Mark the UEs that reach their minimum rate, to within the tolerance [17, 21]."""
    for drop in range(len(rate)):
        for ue in range(len(min_rate)):
            qos_met[drop, ue] = rate[drop, ue] >= min_rate[ue] * (1 - QOS_TOLERANCE)


@inlined
def score_ues(
    radio: Radio,
    own_gain: Array,
    powers_w: Array,
    interference_w: Array,
    rate: Array,
    power_w: Array,
    ee: Array,
    qos_met: Array,
) -> None:
    """Fill each UE's `rate`, `power_w`, `ee` and `qos_met`, from the powers and interference."""
    link_rate = np.empty(powers_w.shape)
    shannon_rates(powers_w.ravel(), own_gain.ravel(), interference_w.ravel(), link_rate.ravel())

    sum_by_ue(radio.owner, link_rate, rate)
    sum_by_ue(radio.owner, powers_w, power_w)
    energy_efficiencies(radio.pa_efficiency, radio.circuit_w, rate, power_w, ee)
    check_min_rates(radio.min_rate, rate, qos_met)
