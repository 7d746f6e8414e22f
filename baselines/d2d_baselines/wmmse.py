"""WMMSE for the sum rate, with one cap over each UE's channels. It ignores minimum rates."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from d2d_env import load_scenario
from d2d_env.arrays import Array, Drops
from d2d_env.compiled import kernel, run_over_drops
from d2d_env.errors import check_count
from d2d_env.physics import LOG2_E, Radio, radio_of, sum_interference, ue_links
from d2d_env.presets import ScenarioLike


@dataclass(frozen=True)
class WmmseResult:
    """`powers_w` (..., K, N+1), and `sum_rates` (..., iterations + 1) from the start on."""

    powers_w: Array
    sum_rates: Array


@kernel
def _cap_multiplier(pull: Array, drag: Array, first: int, last: int, cap_w: float) -> float:
    """The least m >= 0 with sum (pull / (drag + m))^2 <= cap, by Newton's method from below."""
    multiplier = 0.0
    for _ in range(50):
        power_w, slope = 0.0, 0.0
        for k in range(first, last):
            if pull[k] > 0:
                square = (pull[k] / (drag[k] + multiplier)) ** 2
                power_w += square
                slope += square / (drag[k] + multiplier)
        if power_w <= cap_w * (1 + 1e-14):
            break
        multiplier += power_w / slope * (math.sqrt(power_w / cap_w) - 1.0)
    return multiplier


@kernel
def _iterate(
    start: int, stop: int, radio: Radio, gains: Array, powers_w: Array, sum_rates: Array
) -> None:
    n_channels, n_links = powers_w.shape[1:]
    heard_w, weights = np.empty((1, n_channels, n_links)), np.empty((n_channels, n_links))
    pull, drag = np.empty(n_channels), np.empty(n_channels)
    for drop in range(start, stop):
        g, p = gains[drop], powers_w[drop]
        for iteration in range(sum_rates.shape[1]):
            # Numba 0.61 cannot compile a bare [None].
            sum_interference(0, 1, radio.noise_power_w, g[None, :], p[None, :], heard_w)
            for k in range(n_channels):
                for link in range(n_links):
                    sinr = p[k, link] * g[k, link, link] / heard_w[0, k, link]
                    sum_rates[drop, iteration] += LOG2_E * math.log1p(sinr)
                    # The MSE weight times the squared MMSE receiver.
                    weights[k, link] = sinr / ((1.0 + sinr) * heard_w[0, k, link])
            if iteration == sum_rates.shape[1] - 1:
                break
            for ue in range(len(radio.max_power_w)):
                link, first, last = ue_links(ue, n_links - 1, n_channels)
                for k in range(first, last):
                    pull[k] = math.sqrt(p[k, link]) * g[k, link, link] / heard_w[0, k, link]
                    drag[k] = 0.0
                    for rx in range(n_links):
                        drag[k] += weights[k, rx] * g[k, link, rx]
                multiplier = _cap_multiplier(pull, drag, first, last, radio.max_power_w[ue])
                for k in range(first, last):
                    power_w = (pull[k] / (drag[k] + multiplier)) ** 2 if pull[k] > 0 else 0.0
                    p[k, link] = power_w if power_w > 1e-100 else 0.0  # Subnormals are slow.


def solve_wmmse(scenario: ScenarioLike, gains: ArrayLike, *, iterations: int = 200) -> WmmseResult:
    """Climb towards a local maximum of the sum rate, from full power."""
    scenario = load_scenario(scenario)
    drops = Drops.check(scenario, gains)
    radio, n_pairs = radio_of(scenario), scenario.n_pairs
    drops.powers_w[..., :-1] = radio.max_power_w[:n_pairs] / scenario.n_cellular
    drops.powers_w[..., -1] = radio.max_power_w[n_pairs:]
    sum_rates = np.zeros((len(drops), check_count("iterations", iterations) + 1))
    work = 2 * iterations * math.prod(scenario.gains_shape)
    run_over_drops(_iterate, len(drops), work, radio, drops.gains, drops.powers_w, sum_rates)
    return WmmseResult(drops.restore(drops.powers_w), drops.restore(sum_rates))
