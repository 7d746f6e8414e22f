"""Interference pricing: a local search for the largest network EE [7], or sum rate.

UEs move in turn. Each maximises its own share of the objective, minus a price per watt on each
channel. That price is what a watt costs the other UEs, in the objective and in their minimum
rates. A point where no UE moves meets the KKT conditions.

This file holds the prices and the turns. One UE's choice is in priced_response.py, and the loop
that repeats the turns is in planner.py. [7] is the paper's equation for the network EE.
"""

from typing import Any, NamedTuple

from d2d_baselines.solvers.priced_response import choose_powers
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import absorbed, kernel
from d2d_env.physics.equations import LOG2_E
from d2d_env.scenario.radio import Radio


class PricedDrop(NamedTuple):
    """One drop during a search. Its last three arrays change as the UEs move."""

    noise_w: float
    owner: Array  # (K, links): the UE of each link.
    gains: Array  # (K, tx, rx)
    ue_states: Array  # (UEs,): `UE_STATE` records.
    powers_w: Array  # (K, links)
    interference_w: Array  # (K, links): interference plus noise.


@kernel
def sweep_drops(
    radio: Radio,
    ues: Array,
    step_size: float,
    channel_states: Array,
    channels: Array,
    gains: Array,
    ue_states: Array,
    powers_w: Array,
    interference_w: Array,
) -> None:
    """Give every UE one turn, on each drop of a batch. The last three arrays change in place."""
    for index in range(len(gains)):
        drop = PricedDrop(
            radio.noise_power_w,
            radio.owner,
            gains[index],
            ue_states[index],
            powers_w[index],
            interference_w[index],
        )
        for mover in range(len(ues)):
            take_turn(drop, ues[mover], drop.ue_states[mover], channel_states, channels, step_size)


@absorbed
def take_turn(
    drop: PricedDrop,
    ue: Any,
    ue_state: Any,
    channel_states: Array,
    channels: Array,
    step_size: float,
) -> None:
    """Compute one UE's prices, and move it `step_size` of the way to its chosen powers.

    `channel_states` and `channels` are scratch space.
    """
    link = ue.link
    for own_k in range(ue.n_channels):
        k = ue.first_channel + own_k
        state = channel_states[own_k]
        state.price_per_w = _price_per_w(drop, k, link)
        state.old_w = drop.powers_w[k, link]
        state.floor_w = drop.interference_w[k, link] / abs(drop.gains[k, link, link])

    new_value_of_rate = choose_powers(ue, ue_state, channel_states, channels)

    ue_state.value_of_rate += step_size * (new_value_of_rate - ue_state.value_of_rate)
    for own_k in range(ue.n_channels):
        k = ue.first_channel + own_k
        state = channel_states[own_k]
        power_w = state.old_w + step_size * (state.new_w - state.old_w)
        set_power(drop, k, link, power_w)


@absorbed
def _price_per_w(drop: PricedDrop, k: int, link: int) -> float:
    """Return how much objective the other UEs lose per watt that `link` sends on channel k."""
    price = 0.0
    for rx in range(drop.powers_w.shape[1]):
        if rx != link and drop.powers_w[k, rx] > 0:
            signal_w = drop.powers_w[k, rx] * drop.gains[k, rx, rx]
            interference_w = drop.interference_w[k, rx]
            nats_lost_per_w = signal_w / (interference_w * (interference_w + signal_w))
            value_of_rate = drop.ue_states[drop.owner[k, rx]].value_of_rate
            price += value_of_rate * nats_lost_per_w * drop.gains[k, link, rx]
    return LOG2_E * price


@absorbed
def set_power(drop: PricedDrop, k: int, link: int, power_w: float) -> None:
    """Set this link's power on channel k, and update the interference at the other receivers."""
    change_w = power_w - drop.powers_w[k, link]
    if change_w != 0:
        # A link does not interfere with itself, but skipping it would slow the loop. So the loop
        # updates every receiver, and this link's entry is restored afterwards.
        own_interference_w = drop.interference_w[k, link]
        for rx in range(drop.powers_w.shape[1]):
            changed_w = drop.interference_w[k, rx] + change_w * drop.gains[k, link, rx]
            drop.interference_w[k, rx] = max(changed_w, drop.noise_w)
        drop.interference_w[k, link] = own_interference_w
        drop.powers_w[k, link] = power_w
