"""Other code repeats or assumes some equations. These checks hold it to them, after any edit.

Each runs once in a process, on a made-up network whose SINRs span many decades.
"""

import functools

import numpy as np

from d2d_env.errors import check_agreement
from d2d_env.physics.equations import LOG2_E, consumption_w, sum_by_ue
from d2d_env.physics.links import Links, measure_batch
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import radio_of


def made_up_links(n_pairs: int = 3) -> Links:
    scenario, random = Scenario(n_pairs=n_pairs, n_channels=2), np.random.default_rng(0)
    gains = 10 ** random.uniform(-9, -1, (32, *scenario.gains_shape))
    return measure_batch(scenario, gains, 10 ** random.uniform(-5, -1, gains.shape[:-1]))


@functools.cache
def check_ee_is_rate_over_consumption(needed_by: str) -> None:
    links = made_up_links()
    radio = radio_of(links.scenario)
    drawn_w = consumption_w(links.power_w, radio.pa_efficiency, radio.circuit_w)
    check_agreement(
        links.rate / drawn_w, links.ee, f"{needed_by} takes EE to be rate / consumption_w"
    )


@functools.cache
def check_rate_is_shannons(needed_by: str) -> None:
    links = made_up_links()
    rate = np.empty_like(links.rate)
    by_link = LOG2_E * np.log1p(links.powers_w / links.floor_w)
    sum_by_ue(radio_of(links.scenario).owner, by_link, rate)
    check_agreement(rate, links.rate, f"{needed_by} takes a rate to be log2(1 + power / floor)")
