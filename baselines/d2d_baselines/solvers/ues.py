"""The owner table turned round, for solvers in which one UE moves at a time."""

import numpy as np

from d2d_env import Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import consumption_w, marginal_efficiency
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
    overhead_w=float,
    max_power_w=float,
    min_rate=float,
)


def set_energy_model(ues: Array, pa_efficiency: float, circuit_w: Array | float) -> None:
    """`overhead_w` is what a silent UE draws, as the power that it could send for that."""
    ues["pa_efficiency"], ues["circuit_w"] = pa_efficiency, circuit_w
    idle_w = consumption_w(0.0, pa_efficiency, circuit_w)
    ues["overhead_w"] = marginal_efficiency(0.0, pa_efficiency) * idle_w


def ues_of(scenario: Scenario) -> Array:
    """A UE sends on one link of some consecutive channels."""
    radio, ues = radio_of(scenario), np.empty(scenario.n_ues, UE)
    _, first, ues["n_channels"] = np.unique(radio.owner, return_index=True, return_counts=True)
    ues["first_channel"], ues["link"] = np.divmod(first, scenario.n_links)
    set_energy_model(ues, radio.pa_efficiency, radio.circuit_w)
    ues["max_power_w"], ues["min_rate"] = radio.max_power_w, radio.min_rate
    return ues
