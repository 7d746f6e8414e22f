"""The harm that each UE's interference does to the others, which the difference reward subtracts.

A link's harm is how much more the other links on its channel would earn if it fell silent:

    harm[tx] = sum over rx of value_of_rate[rx] * (rate[rx] without tx - rate[rx] with tx)

For speed, the kernels work on blocks of links, as jit/lanes.py explains.
"""

import functools

import numpy as np

from d2d_env.errors import check_agreement
from d2d_env.game.task import Task
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import kernel, subroutine
from d2d_env.jit.interference import FEW_LINKS
from d2d_env.jit.lanes import (
    add_lanes,
    block_at,
    by_row,
    fill_products,
    fill_sums_without_each,
    max_lanes,
)
from d2d_env.jit.threads import run_over_drops
from d2d_env.jit.vector_math import log1p
from d2d_env.physics.checks import made_up_links
from d2d_env.physics.equations import LOG2_E, sum_by_ue
from d2d_env.physics.links import Links, measure_batch
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import radio_of

_WORK_PER_GAIN = 4  # A rough count of multiply-adds, used to decide whether to use threads.
_PAIRS_IN_A_SMALL_NETWORK = 3  # The size at which `check_harm` tests the loops for small networks.


def harm_to_others(links: Links, value_of_rate: Array) -> Array:
    """Return, for each UE, how much more the others would earn if it fell silent, (copies, UEs).

    `value_of_rate` is what one more bit/s/Hz is worth to each UE, (copies, UEs).
    """
    radio = radio_of(links.scenario)
    harm_by_link = np.zeros(links.powers_w.shape)
    run_over_drops(
        _add_harm,
        _WORK_PER_GAIN * links.scenario.n_links**2,
        (radio.noise_power_w,),
        by_row(links.gains),
        by_row(links.powers_w),
        by_row(links.sinr),
        by_row(value_of_rate.take(radio.owner, axis=1)),
        by_row(harm_by_link),
    )

    harm_by_ue = np.empty(links.ee.shape)
    sum_by_ue(radio.owner, harm_by_link, harm_by_ue)
    return harm_by_ue


def _add_harm(
    noise_w: float, gains: Array, powers_w: Array, sinr: Array, value_of_rate: Array, harm: Array
) -> None:
    """Run the kernel with new scratch arrays, so that threads never share scratch space."""
    n_links = gains.shape[-1]
    n_lanes = max_lanes(n_links)
    received_w = np.empty((n_links, n_lanes))
    rest_w = np.empty((n_links + 1, n_lanes))  # `fill_sums_without_each` needs a spare row.
    _add_harm_by_block(noise_w, received_w, rest_w, gains, powers_w, sinr, value_of_rate, harm)


@kernel
def _add_harm_by_block(
    noise_w: float,
    received_w: Array,
    rest_w: Array,
    gains: Array,
    powers_w: Array,
    sinr: Array,
    value_of_rate: Array,
    harm: Array,
) -> None:
    """Add to each link's `harm` how much more the other links would earn if it fell silent.

    The last five arrays come from `by_row`, so each of their rows is one channel of one drop.
    `received_w` and `rest_w` are scratch arrays, indexed [tx, rx]. `received_w` is the interference
    from one transmitter, and `rest_w` is the noise plus the interference from all other
    transmitters.
    """
    n_rows, n_links = powers_w.shape
    flat_sinr = sinr.ravel()
    flat_value = value_of_rate.ravel()
    transposed = False

    first_lane = 0
    while first_lane < powers_w.size:
        block = block_at(first_lane, n_rows, n_links)
        fill_products(block, gains, powers_w, transposed, received_w)
        fill_sums_without_each(noise_w, block.n_lanes, received_w, rest_w)

        lost_value = received_w  # The next call overwrites this array's powers with losses.
        _replace_power_by_loss(
            block.n_lanes, flat_sinr[first_lane:], flat_value[first_lane:], rest_w, lost_value
        )
        add_lanes(block, lost_value, harm)
        first_lane += block.n_lanes


@subroutine
def _replace_power_by_loss(
    n_rx: int, sinr: Array, value_of_rate: Array, rest_w: Array, received: Array
) -> None:
    """Overwrite each power in `received[tx, rx]` with the value of the rate that it costs `rx`."""
    signal_share = np.empty(n_rx)
    for rx in range(n_rx):
        signal_share[rx] = sinr[rx] / (1.0 + sinr[rx])

    for tx in range(len(received)):
        for rx in range(n_rx):
            # This equals log2(1 + SINR without tx) - log2(1 + SINR with tx).
            lost_rate = LOG2_E * log1p(signal_share[rx] * received[tx, rx] / rest_w[tx, rx])
            received[tx, rx] = value_of_rate[rx] * lost_rate


def check_harm(scenario: Scenario, objective: str) -> None:
    """Raise a `PhysicsError` if the kernels in this file disagree with equations.py."""
    # Small and large networks run different loops, so check a network that runs the same loops as
    # the scenario.
    is_large = scenario.n_links > FEW_LINKS
    n_pairs = FEW_LINKS if is_large else _PAIRS_IN_A_SMALL_NETWORK
    _check_against_measure("rate" if objective == "rate" else "ee", n_pairs)


@functools.cache
def _check_against_measure(objective: str, n_pairs: int) -> None:
    """Compare `harm_to_others` with the measured effect of silencing each UE in turn."""
    links = made_up_links(n_pairs)
    scenario = links.scenario
    owner = radio_of(scenario).owner

    measured_harm = np.empty_like(links.ee)
    for ue in range(scenario.n_ues):
        links_without_ue = measure_batch(scenario, links.gains, links.powers_w * (owner != ue))
        changes = getattr(links_without_ue, objective) - getattr(links, objective)
        measured_harm[:, ue] = np.delete(changes, ue, axis=1).sum(axis=1)

    harm = harm_to_others(links, Task(scenario).value_of_rate(links, objective))
    check_agreement(
        harm, measured_harm, "The difference reward works out what a UE's silence would give"
    )
