"""`reward="scaled"`: a UE's own EE over a reference, cut where it misses its minimum rate.

    reward = EE / reference * min(1, rate / minimum rate) ^ q,    q = max(1, ln 2 * minimum rate)

The reference is the UE's EE with no interference, when its amplifier draws as much as its circuits
and its power is split evenly over its channels. No action changes that.

The reward peaks at the paper's best response. From the minimum rate on, it is the EE times a
constant. Below it, each further bit raises ln(rate ^ (1 + q)) by (1 + q) / rate. It raises
ln(consumption) by less than ln 2 / (1 - 2 ^ -rate), which is at most 1 / rate + ln 2. So the reward
rises all the way to the minimum rate, or to the cap if that comes first. This proof needs the
paper's linear energy model.
"""

import math

import numpy as np

from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import kernel
from d2d_env.physics.equations import score_ues
from d2d_env.physics.links import Links
from d2d_env.scenario.arrays import own_gains
from d2d_env.scenario.radio import Radio


class ScaledReward:
    def __init__(self, radio: Radio) -> None:
        self._radio, self._exponents = radio, np.maximum(1.0, math.log(2) * radio.min_rate)
        total_w = np.minimum(radio.pa_efficiency * radio.circuit_w, radio.max_power_w)
        self._reference_w = (total_w / np.bincount(radio.owner.ravel()))[radio.owner]
        self._gains: Array | None = None

    def __call__(self, links: Links) -> Array:
        if links.gains is not self._gains:
            self._gains, self._reference_ee = links.gains, np.empty(links.ee.shape)
            own_gain = own_gains(links.gains).copy()
            _fill_reference(tuple(self._radio), self._reference_w, own_gain, self._reference_ee)
        rewards = np.empty(links.ee.shape)
        limits = (self._radio.min_rate, self._exponents)
        _fill_rewards(*limits, self._reference_ee, links.ee, links.rate, rewards)
        return rewards


@kernel
def _fill_reference(radio_fields: tuple, reference_w: Array, own_gain: Array, ee: Array) -> None:
    """`measure_batch` gives the same, but more slowly, and moving UEs need this in every slot."""
    radio, powers_w = Radio(*radio_fields), np.empty(own_gain.shape)
    for drop in range(len(own_gain)):
        powers_w[drop] = reference_w
    noise_w = np.full(own_gain.shape, radio.noise_power_w)
    rate, power_w, qos_met = np.empty(ee.shape), np.empty(ee.shape), np.empty(ee.shape, np.bool_)
    score_ues(radio, own_gain, powers_w, noise_w, rate, power_w, ee, qos_met)


@kernel
def _fill_rewards(
    min_rate: Array, exponents: Array, reference_ee: Array, ee: Array, rate: Array, rewards: Array
) -> None:
    for drop in range(len(ee)):
        for ue in range(len(min_rate)):
            reference = reference_ee[drop, ue]
            reward = ee[drop, ue] / reference if reference > 0 else 0.0  # Its channels are dead.
            if rate[drop, ue] < min_rate[ue]:
                share = rate[drop, ue] / min_rate[ue]
                reward *= share if exponents[ue] == 1 else share ** exponents[ue]
            rewards[drop, ue] = reward
