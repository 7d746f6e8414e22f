"""SINR, rate, consumption and EE. Numbers in brackets are the paper's equations.

Kernels take `start, stop` and work on those drops of their arrays, so threads can share a batch.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import ArrayLike

from d2d_env.arrays import Array, Drops, own_gains
from d2d_env.compiled import indices, inlined, kernel, run_over_drops, uncounted
from d2d_env.elementary import log1p
from d2d_env.presets import ScenarioLike, load_scenario
from d2d_env.scenario import Scenario

QOS_TOLERANCE = 1e-4
LOG2_E = math.log2(math.e)
_FEW_LINKS = 16


class Radio(NamedTuple):
    """A scenario's constants as kernels take them. Arrays are per UE, and shared: do not write."""

    noise_power_w: float
    pa_efficiency: float
    circuit_w: Array
    max_power_w: Array
    min_rate: Array


def radio_of(scenario: Scenario) -> Radio:
    return _radio(
        (scenario.n_pairs, scenario.n_cellular),
        scenario.noise_power_w,
        scenario.pa_efficiency,
        (2 * scenario.circuit_power_w, scenario.circuit_power_w),
        (scenario.pair_max_power_w, scenario.cellular_max_power_w),
        (scenario.pair_min_rate, scenario.cellular_min_rate),
    )


@functools.lru_cache(maxsize=32)
def _radio(counts: tuple[int, int], noise_w: float, efficiency: float, *by_role: tuple) -> Radio:
    per_ue = [np.concatenate([*map(np.broadcast_to, values, counts)]) for values in by_role]
    return Radio(noise_w, efficiency, *per_ue)


@uncounted
def _sum_by_rows(noise_w: float, gains: Array, powers_w: Array, interference_w: Array) -> None:
    """One channel's sums in the same order, but along memory and in vector instructions."""
    for rx in range(len(powers_w)):
        interference_w[rx] = noise_w
    for tx in range(len(powers_w)):
        power_w, without_own_w = powers_w[tx], interference_w[tx]
        for rx in range(len(powers_w)):
            interference_w[rx] += power_w * gains[tx, rx]
        interference_w[tx] = without_own_w


@inlined
def sum_interference(
    start: int, stop: int, noise_w: float, gains: Array, powers_w: Array, interference_w: Array
) -> None:
    """The denominators of [1, 2]: noise plus the other links' signals at each receiver.

    The own signal is skipped, since subtracting it from a total would lose digits.
    """
    n_channels, n_links = powers_w.shape[1:]
    last = n_links - 1
    for drop in indices(start, stop):
        for k in range(n_channels):
            if n_links > _FEW_LINKS:
                _sum_by_rows(noise_w, gains[drop, k], powers_w[drop, k], interference_w[drop, k])
                continue
            for rx in range(0, n_links, 3):  # Three sums at once share the loop and the loads.
                a, b, c = np.uint64(rx), np.uint64(min(rx + 1, last)), np.uint64(min(rx + 2, last))
                a_w = b_w = c_w = noise_w
                for tx in indices(0, n_links):
                    power_w = powers_w[drop, k, tx]
                    if tx != a:
                        a_w += power_w * gains[drop, k, tx, a]
                    if tx != b:
                        b_w += power_w * gains[drop, k, tx, b]
                    if tx != c:
                        c_w += power_w * gains[drop, k, tx, c]
                interference_w[drop, k, a] = a_w
                interference_w[drop, k, b] = b_w
                interference_w[drop, k, c] = c_w


@inlined
def ue_links(ue: int, n_pairs: int, n_channels: int) -> tuple[int, int, int]:
    """A UE's link index, its first channel, and the channel after its last."""
    if ue < n_pairs:
        return ue, 0, n_channels
    return n_pairs, ue - n_pairs, ue - n_pairs + 1


@inlined
def add_channel(nats: float, excess: float, sinr: float) -> tuple[float, float]:
    """Add a channel to a rate held as `nats + ln(1 + excess)`, so that a UE needs one logarithm."""
    if excess > 1e100:
        return nats + log1p(excess), sinr
    return nats, excess + sinr + excess * sinr


@inlined
def total_rate(nats: float, excess: float) -> float:
    """[3, 4]: the sum of log2(1 + SINR) that `add_channel` gathered, in bit/s/Hz."""
    return LOG2_E * (nats + log1p(excess))


@inlined
def consumption_w(power_w: float, pa_efficiency: float, circuit_w: float) -> float:
    """[5, 6]: what a UE draws from its battery to send `power_w` in all."""
    return power_w / pa_efficiency + circuit_w


@inlined
def score_ues(
    start: int,
    stop: int,
    radio: Radio,
    gains: Array,
    powers_w: Array,
    interference_w: Array,
    scores: Array,
) -> None:
    """[15, 19]: fill `scores[:, drop, ue]` with rate, total power and EE."""
    n_channels, n_pairs = powers_w.shape[1], max(powers_w.shape[2] - 1, 0)
    circuit_w, n_ues = radio.circuit_w, len(radio.circuit_w)
    for drop in indices(start, stop):
        for pair in range(n_pairs):
            nats, excess, power_w = 0.0, 0.0, 0.0
            for k in range(n_channels):
                signal_w = powers_w[drop, k, pair] * gains[drop, k, pair, pair]
                nats, excess = add_channel(nats, excess, signal_w / interference_w[drop, k, pair])
                power_w += powers_w[drop, k, pair]
            scores[0, drop, pair], scores[1, drop, pair], scores[2, drop, pair] = (
                excess,
                power_w,
                nats,
            )
        for k in range(n_channels):
            ue, power_w = n_pairs + k, powers_w[drop, k, n_pairs]
            sinr = power_w * gains[drop, k, n_pairs, n_pairs] / interference_w[drop, k, n_pairs]
            scores[0, drop, ue], scores[1, drop, ue], scores[2, drop, ue] = sinr, power_w, 0.0
    # The logarithms get a flat loop of their own, which becomes vector instructions.
    rates, ees = scores[0, start:stop].reshape(-1), scores[2, start:stop].reshape(-1)
    for index in range(len(rates)):
        rates[index] = total_rate(ees[index], rates[index])
    for drop in indices(start, stop):
        for ue in range(n_ues):
            drawn_w = consumption_w(scores[1, drop, ue], radio.pa_efficiency, circuit_w[ue])
            scores[2, drop, ue] = scores[0, drop, ue] / drawn_w


@register_jitable
def meets_rate(rate: Any, min_rate: Any) -> Any:
    """[17, 21], to within the tolerance."""
    return rate >= min_rate * (1 - QOS_TOLERANCE)


@dataclass(eq=False)
class Links:
    """What some powers achieve on some gains. Leading axes are those of the drops.

    `gains` is (..., K, N+1, N+1). `powers_w`, `interference_w`, `sinr` and `floor_w` are
    (..., K, N+1). `rate`, `power_w`, `ee` and `qos_met` are per UE, (..., N+K).
    """

    scenario: Scenario
    gains: Array
    powers_w: Array
    interference_w: Array
    rate: Array
    power_w: Array
    ee: Array
    qos_met: Array

    @property
    def sinr(self) -> Array:
        """[1, 2]"""
        return self.powers_w * own_gains(self.gains) / self.interference_w

    @property
    def floor_w(self) -> Array:
        """The power that gives an SINR of 1. Infinite on a dead channel."""
        with np.errstate(divide="ignore", over="ignore"):
            return self.interference_w / np.abs(own_gains(self.gains))  # abs: -0.0 is dead too

    @property
    def network_ee(self) -> Array:
        """[7]: the sum of every UE's EE."""
        return self.ee.sum(axis=-1)


@kernel
def _measure(
    start: int,
    stop: int,
    radio: Radio,
    gains: Array,
    powers_w: Array,
    interference_w: Array,
    scores: Array,
) -> None:
    sum_interference(start, stop, radio.noise_power_w, gains, powers_w, interference_w)
    score_ues(start, stop, radio, gains, powers_w, interference_w, scores)


def measure(scenario: ScenarioLike, gains: ArrayLike, powers_w: ArrayLike) -> Links:
    """SINR, rate, EE and QoS for one drop or a batch. Powers are taken as given, not capped."""
    scenario = load_scenario(scenario)
    drops = Drops.check(scenario, gains, powers_w)
    interference_w = np.empty_like(drops.powers_w)
    scores = np.empty((3, len(drops), scenario.n_ues))
    arrays = (drops.gains, drops.powers_w, interference_w)
    run_over_drops(
        _measure, len(drops), math.prod(scenario.gains_shape), radio_of(scenario), *arrays, scores
    )
    qos_met = meets_rate(scores[0], radio_of(scenario).min_rate)
    return Links(scenario, *map(drops.restore, (*arrays, *scores, qos_met)))
