"""The inputs of the recurrent agent: each link's measurements, and the features made from them.

The code runs on NumPy arrays in play and on torch tensors in training. Each array is (channels,
drops, links), so that a sum over a pair's channels adds whole blocks of memory. Gains and
interference are in units of the noise power.

A small constant added inside a logarithm keeps the result finite, and hides differences between
values far below that constant. Stored agents were trained on exactly these features, so do not
change them.
"""

import math
from typing import NamedTuple

from array_api_compat import array_namespace

from d2d_env import Scenario
from d2d_env.physics.equations import consumption_w, sinr
from d2d_env.physics.tensors import Tensor

N_OWN_FEATURES = 12
N_VICTIM_FEATURES = 7
_MAX_LINK_NATS = 40  # A rate that no link can reach, but whose exponential is still finite.


def unit_power_w(scenario: Scenario) -> float:
    """Return the agent's unit of power: the transmit power that draws as much as the circuit."""
    return scenario.pa_efficiency * scenario.circuit_power_w


class UeParameters(NamedTuple):
    """The parameters of the UE that owns each link. Arrays broadcast to (channels, drops, links).

    A pair owns its link on all channels. A cellular link has a different UE on each channel.
    """

    is_pair: Tensor
    max_power_w: Tensor
    min_rate: Tensor
    circuit_w: Tensor
    pa_efficiency: float
    unit_w: float  # The result of `unit_power_w`.

    @property
    def min_nats(self) -> Tensor:
        """The minimum rate in nats."""
        return math.log(2) * self.min_rate

    def total(self, per_link: Tensor) -> Tensor:
        """Return for each link the sum over all the channels of its UE."""
        xp = array_namespace(per_link)
        return xp.where(self.is_pair, per_link.sum(axis=0), per_link)

    def mean(self, per_link: Tensor) -> Tensor:
        """Return for each link the mean over all the channels of its UE."""
        xp = array_namespace(per_link)
        return xp.where(self.is_pair, per_link.mean(axis=0), per_link)

    def drawn_w(self, powers_w: Tensor) -> Tensor:
        """Return for each link the total power that its UE consumes."""
        return consumption_w(self.total(powers_w), self.pa_efficiency, self.circuit_w)

    def least_powers_w(self, floor_w: Tensor, nats: Tensor) -> Tensor:
        """Return the lowest powers that give each UE this rate in nats, by water-filling."""
        xp = array_namespace(floor_w)
        log_floors = xp.log(floor_w)
        # If a pair fills its n best channels, n ln(level) = nats + sum of ln(floor). Solve that for
        # every n. The lowest of those levels is the true water level.
        log_floor_sums = xp.sort(log_floors, axis=0).cumsum(axis=0)
        n_used_channels = xp.ones_like(log_floor_sums).cumsum(axis=0)
        log_level = xp.min((nats + log_floor_sums) / n_used_channels, axis=0)

        link_nats = xp.where(self.is_pair, log_level - log_floors, nats)
        return floor_w * xp.expm1(link_nats.clip(min=0, max=_MAX_LINK_NATS))


class VictimReports(NamedTuple):
    """The reports of the receivers that a link disturbs most. The last axis is the rank."""

    cross_gain: Tensor
    gain: Tensor
    interference: Tensor
    power_w: Tensor
    consumption_w: Tensor
    is_cellular: Tensor


class Measured(NamedTuple):
    """The measurements that each link has as a step begins."""

    gain: Tensor
    interference: Tensor
    last_power_w: Tensor
    victims: VictimReports | None


def own_features(
    ues: UeParameters, measured: Measured, earlier_interference: Tensor, needed_w: Tensor
) -> list[Tensor]:
    """Return the features of the UE's own link.

    `needed_w` is the lowest total power that meets the UE's minimum rate.
    """
    xp = array_namespace(measured.gain)
    floor_w = measured.interference / measured.gain
    link_nats = xp.log1p(sinr(measured.last_power_w, measured.gain, measured.interference))
    ue_nats = ues.total(link_nats)
    # At its best response, a UE fills each channel that it uses to the level 1 / selfish_price.
    selfish_price = ue_nats / (ues.pa_efficiency * ues.drawn_w(measured.last_power_w))
    level_w = measured.last_power_w + floor_w
    log_floor = xp.log(floor_w / ues.unit_w)
    return [
        # The channel. Subtracting 0.99 spreads out interference that is barely above the noise.
        xp.log(measured.gain * ues.unit_w),
        xp.log(measured.interference),
        xp.log(measured.interference - 0.99),
        log_floor,
        log_floor - ues.mean(log_floor),
        # The last power, and the rates that it gave.
        xp.log(measured.last_power_w / ues.unit_w + 0.003),
        link_nats,
        xp.log(ue_nats + 0.05),
        # How far the last water level is from the best response's water level.
        xp.log(level_w * (selfish_price + 0.01 / ues.unit_w)).clip(min=-3, max=3),
        # The share of the cap that the minimum rate needs.
        xp.log(needed_w / ues.max_power_w + 0.001),
        # The change in interference since the last step.
        xp.asinh(3 * xp.log(measured.interference / earlier_interference)),
        # The role.
        xp.ones_like(floor_w) * ues.is_pair,
    ]


def victim_features(ues: UeParameters, own_power_w: Tensor, victims: VictimReports) -> list[Tensor]:
    """Return the logarithms of several measures of the harm that a link does to its victims."""
    xp = array_namespace(own_power_w)
    typical_w = 0.3 * ues.unit_w  # A pair sends about this much on a channel.
    signal = victims.power_w * victims.gain
    consumption = victims.consumption_w / ues.unit_w
    interference = victims.interference

    def victim_ee(assumed_interference: Tensor) -> Tensor:
        return xp.log1p(signal / assumed_interference) / consumption

    # Each victim's interference and EE if this link were silent.
    interference_if_silent = interference - victims.cross_gain * own_power_w[..., None]
    interference_if_silent = interference_if_silent.clip(min=1)
    ee_if_silent = victim_ee(interference_if_silent)

    # The EE that each victim would lose, to first order, if this link added `typical_w`.
    share_added = victims.cross_gain * typical_w / interference
    marginal_loss = share_added * signal / (signal + interference) / consumption
    # A silent victim loses nothing now, so also estimate its loss if it were sending `typical_w`.
    typical_signal = typical_w * victims.gain
    loss_once_awake = 0.1 * share_added * typical_signal / (typical_signal + interference)
    # A cellular UE at its minimum rate raises its power in proportion to its interference.
    cellular_added_power = share_added * victims.is_cellular * victims.power_w / ues.unit_w

    marginal_cellular_loss = marginal_loss * victims.is_cellular
    loss_at_last_power = ee_if_silent - victim_ee(interference)
    interference_at_typical_power = interference_if_silent + victims.cross_gain * typical_w
    loss_at_typical_power = ee_if_silent - victim_ee(interference_at_typical_power)
    losses = [
        marginal_loss.sum(axis=-1),
        marginal_cellular_loss.sum(axis=-1),
        loss_at_last_power.sum(axis=-1),
        loss_at_typical_power.sum(axis=-1),
        loss_once_awake.sum(axis=-1),
        xp.max(loss_once_awake, axis=-1),
        0.04 * cellular_added_power.sum(axis=-1),
    ]
    return [xp.log(loss.clip(min=0) + 0.0004) for loss in losses]
