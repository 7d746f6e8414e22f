"""WMMSE for the sum rate, with one cap over each UE's channels. It ignores minimum rates."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.solvers.response import check_pairs_may_spread
from d2d_baselines.solvers.ues import ues_of
from d2d_env import load_scenario
from d2d_env.errors import check_count
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import inlined, kernel
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.arrays import Drops
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.radio import radio_of


@dataclass(frozen=True)
class WmmseResult:
    """`powers_w` (..., K, N+1), and `sum_rates` (..., iterations + 1) from the start on."""

    powers_w: Array
    sum_rates: Array


@inlined
def _cap_multiplier(pull: Array, drag: Array, n: int, cap_w: float) -> float:
    """The least m >= 0 with sum (pull / (drag + m))^2 <= cap, by Newton's method from below."""
    multiplier = 0.0
    for _ in range(50):
        power_w, slope = 0.0, 0.0
        for k in range(n):
            if pull[k] > 0:
                square = (pull[k] / (drag[k] + multiplier)) ** 2
                power_w += square
                slope += square / (drag[k] + multiplier)
        if power_w <= cap_w * (1 + 1e-14):
            break
        multiplier += power_w / slope * (math.sqrt(power_w / cap_w) - 1.0)
    return multiplier


@kernel
def _update(ues: Array, gains: Array, heard_w: Array, weights: Array, powers_w: Array) -> None:
    """Each UE's amplitudes of least weighted mean squared error, within its cap."""
    n_drops, n_channels, n_links = powers_w.shape
    pull, drag = np.empty(n_channels), np.empty(n_channels)
    for drop in range(n_drops):
        for ue in ues:
            for own in range(ue.n_channels):
                k, link, total = ue.first_channel + own, ue.link, 0.0
                for rx in range(n_links):
                    total += weights[drop, k, rx] * gains[drop, k, link, rx]
                signal = math.sqrt(powers_w[drop, k, link]) * gains[drop, k, link, link]
                pull[own], drag[own] = signal / heard_w[drop, k, link], total
            multiplier = _cap_multiplier(pull, drag, ue.n_channels, ue.max_power_w)
            for own in range(ue.n_channels):
                power_w = (pull[own] / (drag[own] + multiplier)) ** 2 if pull[own] > 0 else 0.0
                # Subnormal numbers are slow.
                powers_w[drop, ue.first_channel + own, ue.link] = power_w * (power_w > 1e-100)


def solve_wmmse(scenario: ScenarioLike, gains: ArrayLike, *, iterations: int = 200) -> WmmseResult:
    """Climb towards a local maximum of the sum rate, from full power.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains, (..., K, tx, rx). Leading axes are those of the drops.
        iterations: How many updates of all powers.

    Returns:
        An object with `powers_w` in watts, (..., K, links), and `sum_rates` in bit/s/Hz from the
        start on, (..., iterations + 1). Minimum rates are ignored.
    """
    scenario = load_scenario(scenario)
    check_pairs_may_spread(scenario, "WMMSE")
    drops = Drops.check(scenario, gains)
    ues, gains, powers_w = ues_of(scenario), drops.gains, drops.powers_w
    powers_w[:] = (ues["max_power_w"] / ues["n_channels"])[radio_of(scenario).owner]
    sum_rates = np.zeros((len(drops), check_count("iterations", iterations) + 1))
    for iteration in range(iterations + 1):
        links = measure_batch(scenario, gains, powers_w)
        sum_rates[:, iteration] = links.rate.sum(axis=1)
        sinr, heard_w = links.sinr, links.interference_w
        if iteration < iterations:
            weights = sinr / ((1.0 + sinr) * heard_w)  # The MSE weight times the squared receiver.
            run_over_drops(_update, 4 * gains[:1].size, (ues,), gains, heard_w, weights, powers_w)
    return WmmseResult(drops.restore(powers_w), drops.restore(sum_rates))
