"""The six limiting cases of the paper's Section III. Numbers in brackets are its equations.

In each case, one term dominates the network EE. The paper gives an approximation of that EE, and
prescribes a strategy. We check both, on a scenario in which the term does dominate.
"""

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
from d2d_baselines.solvers.water_filling import Goal, water_fill_links
from d2d_baselines.solvers.wmmse import solve_wmmse
from d2d_env import Links, Scenario, measure
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.arrays import own_gains
from d2d_env.scenario.radio import radio_of

ALLOWED_ERROR = 0.02  # An approximation or a strategy holds if it is off by at most this share.
_LEAST_POWER_ROUNDS = 200
_NEGLIGIBLE_NOISE_W = 1e-30
_SLOPE_STEP = 1e-4  # A slope is found by raising one power by this share.
_NO_MIN_RATES = {"pair_min_rate": 0.0, "cellular_min_rate": 0.0}


def _is_pair(scenario: Scenario) -> Array:
    """Return whether each link belongs to a pair, (K, links)."""
    return radio_of(scenario).owner < scenario.n_pairs


def _network_ee_of_senders(links: Links, is_sending: Array) -> Array:
    """Return the network EE if all the links outside `is_sending`, (K, links), fell silent."""
    return measure(links.scenario, links.gains, links.powers_w * is_sending).network_ee


def _share_of_best_ee(scenario: Scenario, gains: Array, powers_w: Array) -> Estimate:
    """Return the network EE of these powers, divided by the best EE that our search finds."""
    best_ee = solve_optimum(scenario, gains).network_ee
    return ratio_of(measure(scenario, gains, powers_w).network_ee, best_ee)


# The approximations. Each returns one network EE for each drop.


def circuit_dominated_ee(links: Links) -> Array:
    """Return the network EE if only the circuits consumed power [9]."""
    return (links.rate / radio_of(links.scenario).circuit_w).sum(axis=-1)


def transmission_dominated_ee(links: Links) -> Array:
    """Return the network EE if only the amplifiers consumed power [10]."""
    return (links.scenario.pa_efficiency * links.rate / links.power_w).sum(axis=-1)


def noise_dominated_ee(links: Links) -> Array:
    """Return the network EE without interference [11]."""
    own_gains_only = links.gains * np.eye(links.gains.shape[-1])
    return measure(links.scenario, own_gains_only, links.powers_w).network_ee


def interference_dominated_ee(links: Links) -> Array:
    """Return the network EE without noise [12]."""
    # A tiny noise remains, or else the only sender on a channel would have an infinite rate.
    noiseless = links.scenario.replace(noise_power_w=_NEGLIGIBLE_NOISE_W)
    return measure(noiseless, links.gains, links.powers_w).network_ee


def cellular_dominated_ee(links: Links) -> Array:
    """Return the network EE if only the cellular UEs sent [13]."""
    return _network_ee_of_senders(links, ~_is_pair(links.scenario))


def d2d_dominated_ee(links: Links) -> Array:
    """Return the network EE if only the pairs sent [14]."""
    return _network_ee_of_senders(links, _is_pair(links.scenario))


# The strategies. Each returns powers, (drops, K, links). The report shows each function's name.


def maximise_sum_rate(scenario: Scenario, gains: Array) -> Array:
    return solve_wmmse(scenario, gains).powers_w


def use_least_power(scenario: Scenario, gains: Array) -> Array:
    """Return the powers after many rounds in which each UE just meets its minimum rate."""
    ues = ues_of(scenario)
    powers_w = np.zeros(gains.shape[:-1])
    for _ in range(_LEAST_POWER_ROUNDS):
        floor_w = measure(scenario, gains, powers_w).floor_w
        powers_w = water_fill_links(Goal.LEAST_POWER, ues, floor_w)
    return powers_w


def ignore_the_others(scenario: Scenario, gains: Array) -> Array:
    """Return each UE's best response when all other UEs are silent."""
    return best_response(scenario, gains, np.zeros(scenario.powers_shape))


def let_the_strongest_send(scenario: Scenario, gains: Array) -> Array:
    """Return the powers when only the link with the highest own gain sends.

    The paper could mean one link per channel, or one link overall. Each drop uses whichever
    interpretation gives the higher network EE.
    """
    link_gains = own_gains(gains)
    strongest_by_channel = link_gains.argmax(axis=-1)
    strongest_overall = link_gains.mean(axis=-2).argmax(axis=-1, keepdims=True)
    one_per_channel_w = _let_one_link_send(scenario, gains, strongest_by_channel)
    one_overall_w = _let_one_link_send(scenario, gains, strongest_overall)

    one_per_channel_ee = measure(scenario, gains, one_per_channel_w).network_ee
    one_overall_ee = measure(scenario, gains, one_overall_w).network_ee
    is_per_channel_better = one_per_channel_ee > one_overall_ee
    return np.where(is_per_channel_better[:, None, None], one_per_channel_w, one_overall_w)


def _let_one_link_send(scenario: Scenario, gains: Array, sender: Array) -> Array:
    """Return the best powers if only the link `sender`, (drops, K or 1), may use each channel."""
    is_sender = np.arange(scenario.n_links) == sender[..., None]
    # Setting the other links' gains to 0 makes their best response silence.
    return ignore_the_others(scenario, gains * is_sender[..., None])


def silence_the_pairs(scenario: Scenario, gains: Array) -> Array:
    """Return each cellular UE's powers of best EE, and silence for the pairs.

    The paper finds those powers by bisection. We compute them in closed form.
    """
    return ignore_the_others(scenario, gains) * ~_is_pair(scenario)


def silence_the_cellular_ues(scenario: Scenario, gains: Array) -> Array:
    """Return the pairs' equilibrium, and silence for the cellular UEs.

    The paper prescribes bisection, which maximises one pair's EE at a time. That is a best
    response, so the pairs end at their equilibrium.
    """
    pair_gains = gains * _is_pair(scenario)[..., None]
    return solve_equilibrium(scenario, pair_gains).powers_w


# The remarks. Each measures one of the paper's statements that does not hold.


def _remark_on_rising_slopes(scenario: Scenario, gains: Array) -> str:
    """Return a sentence on how often, at random powers, raising one power raises the EE [10]."""
    lowest_cap_w = radio_of(scenario).max_power_w.min()
    random_shares = np.random.default_rng(seed=0).random(gains.shape[:-1])
    powers_w = lowest_cap_w * random_shares / scenario.n_channels
    ee = transmission_dominated_ee(measure(scenario, gains, powers_w))

    rises = []
    for channel_and_link in np.ndindex(scenario.powers_shape):
        factors = np.ones(scenario.powers_shape)
        factors[channel_and_link] += _SLOPE_STEP
        raised_ee = transmission_dominated_ee(measure(scenario, gains, powers_w * factors))
        rises.append(raised_ee > ee)
    return (
        "The paper says [10] falls with every power. At random powers it rises with "
        f"{np.mean(rises):.1%} of them."
    )


def _remark_on_louder_pairs(scenario: Scenario, gains: Array) -> str:
    """Return a sentence on what silencing the pairs costs if their cap is low but not tiny."""
    louder = scenario.replace(pair_max_power_w=1e-5)
    ratio = _share_of_best_ee(louder, gains, silence_the_pairs(louder, gains))
    return f"A far lower power is not enough: with pairs capped at 10 uW it reaches {ratio:.1%}."


@dataclass(frozen=True)
class LimitingCase:
    """One limiting case.

    Attributes:
        name: The term that dominates.
        equation: The number of the paper's approximation.
        changes: The changes to the scenario's fields that make the term dominate.
        approximate: The function that evaluates the approximation.
        strategy: The function that returns the prescribed powers.
        remark: A function that returns a further finding, as a sentence.
    """

    name: str
    equation: int
    changes: dict[str, Any]
    approximate: Callable[[Links], Array]
    strategy: Callable[[Scenario, Array], Array]
    remark: Callable[[Scenario, Array], str] | None = None


# Minimum rates are set to 0 where the paper's strategy ignores them, so that UEs may be silenced.
CASES = (
    LimitingCase(
        name="circuit power",
        equation=9,
        changes={"circuit_power_w": 100.0, **_NO_MIN_RATES},
        approximate=circuit_dominated_ee,
        strategy=maximise_sum_rate,
    ),
    LimitingCase(
        name="transmission power",
        equation=10,
        changes={"circuit_power_w": 1e-10},
        approximate=transmission_dominated_ee,
        strategy=use_least_power,
        remark=_remark_on_rising_slopes,
    ),
    LimitingCase(
        name="noise",
        equation=11,
        changes={"noise_power_w": 1e-3, **_NO_MIN_RATES},
        approximate=noise_dominated_ee,
        strategy=ignore_the_others,
    ),
    LimitingCase(
        name="interference",
        equation=12,
        changes={"noise_power_w": 1e-12, **_NO_MIN_RATES},
        approximate=interference_dominated_ee,
        strategy=let_the_strongest_send,
    ),
    LimitingCase(
        name="cellular UE",
        equation=13,
        changes={"pair_max_power_w": 1e-8, **_NO_MIN_RATES},
        approximate=cellular_dominated_ee,
        strategy=silence_the_pairs,
        remark=_remark_on_louder_pairs,
    ),
    LimitingCase(
        name="D2D UE",
        equation=14,
        changes={"cellular_max_power_w": 1e-6, **_NO_MIN_RATES},
        approximate=d2d_dominated_ee,
        strategy=silence_the_cellular_ues,
    ),
)


def check_case(case: LimitingCase, base: Scenario, gains: Array) -> dict[str, Any]:
    """Return the report's row for one case, with verdicts on its approximation and its strategy.

    The approximation is judged by its mean relative error at the equilibrium. The strategy is
    judged by its network EE divided by the best EE that our search finds.
    """
    scenario = base.replace(**case.changes)
    equilibrium = solve_equilibrium(scenario, gains)
    links = measure(scenario, gains, equilibrium.powers_w)
    relative_errors = np.abs(case.approximate(links) / links.network_ee - 1)
    mean_error = float(np.mean(relative_errors))

    share_of_best = _share_of_best_ee(scenario, gains, case.strategy(scenario, gains))
    return {
        "dominated_by": case.name,
        "equation": case.equation,
        "scenario": " ".join(f"{name}={value:g}" for name, value in case.changes.items()),
        "approximation_error": mean_error,
        "approximation_verdict": verdict_of(mean_error <= ALLOWED_ERROR),
        "strategy": case.strategy.__name__.replace("_", " "),
        "share_of_best_found": share_of_best.mean,
        "share_low": share_of_best.low,
        "share_high": share_of_best.high,
        "strategy_verdict": verdict_of(share_of_best.mean >= 1 - ALLOWED_ERROR),
        "unsettled_drops": int((~equilibrium.converged).sum()),
        "remark": case.remark(scenario, gains) if case.remark else "",
    }
