"""Rewards: functions from a batch's `Links` to one number per UE."""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from d2d_env.errors import InputError, check_agreement, check_number, suggest, warn
from d2d_env.game.task import Task
from d2d_env.inputs.arrays import Array, as_real_array, read_only
from d2d_env.inputs.plugins import import_callable, is_reference
from d2d_env.inputs.validated import any_case
from d2d_env.jit.compiler import kernel, subroutine
from d2d_env.jit.interference import FEW_LINKS
from d2d_env.jit.lanes import (
    add_lanes,
    block_at,
    by_row,
    fill_products,
    fill_sums_without_each,
    most_lanes,
)
from d2d_env.jit.threads import run_over_drops
from d2d_env.jit.vector_math import log1p
from d2d_env.physics.checks import made_up_links
from d2d_env.physics.equations import LOG2_E, sum_by_ue
from d2d_env.physics.links import Links, measure_batch
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import radio_of

RewardFunction = Callable[[Links], Array]


@kernel
def _add_harm(
    noise_w: float,
    heard_w: Array,
    rest_w: Array,
    gains: Array,
    powers_w: Array,
    sinr: Array,
    value_of_rate: Array,
    harm: Array,
) -> None:
    """Add to each link's `harm` what the other links would gain if it fell silent.

    The arrays from `gains` on are `by_row`. The two before are scratch, [tx, rx]: what a receiver
    hears of one sender, and of all else.
    """
    (n_rows, n_links), first = powers_w.shape, 0
    sinrs, values = sinr.ravel(), value_of_rate.ravel()
    while first < powers_w.size:
        block = block_at(first, n_rows, n_links)
        fill_products(block, gains, powers_w, False, heard_w)
        fill_sums_without_each(noise_w, block.n_lanes, heard_w, rest_w)
        _replace_by_loss(block.n_lanes, sinrs[first:], values[first:], rest_w, heard_w)
        add_lanes(block, heard_w, harm)
        first += block.n_lanes


@subroutine
def _replace_by_loss(
    n_rx: int, sinr: Array, value_of_rate: Array, rest_w: Array, heard: Array
) -> None:
    """From the watts `heard[tx, rx]` to the value that they cost."""
    share = np.empty(n_rx)
    for rx in range(n_rx):
        share[rx] = sinr[rx] / (1.0 + sinr[rx])
    for tx in range(len(heard)):
        for rx in range(n_rx):
            # log2(1 + SINR without tx) - log2(1 + SINR with it)
            lost_rate = LOG2_E * log1p(share[rx] * heard[tx, rx] / rest_w[tx, rx])
            heard[tx, rx] = value_of_rate[rx] * lost_rate


def _sum_harm(noise_w: float, gains: Array, *per_link: Array) -> None:
    n_links = gains.shape[-1]
    heard_w, rest_w = (np.empty((n, most_lanes(n_links))) for n in (n_links, n_links + 1))
    _add_harm(noise_w, heard_w, rest_w, gains, *per_link)


def _harm(links: Links, value_of_rate: Array) -> Array:
    radio = radio_of(links.scenario)
    by_link, by_ue = np.zeros(links.powers_w.shape), np.empty(links.ee.shape)
    arrays = (
        links.gains,
        links.powers_w,
        links.sinr,
        value_of_rate.take(radio.owner, 1),
        by_link,
    )
    run_over_drops(
        _sum_harm, 4 * radio.owner.shape[1] ** 2, (radio.noise_power_w,), *map(by_row, arrays)
    )
    sum_by_ue(radio.owner, by_link, by_ue)
    return by_ue


@functools.cache
def _check_harm(objective: str, n_pairs: int) -> None:
    """`_sum_harm` repeats the equations. Hold it to `measure`, with each UE silent in turn."""
    links = made_up_links(n_pairs)
    scenario, owner = links.scenario, radio_of(links.scenario).owner
    gained = np.empty_like(links.ee)
    for ue in range(scenario.n_ues):
        without = measure_batch(scenario, links.gains, links.powers_w * (owner != ue))
        changes = getattr(without, objective) - getattr(links, objective)
        gained[:, ue] = np.delete(changes, ue, axis=1).sum(axis=1)
    harm = _harm(links, Task(scenario).value_of_rate(links, objective))
    check_agreement(harm, gained, "The difference reward works out what a UE's silence would give")


def check_objective(objective: Any, known: Iterable[str] = Task.objectives) -> str:
    if (name := any_case(objective)) not in known:
        raise InputError(
            f"There is no objective {objective!r} in this task. {suggest(objective, known)}"
        )
    return name


def aim_of(reward: Any, objective: str, task: type[Task]) -> str:
    """The objective that fixed players and pictures follow. A UE's own rate implies the rate."""
    earns_rate = isinstance(reward, str) and any_case(reward) == "rate"
    return "rate" if earns_rate and "rate" in task.objectives else any_case(objective)


def ue_weights(scenario: Scenario, cellular_weight: float) -> Array:
    """How many times each UE counts in the objective."""
    if check_number("cellular_weight", cellular_weight) == 0:
        raise InputError("cellular_weight must be above 0. To ignore cellular UEs, give 1e-6.")
    if cellular_weight != 1 and not scenario.n_cells:
        warn("cellular_weight has no effect here, because n_cells is 0.")
    return np.where(np.arange(scenario.n_ues) < scenario.n_pairs, 1.0, cellular_weight)


class Reward:
    """A built-in or a user's reward, less `qos_penalty` times the shortfall."""

    def __init__(
        self,
        scenario: Scenario,
        task: Task,
        reward: str | RewardFunction,
        qos_penalty: float,
        objective: str,
        cellular_weight: float,
    ) -> None:
        self._task, self._objective = task, check_objective(objective, task.objectives)
        self._qos_penalty = check_number("qos_penalty", qos_penalty)
        weights = ue_weights(scenario, cellular_weight)
        self._weights = None if cellular_weight == 1 else weights
        shared = {"team": self._team, "difference": self._difference}
        own = {
            name: operator.attrgetter(how) if isinstance(how, str) else how(task.radio)
            for name, how in task.own_rewards.items()
        }
        built_in: dict[str, RewardFunction] = {**own, **shared}
        if isinstance(reward, str) and any_case(reward) in built_in:
            self._function = built_in[reward := any_case(reward)]
        elif callable(reward) or (isinstance(reward, str) and is_reference(reward)):
            self._users_function = reward if callable(reward) else import_callable(reward)
            self._function = self._call_users_function
        elif isinstance(reward, str) and any_case(reward) in Task.own_rewards:
            raise InputError(
                f"The reward {reward!r} is the game's, in which each slot stands alone. For the "
                f"task {task.name!r}, choose from: {', '.join(built_in)}."
            )
        else:
            raise InputError(f"Unknown reward {reward!r}. {suggest(reward, built_in)}")
        if self._function == self._difference:
            n_pairs = FEW_LINKS if scenario.n_links > FEW_LINKS else 3  # Each size has its loops.
            _check_harm("rate" if self._objective == "rate" else "ee", n_pairs)
        if not (isinstance(reward, str) and reward in shared):
            if cellular_weight != 1:
                raise InputError(
                    'cellular_weight acts only on the rewards "team" and "difference". Choose one '
                    "of those, or leave it at 1."
                )
            if self._objective not in ("ee", reward):
                warn(
                    "objective has no effect on this reward, which is neither team nor difference. "
                    "Only scores, fixed players and pictures follow it."
                )
        if qos_penalty and not task.radio.min_rate.any():
            warn("qos_penalty has no effect here, because no UE has a minimum rate.")

    def __call__(self, links: Links) -> Array:
        rewards = self._function(links)
        if self._qos_penalty:
            rewards = rewards - self._qos_penalty * self._task.shortfall(links)
        return rewards

    def _team(self, links: Links) -> Array:
        parts = self._weighted(self._task.contribution(links, self._objective))
        return np.repeat(parts.sum(axis=1, keepdims=True), parts.shape[1], axis=1)

    def _difference(self, links: Links) -> Array:
        own = self._weighted(self._task.contribution(links, self._objective))
        return own - _harm(links, self._weighted(self._task.value_of_rate(links, self._objective)))

    def _weighted(self, per_ue: Array) -> Array:
        return per_ue if self._weights is None else self._weights * per_ue

    def _call_users_function(self, links: Links) -> Array:
        result = self._users_function(links.map(read_only))
        rewards = as_real_array(result, "the reward function's result")
        if rewards.shape != links.ee.shape or not np.isfinite(rewards).all():
            raise InputError(
                f"The reward function must return finite numbers of shape {links.ee.shape}, one "
                f"per copy and UE. It returned shape {rewards.shape}: {rewards.ravel()[:8]}."
            )
        return rewards.copy()
