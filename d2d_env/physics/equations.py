"""SINR, rate, consumption and EE. Numbers in brackets are the paper's equations.

Arrays have the drops first. A function that returns nothing fills its last argument.
"""

import math
from typing import Any

import numpy as np

from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import fused, inlined, kernel, subroutine
from d2d_env.jit.interference import FEW_LINKS, sum_along_rows
from d2d_env.jit.vector_math import log1p
from d2d_env.scenario.radio import Radio

QOS_TOLERANCE = 1e-4
LOG2_E = math.log2(math.e)


@kernel
def sum_interference(noise_w: float, gains: Array, powers_w: Array, interference_w: Array) -> None:
    """The denominators of [1, 2]: noise plus the other links' signals at each receiver.

    The own signal is skipped, since subtracting it from a total would lose digits.
    """
    n_drops, n_channels, n_links = powers_w.shape
    if n_links > FEW_LINKS:
        return sum_along_rows(noise_w, gains, powers_w, interference_w)
    n_links = min(n_links, FEW_LINKS)  # Knowing this, the compiler makes it three times as fast.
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
    """[1, 2]: a link's own signal over its interference and noise."""
    return power_w * own_gain / interference_w


def floor_w(own_gain: Array, interference_w: Array | float) -> Array:
    """The power that gives an SINR of 1. Infinite on a dead channel."""
    with np.errstate(divide="ignore", over="ignore"):
        return interference_w / np.abs(own_gain)  # abs: -0.0 is dead too


@kernel
def shannon_rates(powers_w: Array, own_gain: Array, interference_w: Array, rate: Array) -> None:
    """The terms of [3, 4]: log2(1 + SINR) in bit/s/Hz, for flat arrays."""
    for link in range(len(rate)):
        rate[link] = LOG2_E * log1p(sinr(powers_w[link], own_gain[link], interference_w[link]))


@subroutine
def by_drop(per_link: Array) -> Array:
    """A view with one row for each drop: its channels' links, end to end."""
    return per_link.reshape(len(per_link), per_link.shape[1] * per_link.shape[2])


@kernel
def sum_by_ue(owner: Array, per_link: Array, per_ue: Array) -> None:
    """The sums of [3, 5]: add up each UE's channels."""
    owners, values = owner.ravel(), by_drop(per_link)
    per_ue.ravel()[:] = 0.0
    for drop in range(len(values)):
        for link in range(len(owners)):
            per_ue[drop, owners[link]] += values[drop, link]


@subroutine
def consumption_w(power_w: Any, pa_efficiency: Any, circuit_w: Any) -> Any:
    """[5, 6]: what a UE draws from its battery to send `power_w` in all.

    If you change it, keep the next two true. docs/architecture.md has the recipe.
    """
    return power_w / pa_efficiency + circuit_w


@subroutine
def marginal_efficiency(power_w: Any, pa_efficiency: Any) -> Any:
    """The watts sent for one more watt drawn: 1 over the slope of `consumption_w`."""
    return pa_efficiency


# Whether that is the same at every power. If so, a UE's best response has a closed form.
CONSUMPTION_IS_LINEAR = True


@kernel
def energy_efficiencies(
    pa_efficiency: float, circuit_w: Array, rate: Array, power_w: Array, ee: Array
) -> None:
    """[15, 19]: each UE's rate over its consumption, in bit/J/Hz."""
    for drop in range(len(rate)):
        for ue in range(len(circuit_w)):
            drawn_w = consumption_w(power_w[drop, ue], pa_efficiency, circuit_w[ue])
            ee[drop, ue] = rate[drop, ue] / drawn_w


@kernel
def check_min_rates(min_rate: Array, rate: Array, qos_met: Array) -> None:
    """[17, 21], to within the tolerance."""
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
    """The equations in turn, from powers and their interference to the last four arrays."""
    link_rate = np.empty(powers_w.shape)
    shannon_rates(powers_w.ravel(), own_gain.ravel(), interference_w.ravel(), link_rate.ravel())
    sum_by_ue(radio.owner, link_rate, rate)
    sum_by_ue(radio.owner, powers_w, power_w)
    energy_efficiencies(radio.pa_efficiency, radio.circuit_w, rate, power_w, ee)
    check_min_rates(radio.min_rate, rate, qos_met)
