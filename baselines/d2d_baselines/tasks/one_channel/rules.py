"""The rules of the one-channel task. Each picks a channel, and then a power as in the game."""

import abc
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from d2d_baselines.policies.dinkelbach import Dinkelbach
from d2d_baselines.policies.rules import Rule
from d2d_baselines.tasks.game.fixed_price import FixedPrice
from d2d_baselines.tasks.game.tuned_rules import GameConstantPower
from d2d_baselines.tasks.one_channel.response import best_channel
from d2d_env import Observation, power_to_action
from d2d_env.channels.randomness import DropRandom
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import MAX_PAIRS
from d2d_env.tasks.one_channel.channels import only_on, value_on

# All pairs move at once. If pairs always switched to a better channel, two pairs that collide would
# both leave, collide again on the next channel, and so on for ever.
_SWITCH_CHANCE = 0.7
_SWITCH_MARGIN = 1e-5  # Floors within this share are tied. It is well above their rounding error.
# A pair's random draw is keyed by an integer *address*, which includes ln(gain) times this factor.
_ADDRESSES_PER_NAT = 1000

# `fixed-price` tries these values for its constants, starting from the first.
_FIRST_PAIR_PRICE = 0.46
_SWITCH_MARGINS = (0.5, 0.01, 0.1, 0.2, 0.35, 0.7, 1.0, 1.5, 2.2, 3.2, 10.0)
_SWITCH_CHANCES = (0.7, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.85, 1.0)


class OnBestChannel(Rule):
    """Best response with inertia: a pair moves to its best channel with some probability."""

    _n_steps = 0  # The steps since the last reset.

    def reseed(self, seed: int | None) -> None:
        super().reseed(seed)
        self._key = np.uint64((seed or 0) % 2**64)

    def reset(self) -> None:
        self._n_steps = 0

    def act(self, role: str, observations: Array) -> Array:
        observed = self.decode(role, observations)
        channel = self.choose_channel(observed)

        observed_on_channel = replace(
            observed,
            gain=value_on(channel, observed.gain),
            interference_w=value_on(channel, observed.interference_w),
            last_power_w=observed.last_power_w.sum(axis=-1, keepdims=True),
        )
        power_w = self.power_w(role, observed_on_channel)

        n_channels = observed.gain.shape[-1]
        powers_w = only_on(channel, power_w, n_channels, silence=0.0)
        return power_to_action(powers_w, observed.max_power_w)

    @abc.abstractmethod
    def power_w(self, role: str, observed: Observation) -> Array:
        """Return each UE's power, (..., 1). `observed` shows only its chosen channel."""

    def switch_chance(self) -> float:
        """Return the chance that a pair moves to a better channel."""
        return _SWITCH_CHANCE

    def switch_margin(self) -> float:
        """Return the share by which a pair's floor must exceed another channel's for it to move."""
        return _SWITCH_MARGIN

    def choose_channel(self, observed: Observation) -> Array:
        """Return the channel on which each UE sends next, (...)."""
        best = best_channel(observed.floor_w, observed.last_power_w, self.switch_margin())
        if observed.gain.shape[-1] == 1:
            return best

        has_sent = observed.last_power_w.any(axis=-1)
        last_channel = observed.last_power_w.argmax(axis=-1)
        stays = has_sent & (self._draw_uniform(observed) >= self.switch_chance())
        return np.where(stays, last_channel, best)

    def _draw_uniform(self, observed: Observation) -> Array:
        """Count this step, and return a uniform random number for each pair.

        Each number is determined by the seed, the step, the pair's index and the pair's own gain.
        So a drop plays the same in any batch, and no random state carries over between drops.
        """
        self._n_steps += 1
        gain = np.maximum(observed.gain.max(axis=-1), np.finfo(float).tiny)
        rounded_log_gain = np.abs(np.rint(_ADDRESSES_PER_NAT * np.log(gain))).astype(np.int64)
        pair_index = np.arange(gain.shape[-1]) if gain.ndim else 0
        addresses = np.ravel(rounded_log_gain * MAX_PAIRS + pair_index)
        draws = DropRandom(self._key, addresses).uniform("inertia", slot=self._n_steps)
        return draws.reshape(gain.shape)


class OneChannelDinkelbach(OnBestChannel, Dinkelbach):
    """The game's `dinkelbach`, on the best channel."""

    def power_w(self, role: str, observed: Observation) -> Array:
        return self.next_powers_w(role, observed)


class OneChannelFullPower(OnBestChannel):
    """The whole cap, on the best channel."""

    def power_w(self, role: str, observed: Observation) -> Array:
        return np.asarray(observed.max_power_w)[..., None]


class OneChannelRandom(Rule):
    """A random channel in each step, with a power that is uniform from 0 to the cap."""

    def act(self, role: str, observations: Array) -> Array:
        gain = self.decode(role, observations).gain
        leading_shape = gain.shape[:-1]
        n_channels = gain.shape[-1]
        channel = self._random.integers(n_channels, size=leading_shape)
        share_of_cap = self._random.random((*leading_shape, 1))
        shares = only_on(channel, share_of_cap, n_channels, silence=0.0)
        return power_to_action(shares, max_power_w=1.0)


class OneChannelConstant(OnBestChannel, GameConstantPower):
    """A tuned share of the cap for each role, on the best channel, with the feasible guard."""

    def power_w(self, role: str, observed: Observation) -> Array:
        return self.constants[f"{role} share"] * np.asarray(observed.max_power_w)[..., None]

    def act(self, role: str, observations: Array) -> Array:
        actions = super().act(role, observations)
        return self.guarded(role, observations, actions, give_up_share=1.0)


class OneChannelFixedPrice(OnBestChannel, FixedPrice):
    """The game's `fixed-price`, on the best channel. It also tunes its switch chance and margin."""

    def switch_chance(self) -> float:
        return self.constants["switch chance"]

    def switch_margin(self) -> float:
        return self.constants["switch margin"]

    def power_w(self, role: str, observed: Observation) -> Array:
        return self.next_powers_w(role, observed)

    def act(self, role: str, observations: Array) -> Array:
        actions = super().act(role, observations)
        return self.guarded(role, observations, actions, self.constants["give-up share"])

    def grids(self) -> dict[str, Sequence[float]]:
        grids = super().grids()
        grids.pop("focus", None)  # "focus" has no effect when a pair uses only one channel.
        grids["pair price"] = (_FIRST_PAIR_PRICE, *grids["pair price"])
        grids["switch margin"] = _SWITCH_MARGINS
        grids["switch chance"] = _SWITCH_CHANCES
        return grids
