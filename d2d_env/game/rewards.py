"""Rewards: functions from a batch's `Links` to one number per UE."""

import math
import operator
from collections.abc import Callable

import numpy as np

from d2d_env.errors import InputError, suggest
from d2d_env.inputs.arrays import Array, as_real_array, read_only
from d2d_env.inputs.plugins import import_callable, is_reference
from d2d_env.jit.compiler import kernel
from d2d_env.jit.threads import run_over_drops
from d2d_env.jit.vector_math import log1p
from d2d_env.physics.equations import LOG2_E, consumption_w, sum_by_ue
from d2d_env.physics.links import Links
from d2d_env.scenario.radio import radio_of

RewardFunction = Callable[[Links], Array]


def _network_ee(links: Links) -> Array:
    return np.repeat(links.network_ee[:, None], links.ee.shape[1], axis=1)


@kernel
def _sum_harm(
    noise_w: float, gains: Array, powers_w: Array, sinr: Array, ee_per_rate: Array, harm: Array
) -> None:
    """Add to each link's `harm` the EE that the other links would gain if it fell silent."""
    n_drops, n_channels, n_links = powers_w.shape
    heard_w, rest_w = np.empty(n_links), np.empty(n_links)
    for drop in range(n_drops):
        for k in range(n_channels):
            for rx in range(n_links):
                # Sums from both ends leave one link out without a subtraction.
                before_w, after_w = noise_w, 0.0
                for tx in range(n_links):
                    heard_w[tx] = powers_w[drop, k, tx] * gains[drop, k, tx, rx] * (tx != rx)
                    rest_w[tx] = before_w
                    before_w += heard_w[tx]
                for tx in range(n_links - 1, -1, -1):
                    rest_w[tx] += after_w
                    after_w += heard_w[tx]
                share = sinr[drop, k, rx] / (1.0 + sinr[drop, k, rx])
                for tx in range(n_links):
                    # log2(1 + SINR without tx) - log2(1 + SINR with it)
                    lost_rate = LOG2_E * log1p(share * heard_w[tx] / rest_w[tx])
                    harm[drop, k, tx] += ee_per_rate[drop, k, rx] * lost_rate


def _difference(links: Links) -> Array:
    radio = radio_of(links.scenario)
    drawn_w = consumption_w(links.power_w, radio.pa_efficiency, radio.circuit_w)
    by_link, by_ue = np.zeros_like(links.powers_w), np.empty_like(links.ee)
    arrays = (links.gains, links.powers_w, links.sinr, (1 / drawn_w).take(radio.owner, 1), by_link)
    run_over_drops(_sum_harm, 8 * links.gains[0].size, (radio.noise_power_w,), *arrays)
    sum_by_ue(radio.owner, by_link, by_ue)
    return links.ee - by_ue


BUILT_IN_REWARDS: dict[str, RewardFunction] = {
    "ee": operator.attrgetter("ee"),
    "team": _network_ee,
    "difference": _difference,
    "rate": operator.attrgetter("rate"),
}


def shortfall(links: Links) -> Array:
    """The share of its minimum rate that each UE misses: 0 when met, 1 when silent."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(links.qos_met, 0.0, 1.0 - links.rate / radio_of(links.scenario).min_rate)


class Reward:
    """A built-in or a user's reward, less `qos_penalty` times the shortfall."""

    def __init__(self, reward: str | RewardFunction, qos_penalty: float) -> None:
        self._is_built_in = isinstance(reward, str) and reward in BUILT_IN_REWARDS
        if callable(reward):
            self._function = reward
        elif self._is_built_in:
            self._function = BUILT_IN_REWARDS[reward]
        elif isinstance(reward, str) and is_reference(reward):
            self._function = import_callable(reward)
        else:
            raise InputError(f"Unknown reward {reward!r}. {suggest(reward, BUILT_IN_REWARDS)}")
        if not isinstance(qos_penalty, int | float | np.number) or not 0 <= qos_penalty < math.inf:
            raise InputError(f"qos_penalty must be a number of at least 0, not {qos_penalty!r}.")
        self._qos_penalty: float = float(qos_penalty)

    def __call__(self, links: Links) -> Array:
        rewards = self._function(links) if self._is_built_in else self._call_users_function(links)
        if self._qos_penalty:
            rewards = rewards - self._qos_penalty * shortfall(links)
        return rewards

    def _call_users_function(self, links: Links) -> Array:
        result = self._function(links.map(read_only))
        rewards = as_real_array(result, "the reward function's result")
        if rewards.shape != links.ee.shape or not np.isfinite(rewards).all():
            raise InputError(
                f"The reward function must return finite numbers of shape {links.ee.shape}, one "
                f"per copy and UE. It returned shape {rewards.shape}: {rewards.ravel()[:8]}."
            )
        return rewards.copy()
