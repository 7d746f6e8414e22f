"""The six limiting cases of Section III: approximation, prescribed strategy, and a scenario."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from d2d_baselines.paper.claims import verdict_of
from d2d_baselines.scoring.estimates import Estimate, ratio_of
from d2d_baselines.solvers.equilibrium import solve_equilibrium
from d2d_baselines.solvers.optimum import solve_optimum
from d2d_baselines.solvers.response import best_response
from d2d_baselines.solvers.ues import ues_of
from d2d_baselines.solvers.water_filling import Goal, fill_links
from d2d_baselines.solvers.wmmse import solve_wmmse
from d2d_env import Links, Scenario, measure
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.arrays import own_gains
from d2d_env.scenario.radio import radio_of

ALLOWED_ERROR = 0.02
_LEAST_POWER_ROUNDS = 200
_NO_MIN_RATES = {"pair_min_rate": 0.0, "cellular_min_rate": 0.0}


def _is_pair(scenario: Scenario) -> Array:
    return radio_of(scenario).owner < scenario.n_pairs


def _without_cross_gains(gains: Array) -> Array:
    return gains * np.eye(gains.shape[-1])


def _network_ee_of(links: Links, senders: Array) -> Array:
    return measure(links.scenario, links.gains, links.powers_w * senders).network_ee


def circuit_dominated_ee(links: Links) -> Array:
    """[9]"""
    return (links.rate / radio_of(links.scenario).circuit_w).sum(axis=-1)


def transmission_dominated_ee(links: Links) -> Array:
    """[10]"""
    return (links.scenario.pa_efficiency * links.rate / links.power_w).sum(axis=-1)


def noise_dominated_ee(links: Links) -> Array:
    """[11]"""
    return measure(links.scenario, _without_cross_gains(links.gains), links.powers_w).network_ee


def interference_dominated_ee(links: Links) -> Array:
    """[12], with 1e-30 W for no noise: a link alone on its channel would have an infinite rate."""
    noiseless = links.scenario.replace(noise_power_w=1e-30)
    return measure(noiseless, links.gains, links.powers_w).network_ee


def cellular_dominated_ee(links: Links) -> Array:
    """[13]"""
    return _network_ee_of(links, ~_is_pair(links.scenario))


def d2d_dominated_ee(links: Links) -> Array:
    """[14]"""
    return _network_ee_of(links, _is_pair(links.scenario))


def maximise_sum_rate(scenario: Scenario, gains: Array) -> Array:
    return solve_wmmse(scenario, gains).powers_w


def use_least_power(scenario: Scenario, gains: Array) -> Array:
    ues, powers_w = ues_of(scenario), np.zeros(gains.shape[:-1])
    for _ in range(_LEAST_POWER_ROUNDS):
        powers_w = fill_links(Goal.LEAST_POWER, ues, measure(scenario, gains, powers_w).floor_w)
    return powers_w


def ignore_the_others(scenario: Scenario, gains: Array) -> Array:
    return best_response(scenario, gains, np.zeros(scenario.powers_shape))


def let_the_strongest_send(scenario: Scenario, gains: Array) -> Array:
    """The better, on each drop, of two readings: one link per channel, or one link in all."""
    own, link = own_gains(gains), np.arange(scenario.n_links)
    winners = (own.argmax(axis=-1)[..., None], own.mean(axis=-2).argmax(axis=-1)[:, None, None])
    each, one = (ignore_the_others(scenario, gains * (link == w)[..., None]) for w in winners)
    is_better = measure(scenario, gains, each).network_ee > measure(scenario, gains, one).network_ee
    return np.where(is_better[:, None, None], each, one)


def silence_the_pairs(scenario: Scenario, gains: Array) -> Array:
    """The paper's bisection finds each cellular UE's best EE, which we have in closed form."""
    return ignore_the_others(scenario, gains) * ~_is_pair(scenario)


def silence_the_cellular_ues(scenario: Scenario, gains: Array) -> Array:
    """Bisection solves one ratio at a time, so pairs that use it end at their equilibrium."""
    return solve_equilibrium(scenario, gains * _is_pair(scenario)[..., None]).powers_w


def _share_of_rising_slopes(scenario: Scenario, gains: Array) -> str:
    powers_w = np.broadcast_to(radio_of(scenario).max_power_w.min(), gains.shape[:-1])
    powers_w = powers_w * np.random.default_rng(0).random(powers_w.shape) / scenario.n_channels
    base = transmission_dominated_ee(measure(scenario, gains, powers_w))
    steps = 1 + 1e-4 * np.eye(powers_w[0].size).reshape(-1, *scenario.powers_shape)
    rises = [
        transmission_dominated_ee(measure(scenario, gains, powers_w * s)) > base for s in steps
    ]
    return (
        f"The paper says [10] falls with every power. At random powers it rises with "
        f"{np.mean(rises):.1%} of them."
    )


def _ratio_to_best(scenario: Scenario, gains: Array, powers_w: Array) -> Estimate:
    best = solve_optimum(scenario, gains).network_ee
    return ratio_of(measure(scenario, gains, powers_w).network_ee, best)


def _with_louder_pairs(scenario: Scenario, gains: Array) -> str:
    louder = scenario.replace(pair_max_power_w=1e-5)
    ratio = _ratio_to_best(louder, gains, silence_the_pairs(louder, gains))
    return f"A far lower power is not enough: with pairs capped at 10 uW it reaches {ratio:.1%}."


@dataclass(frozen=True)
class LimitingCase:
    name: str
    equation: int
    changes: dict[str, Any]
    approximate: Callable[[Links], Array]
    strategy: Callable[[Scenario, Array], Array]
    remark: Callable[[Scenario, Array], str] | None = None


# Minimum rates are lifted where the paper's strategy ignores them, so that it may silence UEs.
CASES = (
    LimitingCase(
        "circuit power",
        9,
        {"circuit_power_w": 100.0, **_NO_MIN_RATES},
        circuit_dominated_ee,
        maximise_sum_rate,
    ),
    LimitingCase(
        "transmission power",
        10,
        {"circuit_power_w": 1e-10},
        transmission_dominated_ee,
        use_least_power,
        _share_of_rising_slopes,
    ),
    LimitingCase(
        "noise", 11, {"noise_power_w": 1e-3, **_NO_MIN_RATES}, noise_dominated_ee, ignore_the_others
    ),
    LimitingCase(
        "interference",
        12,
        {"noise_power_w": 1e-12, **_NO_MIN_RATES},
        interference_dominated_ee,
        let_the_strongest_send,
    ),
    LimitingCase(
        "cellular UE",
        13,
        {"pair_max_power_w": 1e-8, **_NO_MIN_RATES},
        cellular_dominated_ee,
        silence_the_pairs,
        _with_louder_pairs,
    ),
    LimitingCase(
        "D2D UE",
        14,
        {"cellular_max_power_w": 1e-6, **_NO_MIN_RATES},
        d2d_dominated_ee,
        silence_the_cellular_ues,
    ),
)


def check_case(case: LimitingCase, base: Scenario, gains: Array) -> dict[str, Any]:
    """The approximation's mean error at the equilibrium, and the strategy over the best found."""
    scenario = base.replace(**case.changes)
    found = solve_equilibrium(scenario, gains)
    links = measure(scenario, gains, found.powers_w)
    error = float(np.mean(np.abs(case.approximate(links) / links.network_ee - 1)))
    ratio = _ratio_to_best(scenario, gains, case.strategy(scenario, gains))
    return {
        "dominated_by": case.name,
        "equation": case.equation,
        "scenario": " ".join(f"{name}={value:g}" for name, value in case.changes.items()),
        "approximation_error": error,
        "approximation_verdict": verdict_of(error <= ALLOWED_ERROR),
        "strategy": case.strategy.__name__.replace("_", " "),
        "share_of_best_found": ratio.mean,
        "share_low": ratio.low,
        "share_high": ratio.high,
        "strategy_verdict": verdict_of(ratio.mean >= 1 - ALLOWED_ERROR),
        "unsettled_drops": int((~found.converged).sum()),
        "remark": case.remark(scenario, gains) if case.remark else "",
    }
