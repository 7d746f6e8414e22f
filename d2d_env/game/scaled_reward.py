"""The reward "scaled": a UE's EE divided by a reference, and reduced if it misses its minimum rate.

    reward = EE / reference * min(1, rate / minimum rate) ^ q,    q = max(1, ln 2 * minimum rate)

The reference is the EE that the UE would have with no interference, at a fixed power. That power
makes its amplifier draw as much as its circuits, is limited to the cap, and is split evenly over
its channels. So no action changes the reference.

The reward peaks at the paper's best response. The proof needs the paper's linear energy model:

- At or above the minimum rate, the reward is the EE times a constant.
- Below the minimum rate, the reward is a constant times rate ^ (1 + q) / consumption. Take the
  derivatives with respect to the rate. For ln(numerator), the derivative is (1 + q) / rate. For
  ln(consumption), it is less than ln 2 / (1 - 2 ^ -rate), which is at most 1 / rate + ln 2. The
  numerator grows faster, since q > ln 2 * rate. So the reward rises all the way to the minimum
  rate, or to the cap if that comes first.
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
    """The reward function. It caches the reference EE until the gains change."""

    def __init__(self, radio: Radio) -> None:
        self._radio = radio
        self._exponents = np.maximum(1.0, math.log(2) * radio.min_rate)
        self._reference_powers_w = _reference_powers_w(radio)
        self._cached_gains: Array | None = None

    def __call__(self, links: Links) -> Array:
        if links.gains is not self._cached_gains:
            self._update_reference(links)

        rewards = np.empty(links.ee.shape)
        _fill_rewards(
            self._radio.min_rate, self._exponents, self._reference_ee, links.ee, links.rate, rewards
        )
        return rewards

    def _update_reference(self, links: Links) -> None:
        own_gain = own_gains(links.gains).copy()
        self._cached_gains = links.gains
        self._reference_ee = np.empty(links.ee.shape)
        _fill_reference_ee(
            tuple(self._radio), self._reference_powers_w, own_gain, self._reference_ee
        )


def _reference_powers_w(radio: Radio) -> Array:
    """Return the powers at which the reference EE is measured, (K, links)."""
    total_w = np.minimum(radio.pa_efficiency * radio.circuit_w, radio.max_power_w)
    n_channels_by_ue = np.bincount(radio.owner.ravel())
    per_channel_w = total_w / n_channels_by_ue
    return per_channel_w[radio.owner]


@kernel
def _fill_reference_ee(
    radio_fields: tuple, reference_powers_w: Array, own_gain: Array, ee: Array
) -> None:
    """Compute each UE's EE at the reference powers, with noise but no interference.

    `measure_batch` would give the same result, but more slowly. Speed matters, since moving UEs
    need a new reference in every slot.
    """
    radio = Radio(*radio_fields)
    powers_w = np.empty(own_gain.shape)
    for drop in range(len(own_gain)):
        powers_w[drop] = reference_powers_w
    noise_w = np.full(own_gain.shape, radio.noise_power_w)

    rate = np.empty(ee.shape)
    power_w = np.empty(ee.shape)
    qos_met = np.empty(ee.shape, np.bool_)
    score_ues(radio, own_gain, powers_w, noise_w, rate, power_w, ee, qos_met)


@kernel
def _fill_rewards(
    min_rate: Array, exponents: Array, reference_ee: Array, ee: Array, rate: Array, rewards: Array
) -> None:
    for drop in range(len(ee)):
        for ue in range(len(min_rate)):
            # The reference is 0 for a UE whose channels are all dead.
            reference = reference_ee[drop, ue]
            reward = ee[drop, ue] / reference if reference > 0 else 0.0

            if rate[drop, ue] < min_rate[ue]:
                share = rate[drop, ue] / min_rate[ue]
                # `**` is slow, so skip it in the usual case, where the exponent is 1.
                reward *= share if exponents[ue] == 1 else share ** exponents[ue]
            rewards[drop, ue] = reward
