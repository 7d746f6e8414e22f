"""Each UE's link, channels and limits as one record, for solvers that move one UE at a time."""

import numpy as np

from d2d_env import Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import consumption_w, marginal_efficiency
from d2d_env.scenario.radio import radio_of


def record_dtype(**fields: type) -> np.dtype:
    """Return the dtype of an array element with these named fields.

    A kernel takes one array of records faster than it takes an array for each field.
    """
    return np.dtype((np.record, list(fields.items())), align=True)


# A UE sends on `n_channels` consecutive channels, and has the same link index on each.
UE = record_dtype(
    link=np.uint32,
    first_channel=np.uint32,
    n_channels=np.int64,
    pa_efficiency=float,
    circuit_w=float,
    overhead_w=float,  # The UE's consumption when silent, times the amplifier's efficiency.
    max_power_w=float,
    min_rate=float,
)


def set_energy_model(ues: Array, pa_efficiency: float, circuit_w: Array | float) -> None:
    """Fill in `pa_efficiency`, `circuit_w` and `overhead_w` of these `UE` records."""
    idle_w = consumption_w(0.0, pa_efficiency, circuit_w)
    ues["pa_efficiency"] = pa_efficiency
    ues["circuit_w"] = circuit_w
    ues["overhead_w"] = marginal_efficiency(0.0, pa_efficiency) * idle_w


def ues_of(scenario: Scenario) -> Array:
    """Return the `UE` record of each of the scenario's UEs."""
    radio = radio_of(scenario)
    # `radio.owner` names the UE of each (channel, link). A place is a flat index into that table.
    _, first_places, n_channels = np.unique(radio.owner, return_index=True, return_counts=True)

    ues = np.empty(scenario.n_ues, UE)
    ues["first_channel"], ues["link"] = np.divmod(first_places, scenario.n_links)
    ues["n_channels"] = n_channels
    ues["max_power_w"] = radio.max_power_w
    ues["min_rate"] = radio.min_rate
    set_energy_model(ues, radio.pa_efficiency, radio.circuit_w)
    return ues
