"""WMMSE for the sum rate, with a cap on each UE's total power. It ignores minimum rates.

Each iteration gives every UE the amplitudes that minimise the weighted mean squared error (MSE):

    sqrt(p[k]) = numerator[k] / (denominator[k] + multiplier)

The numerator grows with the UE's own signal, and the denominator with the weighted gains to all
receivers. The Lagrange multiplier is the smallest value that keeps the UE within its cap.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.solvers.response import check_pairs_may_spread
from d2d_baselines.solvers.ues import ues_of
from d2d_env import Links, load_scenario
from d2d_env.errors import check_count
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import inlined, kernel
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.arrays import Drops
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.radio import radio_of

_MAX_NEWTON_STEPS = 50
_CAP_TOLERANCE = 1e-14
_MIN_POWER_W = 1e-100  # A smaller power becomes 0, because subnormal numbers are slow.


@dataclass(frozen=True)
class WmmseResult:
    """The result of `solve_wmmse`. Leading axes are those of the drops.

    Attributes:
        powers_w: The final powers in watts, (..., K, links).
        sum_rates: The sum rate at the start and after each iteration, (..., iterations + 1).
    """

    powers_w: Array
    sum_rates: Array


def solve_wmmse(scenario: ScenarioLike, gains: ArrayLike, *, iterations: int = 200) -> WmmseResult:
    """Climb towards a local maximum of the sum rate, from full power.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains, (..., K, tx, rx). Leading axes are those of the drops.
        iterations: How many times all powers are updated.

    Returns:
        An object with `powers_w` in watts, (..., K, links), and `sum_rates` in bit/s/Hz, at the
        start and after each iteration, (..., iterations + 1). Minimum rates are ignored.
    """
    scenario = load_scenario(scenario)
    check_pairs_may_spread(scenario, "WMMSE")
    drops = Drops.check(scenario, gains)
    iterations = check_count("iterations", iterations)

    ues = ues_of(scenario)
    even_share_w = ues["max_power_w"] / ues["n_channels"]
    powers_w = drops.powers_w
    powers_w[:] = even_share_w[radio_of(scenario).owner]

    sum_rates = np.zeros((len(drops), iterations + 1))
    for iteration in range(iterations + 1):
        links = measure_batch(scenario, drops.gains, powers_w)
        sum_rates[:, iteration] = links.rate.sum(axis=1)
        if iteration < iterations:
            _iterate(ues, links, powers_w)
    return WmmseResult(drops.restore(powers_w), drops.restore(sum_rates))


def _iterate(ues: Array, links: Links, powers_w: Array) -> None:
    """Update `powers_w` in place by one iteration. `links` is measured at the current powers."""
    gains = links.gains
    interference_w = links.interference_w
    sinr = links.sinr
    # A receiver's weight is its MSE weight times the square of its receive coefficient.
    weights = sinr / ((1.0 + sinr) * interference_w)
    work_per_drop = 4 * gains[:1].size
    run_over_drops(_update_powers, work_per_drop, (ues,), gains, interference_w, weights, powers_w)


@kernel
def _update_powers(
    ues: Array, gains: Array, interference_w: Array, weights: Array, powers_w: Array
) -> None:
    """Give each UE the powers that minimise the weighted MSE within its cap."""
    n_drops, n_channels, n_links = powers_w.shape
    numerators = np.empty(n_channels)
    denominators = np.empty(n_channels)
    for drop in range(n_drops):
        for ue in ues:
            link = ue.link
            for own_k in range(ue.n_channels):
                k = ue.first_channel + own_k
                weighted_gains = 0.0
                for rx in range(n_links):
                    weighted_gains += weights[drop, k, rx] * gains[drop, k, link, rx]
                signal = math.sqrt(powers_w[drop, k, link]) * gains[drop, k, link, link]
                numerators[own_k] = signal / interference_w[drop, k, link]
                denominators[own_k] = weighted_gains

            multiplier = _cap_multiplier(numerators, denominators, ue.n_channels, ue.max_power_w)
            for own_k in range(ue.n_channels):
                power_w = 0.0
                if numerators[own_k] > 0:
                    power_w = (numerators[own_k] / (denominators[own_k] + multiplier)) ** 2
                if power_w <= _MIN_POWER_W:
                    power_w = 0.0
                powers_w[drop, ue.first_channel + own_k, link] = power_w


@inlined
def _cap_multiplier(numerators: Array, denominators: Array, n_channels: int, cap_w: float) -> float:
    """Return the smallest multiplier >= 0 that satisfies the cap, by Newton's method."""
    multiplier = 0.0
    for _ in range(_MAX_NEWTON_STEPS):
        total_w = 0.0
        slope = 0.0
        for k in range(n_channels):
            if numerators[k] > 0:
                power_w = (numerators[k] / (denominators[k] + multiplier)) ** 2
                total_w += power_w
                slope += power_w / (denominators[k] + multiplier)

        if total_w <= cap_w * (1 + _CAP_TOLERANCE):
            break
        multiplier += total_w / slope * (math.sqrt(total_w / cap_w) - 1.0)
    return multiplier
