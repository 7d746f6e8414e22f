"""`Links`, which holds each UE's rate, power and EE, and `measure`, which computes them."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.inputs.arrays import Array
from d2d_env.jit.interference import FEW_LINKS
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.equations import floor_w, score_ues, sinr, sum_interference
from d2d_env.physics.interference_check import check_both_interference_sums
from d2d_env.scenario.arrays import Drops, own_gains
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario
from d2d_env.scenario.radio import radio_of

# `score_ues` does nothing but call other kernels, so its plain Python version is fast enough here.
# Using that version avoids the time to compile it.
_score_ues_from_python = inspect.unwrap(score_ues)


@dataclass(eq=False)
class Links:
    """The rates and EE that result from given powers and gains.

    The leading axes of each array run over the drops, and K is the number of channels.

    Attributes:
        scenario: The network.
        gains: Linear power gains, (..., K, tx, rx).
        powers_w: Each link's transmit power on each channel, (..., K, links).
        interference_w: The interference plus noise at each receiver, (..., K, links).
        rate: Each UE's rate summed over its channels, in bit/s/Hz, (..., UEs). Pairs come first.
        power_w: Each UE's total transmit power, (..., UEs). The UE's consumption is higher: this
            power divided by `pa_efficiency`, plus the circuit power.
        ee: Each UE's rate over its consumption, in bit/J/Hz, (..., UEs).
        qos_met: Whether each UE meets its minimum rate, (..., UEs).
    """

    scenario: Scenario
    gains: Array
    powers_w: Array
    interference_w: Array
    rate: Array
    power_w: Array
    ee: Array
    qos_met: Array

    @property
    def sinr(self) -> Array:
        """Each link's linear SINR, (..., K, links), from the paper's equations [1, 2]."""
        return sinr(self.powers_w, own_gains(self.gains), self.interference_w)

    @property
    def floor_w(self) -> Array:
        """The power that gives each link an SINR of 1. It is infinite on a dead channel."""
        return floor_w(own_gains(self.gains), self.interference_w)

    @property
    def network_ee(self) -> Array:
        """The sum of every UE's EE in bit/J/Hz, (...), from the paper's equation [7]."""
        return self.ee.sum(axis=-1)

    def map(self, change: Callable[[Array], Array]) -> Self:
        """Return these links with `change` applied to each array. Other attributes are kept."""
        changed: dict[str, Any] = {
            name: change(value)
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }
        return replace(self, **changed)


def measure(scenario: ScenarioLike, gains: ArrayLike, powers_w: ArrayLike) -> Links:
    """Compute SINR, rate, EE and QoS for one drop or a batch. Powers are not capped.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains, (..., K, tx, rx). The leading axes run over the drops.
        powers_w: In watts, (..., K, links). Its leading axes broadcast with those of `gains`.

    Returns:
        The `Links`, with the same leading axes.

    Examples:
        >>> lone_pair = d2d_env.Scenario(n_pairs=1, n_cells=0, n_channels=1, noise_power_w=1e-7)
        >>> links = d2d_env.measure(lone_pair, gains=[[[1e-4]]], powers_w=[[0.007]])
        >>> links.sinr.round(6), links.rate.round(6), links.ee.round(6)
        (array([[7.]]), array([3.]), array([75.]))
    """
    scenario = load_scenario(scenario)
    drops = Drops.check(scenario, gains, powers_w)
    links = measure_batch(scenario, drops.gains, drops.powers_w)
    return links.map(drops.restore)


def measure_batch(
    scenario: Scenario, gains: Array, powers_w: Array, interference_w: Array | None = None
) -> Links:
    """Return the `Links` for arrays that are checked already, and have one leading axis.

    The interference is computed from the gains and powers, unless it is given.
    """
    if interference_w is None:
        interference_w = measure_interference_w(scenario, gains, powers_w)

    ue_shape = (len(gains), scenario.n_ues)
    rate = np.empty(ue_shape)
    power_w = np.empty(ue_shape)
    ee = np.empty(ue_shape)
    qos_met = np.empty(ue_shape, bool)

    radio = radio_of(scenario)
    own_gain = own_gains(gains).copy()
    _score_ues_from_python(radio, own_gain, powers_w, interference_w, rate, power_w, ee, qos_met)
    return Links(scenario, gains, powers_w, interference_w, rate, power_w, ee, qos_met)


def measure_interference_w(scenario: Scenario, gains: Array, powers_w: Array) -> Array:
    """Return the interference plus noise at each receiver, (drops, K, links)."""
    if scenario.n_links > FEW_LINKS:
        check_both_interference_sums()

    interference_w = np.empty_like(powers_w)
    work_per_drop = gains[:1].size
    shared_arguments = (scenario.noise_power_w,)
    run_over_drops(
        sum_interference, work_per_drop, shared_arguments, gains, powers_w, interference_w
    )
    return interference_w
