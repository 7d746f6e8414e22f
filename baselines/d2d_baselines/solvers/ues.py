"""The owner table turned round, for solvers in which one UE moves at a time."""

import numpy as np

from d2d_env import Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.radio import radio_of


def record(**fields: type) -> np.dtype:
    """An array element with named fields. Kernels take one array of them faster than several."""
    return np.dtype((np.record, list(fields.items())), align=True)


UE = record(
    link=np.uint32,
    first_channel=np.uint32,
    n_channels=np.int64,
    pa_efficiency=float,
    circuit_w=float,
    overhead_w=float,  # The amplifier's efficiency times the circuit power.
    max_power_w=float,
    min_rate=float,
)


def ues_of(scenario: Scenario) -> Array:
    """A UE sends on one link of some consecutive channels."""
    radio, ues = radio_of(scenario), np.empty(scenario.n_ues, UE)
    _, first, ues["n_channels"] = np.unique(radio.owner, return_index=True, return_counts=True)
    ues["first_channel"], ues["link"] = np.divmod(first, scenario.n_links)
    ues["circuit_w"], ues["overhead_w"] = radio.circuit_w, radio.pa_efficiency * radio.circuit_w
    ues["max_power_w"], ues["min_rate"] = radio.max_power_w, radio.min_rate
    ues["pa_efficiency"] = radio.pa_efficiency
    return ues
