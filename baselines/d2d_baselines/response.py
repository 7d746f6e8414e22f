"""Every UE's best response to the same powers, and the regret of not playing it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.water_filling import Goal, water_fill
from d2d_env import load_scenario
from d2d_env.arrays import Array, Drops
from d2d_env.compiled import kernel, run_over_drops
from d2d_env.physics import Radio, radio_of, score_ues, sum_interference, ue_links
from d2d_env.presets import ScenarioLike
from d2d_env.scenario import Scenario


@kernel
def respond_all(
    start: int,
    stop: int,
    radio: Radio,
    gains: Array,
    powers_w: Array,
    interference_w: Array,
    responses_w: Array,
) -> None:
    n_channels, n_links = powers_w.shape[1:]
    floors_w, chosen_w, work = np.empty(n_channels), np.empty(n_channels), np.empty((2, n_channels))
    sum_interference(start, stop, radio.noise_power_w, gains, powers_w, interference_w)
    for drop in range(start, stop):
        for ue in range(len(radio.circuit_w)):
            link, first, last = ue_links(ue, n_links - 1, n_channels)
            for k in range(first, last):
                floors_w[k - first] = interference_w[drop, k, link] / gains[drop, k, link, link]
            overhead_w = radio.pa_efficiency * radio.circuit_w[ue]
            limits = (overhead_w, radio.max_power_w[ue], radio.min_rate[ue])
            water_fill(Goal.BEST_EE.value, floors_w, last - first, *limits, work, chosen_w)
            for k in range(first, last):
                responses_w[drop, k, link] = chosen_w[k - first]


def _respond(scenario: Scenario, drops: Drops) -> tuple[Array, Array]:
    outputs = np.empty_like(drops.powers_w), np.empty_like(drops.powers_w)
    work = math.prod(scenario.gains_shape) + 100 * scenario.n_ues
    arrays = (drops.gains, drops.powers_w, *outputs)
    run_over_drops(respond_all, len(drops), work, radio_of(scenario), *arrays)
    return outputs


def best_response(scenario: ScenarioLike, gains: ArrayLike, powers_w: ArrayLike) -> Array:
    """The powers that maximise each UE's own EE [16, 20] if the others keep `powers_w`."""
    scenario = load_scenario(scenario)
    drops = Drops.check(scenario, gains, powers_w)
    return drops.restore(_respond(scenario, drops)[1])


def regret(scenario: ScenarioLike, gains: ArrayLike, powers_w: ArrayLike) -> Array:
    """Per UE: max(0, 1 - its EE / the EE of its best response). Read it beside the outage."""
    scenario = load_scenario(scenario)
    drops = Drops.check(scenario, gains, powers_w)
    interference_w, responses_w = _respond(scenario, drops)
    scores = np.empty((2, 3, len(drops), scenario.n_ues))
    for played_w, out in zip((drops.powers_w, responses_w), scores, strict=True):
        score_ues(0, len(drops), radio_of(scenario), drops.gains, played_w, interference_w, out)
    ee, best_ee = scores[:, 2]
    share = np.divide(ee, best_ee, out=np.ones_like(ee), where=best_ee > 0)
    return drops.restore(np.maximum(0.0, 1.0 - share))
