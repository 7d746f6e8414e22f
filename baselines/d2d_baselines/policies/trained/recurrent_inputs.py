"""What the recurrent agent is given: each link's measurements, and features of them.

The arrays are NumPy's in play and torch's in training. Each is (channels, drops, links), so that a
sum over a pair's channels adds whole blocks of memory. Gains and interference are in units of the
noise power.

Each small number that is added before a logarithm keeps it finite, and says from where on a value
matters. Stored agents have learnt on just these features, so change none.
"""

import math
from typing import NamedTuple

from array_api_compat import array_namespace

from d2d_env import Scenario
from d2d_env.physics.equations import consumption_w, sinr
from d2d_env.physics.tensors import Tensor

N_OWN_FEATURES = 12
N_VICTIM_FEATURES = 7


def unit_power_w(scenario: Scenario) -> float:
    """Return the scale of the agent's powers: what a device could send for its circuit power."""
    return scenario.pa_efficiency * scenario.circuit_power_w


class Ues(NamedTuple):
    """The UE that owns each link. Its arrays broadcast to (channels, drops, links)."""

    is_pair: Tensor
    max_power_w: Tensor
    min_rate: Tensor
    circuit_w: Tensor
    pa_efficiency: float
    unit_w: float

    @property
    def min_nats(self) -> Tensor:
        return math.log(2) * self.min_rate

    def total(self, per_link: Tensor) -> Tensor:
        """Return for each link the sum over all the channels of its UE."""
        return array_namespace(per_link).where(self.is_pair, per_link.sum(0), per_link)

    def mean(self, per_link: Tensor) -> Tensor:
        """Return for each link the mean over all the channels of its UE."""
        return array_namespace(per_link).where(self.is_pair, per_link.mean(0), per_link)

    def drawn_w(self, powers_w: Tensor) -> Tensor:
        """Return for each link what its UE consumes in all."""
        return consumption_w(self.total(powers_w), self.pa_efficiency, self.circuit_w)

    def least_powers_w(self, floor_w: Tensor, nats: Tensor) -> Tensor:
        """Return the water-filling over these floors that gives each UE just this rate in nats."""
        xp = array_namespace(floor_w)
        log_floors = xp.log(floor_w)
        # On the n best channels, n ln(level) = nats + sum of ln(floor). The least level is right.
        log_sums = xp.sort(log_floors, axis=0).cumsum(0)
        log_levels = (nats + log_sums) / xp.ones_like(log_sums).cumsum(0)
        link_nats = xp.where(self.is_pair, xp.min(log_levels, axis=0) - log_floors, nats)
        return floor_w * xp.expm1(link_nats.clip(min=0, max=40))


class Victims(NamedTuple):
    """The reports of the receivers that a link disturbs most. Each has the rank as a last axis."""

    cross_gain: Tensor
    gain: Tensor
    interference: Tensor
    power_w: Tensor
    consumption_w: Tensor
    is_cellular: Tensor


class Measured(NamedTuple):
    """What each link knows as a step begins."""

    gain: Tensor
    interference: Tensor
    last_power_w: Tensor
    victims: Victims | None


def own_features(
    ues: Ues, now: Measured, earlier_interference: Tensor, least_w: Tensor
) -> list[Tensor]:
    """Return the features of the own link. `least_w` is what the UE's minimum rate takes in all."""
    xp = array_namespace(now.gain)
    floor_w = now.interference / now.gain
    link_nats = xp.log1p(sinr(now.last_power_w, now.gain, now.interference))
    nats = ues.total(link_nats)
    # At its own best response, a UE fills each channel that it uses to 1 over this.
    selfish_price = nats / (ues.pa_efficiency * ues.drawn_w(now.last_power_w))
    level_w = now.last_power_w + floor_w
    log_floor = xp.log(floor_w / ues.unit_w)
    return [
        xp.log(now.gain * ues.unit_w),
        xp.log(now.interference),
        xp.log(now.interference - 0.99),  # It spreads out what is barely above the noise.
        log_floor,
        log_floor - ues.mean(log_floor),
        xp.log(now.last_power_w / ues.unit_w + 0.003),
        link_nats,
        xp.log(nats + 0.05),
        xp.log(level_w * (selfish_price + 0.01 / ues.unit_w)).clip(min=-3, max=3),
        xp.log(least_w / ues.max_power_w + 0.001),
        xp.asinh(3 * xp.log(now.interference / earlier_interference)),
        xp.ones_like(floor_w) * ues.is_pair,
    ]


def victim_features(ues: Ues, own_power_w: Tensor, victims: Victims) -> list[Tensor]:
    """Return several measures of the harm that a link does, each summed over its victims."""
    xp = array_namespace(own_power_w)
    usual_w = 0.3 * ues.unit_w  # About what a pair sends on a channel.
    signal = victims.power_w * victims.gain
    drawn = victims.consumption_w / ues.unit_w

    def ee_under(interference: Tensor) -> Tensor:
        return xp.log1p(signal / interference) / drawn

    heard = victims.interference
    heard_if_silent = (heard - victims.cross_gain * own_power_w[..., None]).clip(min=1)
    ee_if_silent = ee_under(heard_if_silent)
    share_added = victims.cross_gain * usual_w / heard
    marginal_loss = share_added * signal / (signal + heard) / drawn
    usual_signal = usual_w * victims.gain
    loss_once_awake = 0.1 * share_added * usual_signal / (usual_signal + heard)
    # A cellular UE at its minimum rate answers more interference with as much more power.
    answer = share_added * victims.is_cellular * victims.power_w / ues.unit_w
    losses = [
        marginal_loss.sum(-1),
        (marginal_loss * victims.is_cellular).sum(-1),
        (ee_if_silent - ee_under(heard)).sum(-1),
        (ee_if_silent - ee_under(heard_if_silent + victims.cross_gain * usual_w)).sum(-1),
        loss_once_awake.sum(-1),
        xp.max(loss_once_awake, axis=-1),
        0.04 * answer.sum(-1),
    ]
    return [xp.log(loss.clip(min=0) + 0.0004) for loss in losses]
