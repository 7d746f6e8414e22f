"""A scenario as the equations take it: each UE's limits, and which UE owns each link."""

import functools
from typing import NamedTuple

import numpy as np

from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.roles import ROLES, role_shape, role_slice


class Radio(NamedTuple):
    """The arrays are shared: do not write to them."""

    noise_power_w: float
    pa_efficiency: float
    circuit_w: Array  # Per UE, as are the next two.
    max_power_w: Array
    min_rate: Array
    owner: Array  # (channel, link): the UE that sends on it.


def circuit_w_of(scenario: Scenario, role: str) -> float:
    """[5, 6]: a pair has two devices."""
    return (2 if role == "pair" else 1) * scenario.circuit_power_w


def radio_of(scenario: Scenario) -> Radio:
    return _radio(
        (scenario.n_pairs, scenario.n_cells, scenario.n_channels),
        scenario.noise_power_w,
        scenario.pa_efficiency,
        (circuit_w_of(scenario, "pair"), circuit_w_of(scenario, "cellular")),
        (scenario.pair_max_power_w, scenario.cellular_max_power_w),
        (scenario.pair_min_rate, scenario.cellular_min_rate),
    )


def _owners(n_pairs: int, n_cells: int, n_channels: int) -> Array:
    """A pair owns its link on every channel. A cellular UE owns its cell's link on one."""
    pairs = np.tile(np.arange(n_pairs), (n_channels, 1))
    cellular = n_pairs + np.arange(n_cells * n_channels).reshape(n_cells, n_channels).T
    # Unsigned, which spares each lookup in a kernel its check for a negative index.
    return np.hstack([pairs, cellular]).astype(np.uint32, order="C")


@functools.lru_cache(maxsize=32)
def _radio(
    sizes: tuple[int, int, int], noise_w: float, efficiency: float, *by_role: tuple
) -> Radio:
    counts = sizes[0], sizes[1] * sizes[2]
    per_ue = [np.concatenate([*map(np.broadcast_to, values, counts)]) for values in by_role]
    return Radio(noise_w, efficiency, *per_ue, _owners(*sizes))  # type: ignore[call-arg]


def links_of_role(scenario: Scenario, role: str) -> Array:
    """(UE, its channels): where a role's links stand in one drop's flattened powers."""
    links, ues = links_by_ue(scenario), role_slice(scenario, role)
    owner = radio_of(scenario).owner.ravel()[links]
    return links[(owner >= ues.start) & (owner < ues.stop)].reshape(role_shape(scenario, role))


def links_by_ue(scenario: Scenario) -> Array:
    """The same for all UEs, end to end."""
    return np.argsort(radio_of(scenario).owner.ravel(), kind="stable").astype(np.uint32)


def link_of_ue(scenario: Scenario) -> Array:
    """The link on which each UE sends, whatever the channel."""
    return np.unique(radio_of(scenario).owner, return_index=True)[1] % scenario.n_links


def nth_channel(scenario: Scenario) -> Array:
    """(channel, link): which of its UE's channels that is."""
    owner = radio_of(scenario).owner
    return (owner == owner[0]) * np.arange(len(owner))[:, None]


def roles_with_minimum(scenario: Scenario) -> tuple[str, ...]:
    """Those in which some UE has a minimum rate. No other can be in outage."""
    min_rate = radio_of(scenario).min_rate
    return tuple(role for role in ROLES if min_rate[role_slice(scenario, role)].any())
