"""Checks for code that duplicates or assumes an equation, in case equations.py has been edited.

Each check runs once in a process, on a made-up network whose SINRs span many decades. `needed_by`
names the code that relies on the equation, for the error message.
"""

import functools

import numpy as np

from d2d_env.errors import check_agreement
from d2d_env.physics.equations import LOG2_E, consumption_w, sum_by_ue
from d2d_env.physics.links import Links, measure_batch
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import radio_of

_N_DROPS = 32


def made_up_links(n_pairs: int = 3) -> Links:
    """Return the `Links` for random gains and powers, which are the same on every call."""
    scenario = Scenario(n_pairs=n_pairs, n_channels=2)
    random = np.random.default_rng(0)
    gains = 10 ** random.uniform(-9, -1, size=(_N_DROPS, *scenario.gains_shape))
    powers_w = 10 ** random.uniform(-5, -1, size=(_N_DROPS, *scenario.powers_shape))
    return measure_batch(scenario, gains, powers_w)


@functools.cache
def check_ee_is_rate_over_consumption(needed_by: str) -> None:
    """Raise a `PhysicsError` unless EE is rate / `consumption_w`."""
    links = made_up_links()
    radio = radio_of(links.scenario)

    drawn_w = consumption_w(links.power_w, radio.pa_efficiency, radio.circuit_w)
    assumed_ee = links.rate / drawn_w
    check_agreement(assumed_ee, links.ee, f"{needed_by} takes EE to be rate / consumption_w")


@functools.cache
def check_rate_is_shannons(needed_by: str) -> None:
    """Raise a `PhysicsError` unless a rate is log2(1 + power / floor)."""
    links = made_up_links()
    radio = radio_of(links.scenario)

    link_rates = LOG2_E * np.log1p(links.powers_w / links.floor_w)
    assumed_rate = np.empty_like(links.rate)
    sum_by_ue(radio.owner, link_rates, assumed_rate)
    check_agreement(
        assumed_rate, links.rate, f"{needed_by} takes a rate to be log2(1 + power / floor)"
    )
