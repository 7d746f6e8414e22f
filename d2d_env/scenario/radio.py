"""A scenario in the form that the equations use: each UE's limits, and which UE owns each link."""

import functools
from typing import NamedTuple

import numpy as np

from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.roles import ROLES, role_shape, role_slice

_RoleValue = float | tuple[float, ...]  # One number for all of a role's UEs, or one per UE.
_RoleValues = tuple[_RoleValue, _RoleValue]  # The value for pairs, then the value for cellular UEs.


class Radio(NamedTuple):
    """A scenario's constants, in a form that kernels accept. Do not modify its shared arrays."""

    noise_power_w: float
    pa_efficiency: float
    circuit_w: Array  # (UE,)
    max_power_w: Array  # (UE,)
    min_rate: Array  # (UE,)
    owner: Array  # (channel, link): the UE that sends on each link.


def circuit_w_of(scenario: Scenario, role: str) -> float:
    """Return one UE's circuit power. A pair has two devices (the paper's equations 5 and 6)."""
    n_devices = 2 if role == "pair" else 1
    return n_devices * scenario.circuit_power_w


def radio_of(scenario: Scenario) -> Radio:
    """Return a scenario's `Radio`. Scenarios with the same constants share the same object."""
    return _cached_radio(
        (scenario.n_pairs, scenario.n_cells, scenario.n_channels),
        scenario.noise_power_w,
        scenario.pa_efficiency,
        (circuit_w_of(scenario, "pair"), circuit_w_of(scenario, "cellular")),
        (scenario.pair_max_power_w, scenario.cellular_max_power_w),
        (scenario.pair_min_rate, scenario.cellular_min_rate),
    )


@functools.lru_cache(maxsize=32)
def _cached_radio(
    counts: tuple[int, int, int],
    noise_power_w: float,
    pa_efficiency: float,
    circuit_w: _RoleValues,
    max_power_w: _RoleValues,
    min_rate: _RoleValues,
) -> Radio:
    n_pairs, n_cells, n_channels = counts

    def expand_to_ues(role_values: _RoleValues) -> Array:
        pair_value, cellular_value = role_values
        pairs = np.broadcast_to(pair_value, n_pairs)
        cellular = np.broadcast_to(cellular_value, n_cells * n_channels)
        return np.concatenate([pairs, cellular])

    return Radio(
        noise_power_w=noise_power_w,
        pa_efficiency=pa_efficiency,
        circuit_w=expand_to_ues(circuit_w),
        max_power_w=expand_to_ues(max_power_w),
        min_rate=expand_to_ues(min_rate),
        owner=_owner_table(n_pairs, n_cells, n_channels),
    )


def _owner_table(n_pairs: int, n_cells: int, n_channels: int) -> Array:
    """Return the UE that sends on each link, (channel, link).

    A pair owns its link on every channel. A cellular UE owns its cell's link on one channel.
    """
    pairs = np.tile(np.arange(n_pairs), (n_channels, 1))
    cellular = n_pairs + np.arange(n_cells * n_channels).reshape(n_cells, n_channels).T
    # With unsigned integers, a kernel need not check each lookup for a negative index.
    return np.hstack([pairs, cellular]).astype(np.uint32, order="C")


def links_by_ue(scenario: Scenario) -> Array:
    """Return the indices into one drop's flattened powers, ordered by UE and then by channel."""
    owner = radio_of(scenario).owner.ravel()
    return np.argsort(owner, kind="stable").astype(np.uint32)


def links_of_role(scenario: Scenario, role: str) -> Array:
    """Return the indices of a role's links in one drop's flattened powers, (UE, channel)."""
    links = links_by_ue(scenario)
    owner = radio_of(scenario).owner.ravel()[links]
    ues = role_slice(scenario, role)
    belongs_to_role = (owner >= ues.start) & (owner < ues.stop)
    return links[belongs_to_role].reshape(role_shape(scenario, role))


def link_of_ue(scenario: Scenario) -> Array:
    """Return the link on which each UE sends, (UE,). It is the same on all of the UE's channels."""
    _, first_flat_index = np.unique(radio_of(scenario).owner, return_index=True)
    return first_flat_index % scenario.n_links


def nth_channel(scenario: Scenario) -> Array:
    """Return the index of each link's channel among its owner's channels, (channel, link).

    For a pair, the index is the channel's number. A cellular UE has one channel, so its index is 0.
    """
    owner = radio_of(scenario).owner
    channel = np.arange(scenario.n_channels)[:, None]
    # This is true for a pair on every channel, and for a cellular UE only on channel 0.
    also_owns_channel_0 = owner == owner[0]
    return np.where(also_owns_channel_0, channel, 0)


def roles_with_minimum(scenario: Scenario) -> tuple[str, ...]:
    """Return the roles in which some UE has a minimum rate. No other role can be in outage."""
    min_rate = radio_of(scenario).min_rate
    return tuple(role for role in ROLES if min_rate[role_slice(scenario, role)].any())
