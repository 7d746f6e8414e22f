"""`measure`: what some powers achieve on some gains."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from d2d_env.errors import check_agreement
from d2d_env.inputs.arrays import Array
from d2d_env.jit.interference import FEW_LINKS
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.equations import floor_w, score_ues, sinr, sum_interference
from d2d_env.scenario.arrays import Drops, own_gains
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import ScenarioLike, load_scenario
from d2d_env.scenario.radio import radio_of

_score_ues_from_python = inspect.unwrap(score_ues)  # Its kernels are compiled already.


@dataclass(eq=False)
class Links:
    """What some powers achieve on some gains. Leading axes are those of the drops.

    Attributes:
        scenario: The network.
        gains: Linear power gains, (..., K, tx, rx).
        powers_w: What each link sends on each channel, (..., K, links).
        interference_w: What each receiver hears of the others, plus the noise, (..., K, links).
        rate: Each UE's sum over its channels, in bit/s/Hz, (..., UEs). Pairs come first.
        power_w: Each UE's transmit power in all, (..., UEs). It consumes more: this over
            `pa_efficiency`, plus its circuit power.
        ee: Each UE's rate over its consumption, in bit/J/Hz, (..., UEs).
        qos_met: Whether each UE has its minimum rate, (..., UEs).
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
        """Each link's linear SINR, (..., K, links), by the paper's [1, 2]."""
        return sinr(self.powers_w, own_gains(self.gains), self.interference_w)

    @property
    def floor_w(self) -> Array:
        """The power that gives an SINR of 1. Infinite on a dead channel."""
        return floor_w(own_gains(self.gains), self.interference_w)

    @property
    def network_ee(self) -> Array:
        """The sum of every UE's EE in bit/J/Hz, (...), by the paper's [7]."""
        return self.ee.sum(axis=-1)

    def map(self, change: Callable[[Array], Array]) -> Self:
        """These links with `change` applied to each array. A task's plain numbers stay."""
        arrays = {n: change(v) for n, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **cast(dict[str, Any], arrays))


@functools.cache
def check_both_interference_sums() -> None:
    """Above `FEW_LINKS`, a faster twin of `sum_interference` takes over. Silent links show it."""
    random, n_links, heard_w = np.random.default_rng(0), 4, []
    gains = 10 ** random.uniform(-9, -1, (32, 2, n_links, n_links))
    powers_w = 10 ** random.uniform(-5, -1, gains.shape[:-1])
    for n_silent in (0, FEW_LINKS):
        sent_w = np.pad(powers_w, [(0, 0), (0, 0), (0, n_silent)])
        all_gains = np.pad(gains, [(0, 0), (0, 0), (0, n_silent), (0, n_silent)])
        interference_w = np.empty_like(sent_w)
        sum_interference(1e-7, all_gains, sent_w, interference_w)
        heard_w.append(interference_w[..., :n_links])
    check_agreement(
        heard_w[1], heard_w[0], f"Above {FEW_LINKS} links, sum_along_rows repeats sum_interference"
    )


def measure_batch(
    scenario: Scenario, gains: Array, powers_w: Array, interference_w: Array | None = None
) -> Links:
    """`measure` for checked arrays with one leading axis. A given interference is kept."""
    radio, work = radio_of(scenario), gains[:1].size
    if interference_w is None:
        if scenario.n_links > FEW_LINKS:
            check_both_interference_sums()
        interference_w = np.empty_like(powers_w)
        noise = (radio.noise_power_w,)
        run_over_drops(sum_interference, work, noise, gains, powers_w, interference_w)
    shape = len(gains), scenario.n_ues
    per_ue = np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape, bool)
    _score_ues_from_python(radio, own_gains(gains).copy(), powers_w, interference_w, *per_ue)
    return Links(scenario, gains, powers_w, interference_w, *per_ue)


def measure(scenario: ScenarioLike, gains: ArrayLike, powers_w: ArrayLike) -> Links:
    """SINR, rate, EE and QoS for one drop or a batch. Powers are taken as given, not capped.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.
        gains: Linear power gains, (..., K, tx, rx). Leading axes are those of the drops.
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
    return measure_batch(scenario, drops.gains, drops.powers_w).map(drops.restore)
