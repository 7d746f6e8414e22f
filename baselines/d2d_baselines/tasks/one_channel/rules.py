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

# All pairs move at once. If each left whenever it could gain, two that meet on a channel would
# both leave it, meet on the next, and so on for ever.
_SWITCH_CHANCE = 0.7
_TIED_WITHIN = 1e-5  # Well above the rounding of an observation.


class OnBestChannel(Rule):
    """Best response with inertia: a pair moves to the channel of its lowest floor, by chance."""

    _n_steps = 0  # Since a reset.

    def reseed(self, seed: int | None) -> None:
        super().reseed(seed)
        self._key = np.uint64((seed or 0) % 2**64)

    def reset(self) -> None:
        self._n_steps = 0

    @abc.abstractmethod
    def power_w(self, role: str, seen: Observation) -> Array:
        """(..., 1), where `seen` shows only the channel that it sends on."""

    def inertia(self) -> tuple[float, float]:
        """The chance that it moves, and the share by which its own floor must be the higher."""
        return _SWITCH_CHANCE, _TIED_WITHIN

    def channel(self, seen: Observation) -> Array:
        switch_chance, switch_margin = self.inertia()
        best = best_channel(seen.floor_w, seen.last_power_w, switch_margin)
        if seen.gain.shape[-1] == 1:
            return best
        has_sent = seen.last_power_w.any(axis=-1)
        stays = has_sent & (self._draw(seen) >= switch_chance)
        return np.where(stays, seen.last_power_w.argmax(axis=-1), best)

    def _draw(self, seen: Observation) -> Array:
        """Uniform, and addressed by the step, the pair's place and its own gain.

        So a drop plays alike in any batch, and no generator carries over from one to the next.
        """
        self._n_steps += 1
        gain = np.maximum(seen.gain.max(axis=-1), np.finfo(float).tiny)
        place = np.arange(gain.shape[-1]) if gain.ndim else 0
        address = np.abs(np.rint(1000 * np.log(gain))).astype(np.int64) * MAX_PAIRS + place
        draws = DropRandom(self._key, np.ravel(address)).uniform("inertia", slot=self._n_steps)
        return draws.reshape(gain.shape)

    def act(self, role: str, observations: Array) -> Array:
        seen = self.decode(role, observations)
        channel = self.channel(seen)
        seen_there = replace(
            seen,
            gain=value_on(channel, seen.gain),
            interference_w=value_on(channel, seen.interference_w),
            last_power_w=seen.last_power_w.sum(axis=-1, keepdims=True),
        )
        powers_w = only_on(channel, self.power_w(role, seen_there), seen.gain.shape[-1], 0.0)
        return power_to_action(powers_w, seen.max_power_w)


class OneChannelDinkelbach(OnBestChannel, Dinkelbach):
    """The game's `dinkelbach`, on the best channel."""

    def power_w(self, role: str, seen: Observation) -> Array:
        return self.next_powers_w(role, seen)


class OneChannelFullPower(OnBestChannel):
    """The whole cap, on the best channel."""

    def power_w(self, role: str, seen: Observation) -> Array:
        return np.asarray(seen.max_power_w)[..., None]


class OneChannelRandom(Rule):
    """At each step, a random channel, and a power uniform from 0 to the cap."""

    def act(self, role: str, observations: Array) -> Array:
        *ues, n_channels = self.decode(role, observations).gain.shape
        channel, share = self._random.integers(n_channels, size=ues), self._random.random((*ues, 1))
        return power_to_action(only_on(channel, share, n_channels, 0.0), 1.0)


class OneChannelConstant(OnBestChannel, GameConstantPower):
    """Its role's share of the cap, on the best channel. Then the feasible guard."""

    def power_w(self, role: str, seen: Observation) -> Array:
        return self.constants[f"{role} share"] * np.asarray(seen.max_power_w)[..., None]

    def act(self, role: str, observations: Array) -> Array:
        return self.guarded(role, observations, super().act(role, observations), give_up_share=1.0)


class OneChannelFixedPrice(OnBestChannel, FixedPrice):
    """The game's `fixed-price`, on the best channel. It tunes its inertia too."""

    def inertia(self) -> tuple[float, float]:
        return self.constants["switch chance"], self.constants["switch margin"]

    def power_w(self, role: str, seen: Observation) -> Array:
        return self.next_powers_w(role, seen)

    def act(self, role: str, observations: Array) -> Array:
        actions = super().act(role, observations)
        return self.guarded(role, observations, actions, self.constants["give-up share"])

    def grids(self) -> dict[str, Sequence[float]]:
        grids = {name: grid for name, grid in super().grids().items() if name != "focus"}
        grids["pair price"] = (0.46, *grids["pair price"])  # The search starts from the first.
        return grids | {
            "switch margin": (0.5, 0.01, 0.1, 0.2, 0.35, 0.7, 1.0, 1.5, 2.2, 3.2, 10.0),
            "switch chance": (0.7, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.85, 1.0),
        }
