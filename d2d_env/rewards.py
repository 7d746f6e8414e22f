"""Rewards: functions from a batch's `Links` to one number per UE."""

import math
from collections.abc import Callable

import numpy as np

from d2d_env.arrays import Array, as_real_array, read_only
from d2d_env.compiled import kernel, run_over_drops
from d2d_env.errors import InputError, suggest
from d2d_env.physics import Links, Radio, add_channel, consumption_w, radio_of, total_rate
from d2d_env.plugins import import_callable, is_reference

RewardFunction = Callable[[Links], Array]


def _own_ee(links: Links) -> Array:
    return links.ee.copy()


def _own_rate(links: Links) -> Array:
    return links.rate.copy()


def _network_ee(links: Links) -> Array:
    return np.repeat(links.network_ee[:, None], links.ee.shape[1], axis=1)


@kernel
def _subtract_harm(
    start: int,
    stop: int,
    radio: Radio,
    gains: Array,
    powers_w: Array,
    interference_w: Array,
    power_w: Array,
    rewards: Array,
) -> None:
    """Charge each UE the EE that every other UE would gain if it fell silent."""
    n_channels, n_links = powers_w.shape[1:]
    n_pairs = n_links - 1
    nats, excess, before_w = np.empty(n_links), np.empty(n_links), np.empty(n_links)
    for drop in range(start, stop):
        for victim in range(n_pairs + n_channels):
            is_pair = victim < n_pairs
            rx = min(victim, n_pairs)
            drawn_w = consumption_w(
                power_w[drop, victim], radio.pa_efficiency, radio.circuit_w[victim]
            )
            nats[:] = 0.0
            excess[:] = 0.0
            for k in range(n_channels) if is_pair else range(victim - rx, victim - rx + 1):
                signal_w = powers_w[drop, k, rx] * gains[drop, k, rx, rx]
                sinr = signal_w / interference_w[drop, k, rx]
                # Sums from both ends leave one link out without a subtraction.
                running_w = radio.noise_power_w
                for tx in range(n_links):
                    before_w[tx] = running_w
                    if tx != rx:
                        running_w += powers_w[drop, k, tx] * gains[drop, k, tx, rx]
                running_w = 0.0
                for tx in range(n_pairs, -1, -1):
                    if tx == rx:
                        continue
                    heard_w = powers_w[drop, k, tx] * gains[drop, k, tx, rx]
                    # (1 + SINR without tx) / (1 + SINR with it) - 1
                    lost = sinr / (1.0 + sinr) * heard_w / (before_w[tx] + running_w)
                    running_w += heard_w
                    if tx == n_pairs:
                        rewards[drop, n_pairs + k] -= total_rate(0.0, lost) / drawn_w
                    else:
                        nats[tx], excess[tx] = add_channel(nats[tx], excess[tx], lost)
            for tx in range(n_pairs):
                rewards[drop, tx] -= total_rate(nats[tx], excess[tx]) / drawn_w


def _difference(links: Links) -> Array:
    rewards = links.ee.copy()
    arrays = (links.gains, links.powers_w, links.interference_w, links.power_w, rewards)
    work = 8 * math.prod(links.scenario.gains_shape)
    run_over_drops(_subtract_harm, len(rewards), work, radio_of(links.scenario), *arrays)
    return rewards


BUILT_IN_REWARDS: dict[str, RewardFunction] = {
    "ee": _own_ee,
    "team": _network_ee,
    "difference": _difference,
    "rate": _own_rate,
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
        self.is_own_ee: bool = self._function is _own_ee and not qos_penalty

    def __call__(self, links: Links) -> Array:
        rewards = self._function(links) if self._is_built_in else self._call_users_function(links)
        if self._qos_penalty:
            rewards -= self._qos_penalty * shortfall(links)
        return rewards

    def _call_users_function(self, links: Links) -> Array:
        views = {name: read_only(a) for name, a in vars(links).items() if name != "scenario"}
        result = self._function(Links(links.scenario, **views))
        rewards = as_real_array(result, "the reward function's result")
        if rewards.shape != links.ee.shape or not np.isfinite(rewards).all():
            raise InputError(
                f"The reward function must return finite numbers of shape {links.ee.shape}, one "
                f"per copy and UE. It returned shape {rewards.shape}: {rewards.ravel()[:8]}."
            )
        return rewards.copy()
