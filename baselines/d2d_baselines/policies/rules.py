"""The analytical policies. Each acts on a UE's own observation, through the action space."""

import numpy as np

from d2d_baselines.policies.base import Policy
from d2d_baselines.solvers.water_filling import Goal, fill_floors
from d2d_env import decode_observation, power_to_action
from d2d_env.errors import check_count
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import from_db
from d2d_env.scenario.presets import ScenarioLike


class Rule(Policy):
    """A policy built from a scenario and a seed, which only the random one uses."""

    def __init__(self, scenario: ScenarioLike = "paper", seed: int | None = None) -> None:
        super().__init__(scenario)
        self.reseed(seed)

    def reseed(self, seed: int | None) -> None:
        self._random = np.random.default_rng(None if seed is None else check_count("seed", seed, 0))

    def overhead_w(self, role: str) -> float:
        """A UE's circuit power, as the power that the amplifier could send for it."""
        n_devices = 2 if role == "pair" else 1
        return self.scenario.pa_efficiency * (n_devices * self.scenario.circuit_power_w)


class Dinkelbach(Rule):
    """The paper's policy: the best response to the interference last measured."""

    goal = Goal.BEST_EE

    def aimed_rate(self, min_rate: Array) -> Array:
        return min_rate

    def act(self, role: str, observations: Array) -> Array:
        seen = decode_observation(self.scenario, observations)
        overhead_w, rate = self.overhead_w(role), self.aimed_rate(seen.min_rate)
        powers_w = fill_floors(self.goal, seen.floor_w, overhead_w, seen.max_power_w, rate)
        return power_to_action(powers_w, seen.max_power_w)


class SpectralEfficient(Dinkelbach):
    """Water-fills the whole cap."""

    goal = Goal.BEST_RATE


class LeastPower(Dinkelbach):
    """The least power that meets the minimum rate."""

    goal = Goal.LEAST_POWER

    def act(self, role: str, observations: Array) -> Array:
        # Round up. For a tiny power, one float32 step is more than the rate's tolerance.
        actions = super().act(role, observations)
        return np.where(actions > -1, np.nextafter(actions, np.float32(1)), actions)


class RandomPower(Rule):
    """Each power uniform from 0 to the cap over the number of channels."""

    def act(self, role: str, observations: Array) -> Array:
        shape = decode_observation(self.scenario, observations).gain.shape
        return power_to_action(self._random.random(shape) / shape[-1], 1.0)


class FullPower(Rule):
    """The whole cap, split evenly over the channels."""

    def act(self, role: str, observations: Array) -> Array:
        return np.ones(decode_observation(self.scenario, observations).gain.shape, np.float32)


class FractionalPowerControl(Rule):
    """LTE's open loop: P0 + alpha * path loss on each channel, in dB, up to its share of the cap.

    P0 = alpha (target SNR + noise) + (1 - alpha) share, so a UE at its cap just has the target SNR.
    """

    alpha = 0.8
    target_snr_db = 10.0

    def act(self, role: str, observations: Array) -> Array:
        seen = decode_observation(self.scenario, observations)
        n_channels = seen.gain.shape[-1]
        snr_at_cap = seen.gain.mean(axis=-1) * seen.max_power_w / n_channels
        snr_at_cap /= self.scenario.noise_power_w
        with np.errstate(divide="ignore"):
            used = np.minimum(1.0, (from_db(self.target_snr_db) / snr_at_cap) ** self.alpha)
        return power_to_action(np.repeat(used[..., None] / n_channels, n_channels, axis=-1), 1.0)
