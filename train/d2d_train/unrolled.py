"""An episode of the game in torch, so that its score is differentiable in the agent's weights.

`play` mirrors the simulator, with its pilots, noise and delay, and `smooth_score` mirrors the
benchmark. Two thresholds have no gradient, so they are smoothed into probabilities: whether a UE
gives up, and whether it reaches its minimum rate.

The physics takes arrays that are (drops, channels, links). The neural network takes (channels,
drops, links), with gains and interference in units of the noise power.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from d2d_baselines.policies.trained.recurrent import Memory, RecurrentNetwork
from d2d_baselines.policies.trained.recurrent_inputs import (
    Measured,
    UeParameters,
    VictimReports,
    unit_power_w,
)
from d2d_baselines.scoring.metrics import MAX_SCORED_STEPS, outage_limit
from d2d_baselines.solvers.selfish_play import SelfishPlay
from d2d_env import Links, Scenario, measure, measure_tensors
from d2d_env.channels.episodes import Slot
from d2d_env.game.neighbours import fragility
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import from_db
from d2d_env.physics.equations import sinr
from d2d_env.scenario.radio import radio_of
from d2d_env.scenario.roles import role_slice, roles_of

# The rounds of best responses that approximate the equilibrium. Most drops settle sooner, and
# training does not need a certified equilibrium.
_SELFISH_ROUNDS = 20
_RATE_EDGE = 0.15  # The width of the smoothed threshold at the minimum rate, in ln(rate).
# Training aims for this share of the benchmark's outage limit, to leave a margin on unseen drops.
_SHARE_OF_OUTAGE_LIMIT = 0.85
_COST_OF_EXCESS_OUTAGE = 0.3
# The benchmark does not score an episode's first steps. Training still gives them a small weight,
# since the agent would otherwise waste them.
_WEIGHT_OF_EARLY_STEPS = 0.15
_TINY = 1e-6  # Keeps logarithms and their gradients finite.


class UnrolledStep(NamedTuple):
    """One step of an episode in torch, for a batch of drops."""

    slot: Slot  # The slot in which the UEs sent.
    features: Tensor | None  # The network's inputs, or None if the network rested.
    chance_of_sending: Tensor  # (drops, UEs)
    links: Any  # `Links` of tensors. Each power is multiplied by its UE's chance of sending.


class _Reading(NamedTuple):
    """The measurements of each link's receiver in one slot, in the network's axes and units."""

    gain: Tensor
    interference: Tensor


# Playing an episode.


def play(
    network: RecurrentNetwork, scenario: Scenario, slot: Slot, generator: torch.Generator
) -> Iterator[UnrolledStep]:
    """Yield the steps of an endless episode from `slot`. `generator` draws measurement errors."""
    ues = _ue_parameters(scenario)
    _, first_link_of_ue = np.unique(radio_of(scenario).owner, return_index=True)

    # All UEs start silent, so each receiver first measures only the noise.
    gains = _to_tensor(slot.gains)
    powers_w = torch.zeros(gains.shape[:-1])
    noise_w = torch.full_like(powers_w, scenario.noise_power_w)
    first_reading = _take_reading(scenario, gains, noise_w, generator)
    delayed_readings = deque([first_reading], maxlen=1 + scenario.measurement_delay_steps)
    memory = Memory.blank(first_reading.interference)

    while True:
        # The UEs observe the oldest reading in the queue, and the network chooses their powers.
        reading = delayed_readings[0]
        measured = _observe(scenario, ues, reading, gains, powers_w, network.neighbours)
        move = network.move(ues, measured, memory)
        memory = move.memory
        chance_by_link = _swap_drops_and_channels(move.log_odds_sending.sigmoid())
        powers_w = chance_by_link * _swap_drops_and_channels(move.powers_w)

        # The channel advances by one slot.
        next_slot = slot.next_slot()
        gains_are_constant = next_slot is slot
        next_gains = gains if gains_are_constant else _to_tensor(next_slot.gains)
        next_links = measure_tensors(scenario, next_gains, powers_w)

        # With pilots, the UEs send in the slot that they measured, and otherwise in the next slot.
        if scenario.pilots and not gains_are_constant:
            played_slot = slot
            links = measure_tensors(scenario, gains, powers_w)
        else:
            played_slot = next_slot
            links = next_links
        chance_by_ue = chance_by_link.flatten(1)[:, first_link_of_ue]
        yield UnrolledStep(played_slot, move.features, chance_by_ue, links)

        interference_w = torch.as_tensor(next_links.interference_w)
        delayed_readings.append(_take_reading(scenario, next_gains, interference_w, generator))
        slot = next_slot
        gains = next_gains


def _ue_parameters(scenario: Scenario) -> UeParameters:
    """Return the constants of the UE that owns each link, as tensors."""
    radio = radio_of(scenario)
    owner = radio.owner[:, None]  # (channels, 1, links)
    return UeParameters(
        is_pair=torch.arange(scenario.n_links) < scenario.n_pairs,
        max_power_w=_to_tensor(radio.max_power_w[owner]),
        min_rate=_to_tensor(radio.min_rate[owner]),
        circuit_w=_to_tensor(radio.circuit_w[owner]),
        pa_efficiency=scenario.pa_efficiency,
        unit_w=unit_power_w(scenario),
    )


def _take_reading(
    scenario: Scenario, gains: Tensor, interference_w: Tensor, generator: torch.Generator
) -> _Reading:
    """Return each link's own gain and its interference, with the scenario's measurement errors."""
    own_gains = gains.diagonal(dim1=-2, dim2=-1)
    exact = [_swap_drops_and_channels(own_gains), _swap_drops_and_channels(interference_w)]
    readings = torch.stack(exact) / scenario.noise_power_w
    if scenario.measurement_noise_db:
        normal_draws = torch.randn(readings.shape, generator=generator)
        readings = readings * from_db(scenario.measurement_noise_db * normal_draws)

    gain, interference = readings
    return _Reading(gain, interference)


def _observe(
    scenario: Scenario,
    ues: UeParameters,
    reading: _Reading,
    gains: Tensor,
    powers_w: Tensor,
    n_reports: int,
) -> Measured:
    """Return what each link knows: its reading, its last power, and any neighbours' reports."""
    last_powers_w = _swap_drops_and_channels(powers_w)
    measured = Measured(reading.gain, reading.interference, last_powers_w, victims=None)
    if not n_reports:
        return measured

    gains_over_noise = _swap_drops_and_channels(gains) / scenario.noise_power_w
    return measured._replace(victims=_victims_reports(ues, gains_over_noise, measured, n_reports))


def _victims_reports(
    ues: UeParameters, gains_over_noise: Tensor, measured: Measured, n_reports: int
) -> VictimReports:
    """Return the reports of the receivers that each link disturbs most, like `NeighbourReports`."""
    gain = measured.gain
    interference = measured.interference
    powers_w = measured.last_power_w
    n_links = gains_over_noise.shape[-1]
    cross_gains = gains_over_noise * (1 - torch.eye(n_links))

    with torch.no_grad():  # The ranking of the victims has no gradient.
        sinr_now = sinr(powers_w, gain, interference)
        sinr_at_cap = sinr(ues.max_power_w, gain, interference)
        receiver_fragility = torch.as_tensor(fragility(sinr_now, sinr_at_cap, interference))
        disturbance = cross_gains * receiver_fragility[:, :, None]
        victim_links = disturbance.topk(min(n_reports, n_links), sorted=False).indices

    def gather_victim_values(per_link: Tensor) -> Tensor:
        """Return the value at each victim of each link, (channels, drops, links, victims)."""
        gathered = per_link.expand_as(gain).gather(-1, victim_links.flatten(2))
        return gathered.view(victim_links.shape)

    return VictimReports(
        cross_gain=cross_gains.gather(-1, victim_links),
        gain=gather_victim_values(gain),
        interference=gather_victim_values(interference),
        power_w=gather_victim_values(powers_w),
        consumption_w=gather_victim_values(ues.drawn_w(powers_w)),
        is_cellular=gather_victim_values((~ues.is_pair).float()),
    )


# Scoring an episode.


def smooth_score(
    scenario: Scenario, steps: Sequence[UnrolledStep], n_steps: int, is_steady: bool
) -> Tensor:
    """Return what training maximises: the log of the mean qualified EE, minus a cost for outage.

    The episode lasts `n_steps`. If fewer were played, the last played step is repeated to the end.
    """
    equilibrium = _approximate_equilibrium(scenario, steps)
    network_ee = torch.stack([step.links.network_ee for step in steps])  # (steps, drops)
    chance_of_meeting = _chance_of_meeting_rate(scenario, steps, is_steady)
    qualified_ee = _qualified_ee(network_ee, chance_of_meeting, equilibrium)

    # For each step of the episode, the index of the played step that represents it.
    played_index = torch.arange(n_steps).clamp(max=len(steps) - 1)
    step_weights = torch.ones(n_steps)
    step_weights[:-MAX_SCORED_STEPS] = _WEIGHT_OF_EARLY_STEPS
    ee_by_step = qualified_ee.mean(dim=1)[played_index]
    mean_ee = ee_by_step @ step_weights / step_weights.sum()

    scored_index = played_index[-MAX_SCORED_STEPS:]
    excess_outage = _excess_outage(scenario, chance_of_meeting[scored_index], equilibrium)
    return mean_ee.log() - _COST_OF_EXCESS_OUTAGE * excess_outage


def _approximate_equilibrium(scenario: Scenario, steps: Sequence[UnrolledStep]) -> Links:
    """Return the links after some rounds of best responses, (slots, drops, ...).

    If the gains are constant for the whole episode, there is only one slot.
    """
    slots = [step.slot for step in steps]
    if slots[0] is slots[-1]:
        slots = slots[:1]
    gains = np.stack([slot.gains for slot in slots])

    # The solver treats each slot of each drop as a separate drop, and updates the powers in place.
    flat_gains = gains.reshape(-1, *scenario.gains_shape)
    flat_powers_w = np.zeros(flat_gains.shape[:-1])
    SelfishPlay(scenario).take_turns(flat_gains, flat_powers_w, _SELFISH_ROUNDS, step_size=1.0)
    return measure(scenario, gains, flat_powers_w.reshape(gains.shape[:-1]))


def _chance_of_meeting_rate(
    scenario: Scenario, steps: Sequence[UnrolledStep], is_steady: bool
) -> Tensor:
    """Return the smoothed chance that each UE reaches its minimum rate, (steps, drops, UEs)."""
    chance_of_sending = torch.stack([step.chance_of_sending for step in steps])
    if is_steady:
        # A sending UE's guard meets the rate once the other UEs settle. Misses before then are not
        # penalised, so every UE that sends counts as meeting its rate.
        return chance_of_sending

    rate = torch.stack([step.links.rate for step in steps])
    rate_if_sending = rate / (chance_of_sending + _TINY)
    min_rate = _to_tensor(radio_of(scenario).min_rate)
    log_headroom = torch.log((rate_if_sending + _TINY) / (min_rate + _TINY**2))
    return chance_of_sending * torch.sigmoid(log_headroom / _RATE_EDGE)


def _qualified_ee(network_ee: Tensor, chance_of_meeting: Tensor, equilibrium: Links) -> Tensor:
    """Return the expected qualified EE, (steps, drops).

    As in the benchmark, a step earns at most the equilibrium's EE if any UE misses a minimum rate
    that it meets at the equilibrium.
    """
    chance_of_new_miss = _to_tensor(equilibrium.qos_met) * (1 - chance_of_meeting)
    # A product over the UEs, computed in logarithms so that a factor of 0 has a finite gradient.
    chance_of_no_new_miss = torch.log(1 - chance_of_new_miss + _TINY).sum(dim=-1).exp()
    ee_above_equilibrium = (network_ee - _to_tensor(equilibrium.network_ee)).relu()
    return network_ee - ee_above_equilibrium * (1 - chance_of_no_new_miss)


def _excess_outage(scenario: Scenario, chance_of_meeting: Tensor, equilibrium: Links) -> Tensor:
    """Return the outage above a safe share of the benchmark's limit, summed over the roles."""
    excesses = []
    for role in roles_of(scenario):
        ues = role_slice(scenario, role)
        equilibrium_outage = 1 - equilibrium.qos_met[..., ues].mean()
        safe_outage = _SHARE_OF_OUTAGE_LIMIT * outage_limit(equilibrium_outage)
        outage = 1 - chance_of_meeting[..., ues].mean()
        excesses.append((outage - safe_outage).relu())
    return torch.stack(excesses).sum()


# Converting arrays.


def _to_tensor(array: Array) -> Tensor:
    return torch.tensor(array, dtype=torch.float32)


def _swap_drops_and_channels(per_link: Tensor) -> Tensor:
    """Convert between (drops, channels, ...) and the neural network's (channels, drops, ...)."""
    return per_link.transpose(0, 1)
