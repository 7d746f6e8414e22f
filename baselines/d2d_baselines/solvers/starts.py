"""The starting points of `solve_optimum`'s search in the paper's game.

Pricing climbs to the nearest local maximum. So each start first disturbs the best powers so far,
and then tries kicks (see kicks.py) on the result.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from d2d_baselines.registry import TaskDispatch
from d2d_baselines.solvers.kicks import NOT_PINNED, draw_kicks, try_kicks
from d2d_baselines.solvers.planner import Planner, StartingPoint
from d2d_env import Scenario
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import sum_by_ue
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.radio import radio_of

_SWEEPS_BEFORE_KICKS = 3
# A *shake* silences some links and wakes others. Each shake draws its chance of silencing a link
# from the first range, and its chance of waking a link from the second.
_SILENCING_CHANCES = (0.3, 1.0)
_WAKING_CHANCES = (0.0, 0.3)


class SearchedDrops(NamedTuple):
    """The drops that are still being searched."""

    gains: Array  # (drops, K, tx, rx)
    best_w: Array  # (drops, K, links): the best powers so far.
    wake_w: Array  # (drops, K, links): the power with which a link enters a channel.
    kept_rate: Array  # (drops, UEs): the rate that each UE must not fall below.


Start = Callable[[SearchedDrops], StartingPoint]


@TaskDispatch
def starts_of_search(
    scenario: Scenario, planner: Planner, objective: str, random: np.random.Generator
) -> Iterator[Start]:
    """Yield starts indefinitely. The first start leaves the best powers unchanged."""
    yield functools.partial(_start_unchanged, planner)

    shuffled_places = random.permutation(math.prod(scenario.powers_shape)).tolist()
    kicked = functools.partial(_start_kicked, planner, random)
    shaken = functools.partial(_start_shaken, planner, random)
    pinned = functools.partial(_start_pinned, planner, random, itertools.cycle(shuffled_places))
    if objective == "ee":
        yield from itertools.cycle([kicked, shaken])
    else:
        yield from itertools.cycle([kicked, pinned, pinned, shaken, pinned, pinned])


def _start_unchanged(planner: Planner, drops: SearchedDrops) -> StartingPoint:
    """Start from the best powers as they are."""
    links = measure_batch(planner.scenario, drops.gains, drops.best_w.copy())
    return planner.start_at(links, drops.kept_rate)


def _start_kicked(
    planner: Planner, random: np.random.Generator, drops: SearchedDrops
) -> StartingPoint:
    """Start from the best powers, disturbed only by kicks."""
    return _sweep_and_kick(planner, random, drops, drops.best_w)


def _start_shaken(
    planner: Planner, random: np.random.Generator, drops: SearchedDrops
) -> StartingPoint:
    """Start from the best powers, with some links silenced and some woken at random."""
    draws = random.random(drops.best_w.shape[1:])
    silencing_chance = random.uniform(*_SILENCING_CHANCES)
    waking_chance = random.uniform(*_WAKING_CHANCES)

    keeps_power = draws > silencing_chance
    wakes = draws > 1 - waking_chance
    shaken_w = np.where(wakes, drops.wake_w, drops.best_w * keeps_power)
    return _sweep_and_kick(planner, random, drops, shaken_w)


def _start_pinned(
    planner: Planner, random: np.random.Generator, places: Iterator[int], drops: SearchedDrops
) -> StartingPoint:
    """Start with one link pinned as the only sender on its channel.

    `places` yields the channel and the link, as one flat index. The channel is cleared because, if
    few links can share it, a better set of senders may have no link in common with the current set.
    """
    place = next(places)
    k, link = divmod(place, planner.scenario.n_links)
    pinned_w = drops.best_w.copy()
    pinned_w[:, k] = 0.0
    pinned_w[:, k, link] = drops.wake_w[:, k, link]
    return _sweep_and_kick(planner, random, drops, pinned_w, pinned_place=place)


def _sweep_and_kick(
    planner: Planner,
    random: np.random.Generator,
    drops: SearchedDrops,
    powers_w: Array,
    pinned_place: int = NOT_PINNED,
) -> StartingPoint:
    """Apply kicks to `powers_w`, and return the result. If no link is pinned, sweep first."""
    scenario = planner.scenario
    links = measure_batch(scenario, drops.gains, scale_into_caps(scenario, powers_w))
    start = planner.start_at(links, drops.kept_rate)
    if pinned_place == NOT_PINNED:
        planner.sweep_in_place(start, _SWEEPS_BEFORE_KICKS)

    kicks = draw_kicks(random, scenario.powers_shape, pinned_place)
    run_kicks(planner, try_kicks, kicks, drops, start)

    kicked_w = scale_into_caps(scenario, links.powers_w)  # The kernel moved these powers in place.
    return StartingPoint(measure_batch(scenario, drops.gains, kicked_w), start.ue_states)


def run_kicks(
    planner: Planner,
    kernel: Callable[..., None],
    kicks: Array,
    drops: SearchedDrops,
    start: StartingPoint,
    *first_arrays: Array,
) -> None:
    """Try the kicks on every drop with this kernel, which changes `start` in place.

    `first_arrays` have the drops first, and come before the kernel's other arrays of that kind.
    """
    work_per_drop = 100 * drops.gains[:1].size
    trial_ue_states = start.ue_states.copy()
    planner.run_kernel(
        kernel,
        kicks,
        work_per_drop,
        *first_arrays,
        drops.gains,
        drops.wake_w,
        start.ue_states,
        trial_ue_states,
        start.links.powers_w,
        start.links.interference_w,
    )


def scale_into_caps(scenario: Scenario, powers_w: Array) -> Array:
    """Return the powers, (drops, K, links), scaled down for any UE that exceeds its cap."""
    radio = radio_of(scenario)
    totals_w = np.empty((len(powers_w), scenario.n_ues))
    sum_by_ue(radio.owner, powers_w, totals_w)
    overshoot_factors = np.maximum(1.0, totals_w / radio.max_power_w)
    return powers_w / overshoot_factors.take(radio.owner, axis=1)
