"""An episode of the game in torch, so that its score has a gradient in the agent's weights.

It follows the simulator, with its pilots, noise and delay. Two edges have no gradient, and are
smoothed: whether a UE gives up, and whether it reaches its minimum rate.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from d2d_baselines.policies.trained.recurrent import Memory, RecurrentNetwork
from d2d_baselines.policies.trained.recurrent_inputs import Measured, Ues, Victims, unit_power_w
from d2d_baselines.scoring.metrics import MOST_SCORED_STEPS, outage_limit
from d2d_baselines.solvers.selfish_play import SelfishPlay
from d2d_env import Links, Scenario, measure, measure_tensors
from d2d_env.channels.episodes import Slot
from d2d_env.game.neighbours import fragility
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import from_db
from d2d_env.physics.equations import sinr
from d2d_env.scenario.radio import radio_of
from d2d_env.scenario.roles import role_slice, roles_of

_SELFISH_ROUNDS = 20  # Most drops settle sooner. A gradient has no need of a certificate.
_RATE_EDGE = 0.15  # The width of the smoothed edge, in the logarithm of the rate.
_SHARE_OF_OUTAGE_LIMIT = 0.85  # Other drops would pass the limit if training went right up to it.
_COST_OF_EXCESS_OUTAGE = 0.3
# The benchmark does not score the first steps. Unless they count here, the agent wastes them.
_WEIGHT_OF_EARLY_STEPS = 0.15
_TINY = 1e-6  # Keeps logarithms and their gradients finite.


class Step(NamedTuple):
    slot: Slot  # In which the UEs sent.
    features: Tensor | None  # What the network was given, unless it rested.
    sending: Tensor  # The chance that each UE sent, (drops, UEs).
    links: Any  # `Links` of tensors, under the powers times that chance.


def play(
    network: RecurrentNetwork, scenario: Scenario, slot: Slot, random: torch.Generator
) -> Iterator[Step]:
    """Yield each step of an episode that starts at `slot`. `random` draws measurement errors."""
    ues = _ues_of(scenario)
    _, first_link_of_ue = np.unique(radio_of(scenario).owner, return_index=True)
    gains = _tensor(slot.gains)
    powers_w = torch.zeros(gains.shape[:-1])
    in_silence = _measure(scenario, gains, powers_w + scenario.noise_power_w, random)
    measurements = deque([in_silence], maxlen=1 + scenario.measurement_delay_steps)
    _, noise_alone = in_silence
    memory = Memory.blank(noise_alone)
    while True:
        gain, interference = measurements[0]
        measured = Measured(gain, interference, _transposed(powers_w), victims=None)
        if network.neighbours:
            gains_over_noise = _transposed(gains) / scenario.noise_power_w
            victims = _reports(ues, gains_over_noise, measured, network.neighbours)
            measured = measured._replace(victims=victims)
        move = network.move(ues, measured, memory)
        memory = move.memory
        sending = _transposed(move.log_odds_sending.sigmoid())
        powers_w = sending * _transposed(move.powers_w)

        next_slot = slot.following()
        next_gains = gains if next_slot is slot else _tensor(next_slot.gains)
        next_links = measure_tensors(scenario, next_gains, powers_w)
        # With pilots, the UEs send in the slot that they measured. Without, they send in the next.
        played = slot if scenario.pilots else next_slot
        links = next_links if played is next_slot else measure_tensors(scenario, gains, powers_w)
        yield Step(played, move.features, sending.flatten(1)[:, first_link_of_ue], links)

        heard_w = torch.as_tensor(next_links.interference_w)
        measurements.append(_measure(scenario, next_gains, heard_w, random))
        slot = next_slot
        gains = next_gains


def smooth_score(
    scenario: Scenario, steps: Sequence[Step], n_steps: int, is_steady: bool
) -> Tensor:
    """Return what training raises: the logarithm of the benchmark's score, smoothed, on all steps.

    If fewer than `n_steps` were played, the last stands for the rest. As in the benchmark, a step
    earns no more than the equilibrium's EE if a UE misses a rate that it reaches there.
    """
    selfish = _near_equilibrium(scenario, steps)
    selfish_ee = _tensor(selfish.network_ee)
    ee = torch.stack([step.links.network_ee for step in steps])  # (steps, drops)
    meeting = _chance_of_meeting_rate(scenario, steps, is_steady)
    newly_missing = _tensor(selfish.qos_met) * (1 - meeting)
    # A product over the UEs. In logarithms, its gradient is finite where a factor is 0.
    all_meeting = torch.log(1 - newly_missing + _TINY).sum(dim=-1).exp()
    qualified_ee = ee - (ee - selfish_ee).relu() * (1 - all_meeting)

    played_at = torch.arange(n_steps).clamp(max=len(steps) - 1)
    weights = torch.ones(n_steps)
    weights[:-MOST_SCORED_STEPS] = _WEIGHT_OF_EARLY_STEPS
    mean_ee = qualified_ee.mean(dim=1)[played_at] @ weights / weights.sum()
    excess = _excess_outage(scenario, meeting[played_at[-MOST_SCORED_STEPS:]], selfish)
    return mean_ee.log() - _COST_OF_EXCESS_OUTAGE * excess


def _chance_of_meeting_rate(scenario: Scenario, steps: Sequence[Step], is_steady: bool) -> Tensor:
    """Return the smoothed chance that each UE reaches its minimum rate, (steps, drops, UEs)."""
    sending = torch.stack([step.sending for step in steps])
    if is_steady:  # The guard gets there once the others rest. Misses before that are not charged.
        return sending
    rate_if_sending = torch.stack([step.links.rate for step in steps]) / (sending + _TINY)
    min_rate = _tensor(radio_of(scenario).min_rate)
    log_headroom = torch.log((rate_if_sending + _TINY) / (min_rate + _TINY**2))
    return sending * torch.sigmoid(log_headroom / _RATE_EDGE)


def _excess_outage(scenario: Scenario, meeting: Tensor, selfish: Links) -> Tensor:
    """Return by how much the roles' outages come too near to those at which a row is marked."""
    excesses = []
    for role in roles_of(scenario):
        ues = role_slice(scenario, role)
        limit = _SHARE_OF_OUTAGE_LIMIT * outage_limit(1 - selfish.qos_met[..., ues].mean())
        outage = 1 - meeting[..., ues].mean()
        excesses.append((outage - limit).relu())
    return torch.stack(excesses).sum()


def _near_equilibrium(scenario: Scenario, steps: Sequence[Step]) -> Links:
    """Return the links of selfish play, (slots, drops, ...). Gains that hold have one slot."""
    holds = steps[0].slot is steps[-1].slot
    gains = np.stack([step.slot.gains for step in (steps[:1] if holds else steps)])
    in_a_row = gains.reshape(-1, *scenario.gains_shape)
    powers_w = np.zeros(in_a_row.shape[:-1])
    SelfishPlay(scenario).take_turns(in_a_row, powers_w, _SELFISH_ROUNDS, step_size=1.0)
    return measure(scenario, gains, powers_w.reshape(gains.shape[:-1]))


def _ues_of(scenario: Scenario) -> Ues:
    radio = radio_of(scenario)
    owner = radio.owner[:, None]  # (channels, 1, links)
    return Ues(
        is_pair=torch.arange(scenario.n_links) < scenario.n_pairs,
        max_power_w=_tensor(radio.max_power_w[owner]),
        min_rate=_tensor(radio.min_rate[owner]),
        circuit_w=_tensor(radio.circuit_w[owner]),
        pa_efficiency=scenario.pa_efficiency,
        unit_w=unit_power_w(scenario),
    )


def _measure(
    scenario: Scenario, gains: Tensor, interference_w: Tensor, random: torch.Generator
) -> Tensor:
    """Return each link's own gain and its interference, stacked, in units of the noise."""
    own_gains = gains.diagonal(dim1=-2, dim2=-1)
    exact = torch.stack([_transposed(own_gains), _transposed(interference_w)])
    if spread_db := scenario.measurement_noise_db:
        errors_db = spread_db * torch.randn(exact.shape, generator=random)
        return exact / scenario.noise_power_w * from_db(errors_db)
    return exact / scenario.noise_power_w


def _reports(ues: Ues, gains: Tensor, measured: Measured, n_reports: int) -> Victims:
    """Return the reports that `Reporting` would pass on. `gains` are in units of the noise."""
    gain, heard, powers_w, _ = measured
    n_links = gains.shape[-1]
    cross_gains = gains * (1 - torch.eye(n_links))
    with torch.no_grad():
        fragile = fragility(sinr(powers_w, gain, heard), sinr(ues.max_power_w, gain, heard), heard)
        disturbance = cross_gains * torch.as_tensor(fragile)[:, :, None]
        victims = disturbance.topk(min(n_reports, n_links), sorted=False).indices

    def reported(per_link: Tensor) -> Tensor:
        return per_link.expand_as(gain).gather(-1, victims.flatten(2)).view(victims.shape)

    return Victims(
        cross_gain=cross_gains.gather(-1, victims),
        gain=reported(gain),
        interference=reported(heard),
        power_w=reported(powers_w),
        consumption_w=reported(ues.drawn_w(powers_w)),
        is_cellular=reported((~ues.is_pair).float()),
    )


def _tensor(array: Array) -> Tensor:
    return torch.tensor(array, dtype=torch.float32)


def _transposed(per_link: Tensor) -> Tensor:
    """Swap the first two axes: the physics has drops first, and the network has channels."""
    return per_link.transpose(0, 1)
