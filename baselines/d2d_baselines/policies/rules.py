"""`Rule`, an analytical policy, and the simplest ones. The paper's own is in dinkelbach.py.

Each acts on a UE's own observation, through the action space.
"""

from collections.abc import Mapping

import numpy as np

from d2d_baselines.policies.base import Policy, layout_given_to
from d2d_baselines.registry import ByTask
from d2d_baselines.solvers.water_filling import Goal, fill_floors
from d2d_env import InputError, Observation, Scenario, power_to_action
from d2d_env.channels.source import DropSource
from d2d_env.errors import check_count
from d2d_env.game.observation import decode
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import from_db
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.radio import circuit_w_of


class Rule(Policy):
    """A policy built from a scenario, a seed and an objective. Most use only the first."""

    follows_objective = False

    def __init__(
        self, scenario: ScenarioLike = "paper", seed: int | None = None, objective: str = "ee"
    ) -> None:
        super().__init__(scenario)
        self.objective = objective
        self.reseed(seed)

    def reseed(self, seed: int | None) -> None:
        self._random = np.random.default_rng(None if seed is None else check_count("seed", seed, 0))

    def tune_on(self, drops: DropSource) -> None:
        """Take any constants from the user's data in these drops, and not from the model."""

    def decode(self, role: str, observations: Array) -> Observation:
        observations = np.asarray(observations)
        return decode(layout_given_to(self, role, observations), observations)

    def circuit_w(self, role: str) -> float:
        """The circuit power that the rule reckons with."""
        return circuit_w_of(self.scenario, role)

    def best_powers_w(self, goal: Goal, role: str, seen: Observation, min_rate: Array) -> Array:
        """The UE's best response to the interference that it measured."""
        return fill_floors(
            goal,
            seen.floor_w,
            seen.max_power_w,
            min_rate,
            pa_efficiency=self.scenario.pa_efficiency,
            circuit_w=self.circuit_w(role),
        )


RULES: ByTask[Mapping[str, type[Rule]]] = ByTask()


def rule_names() -> list[str]:
    """Of every task."""
    return list(dict.fromkeys(name for rules in RULES.values() for name in rules))


def make_rule(name: str, scenario: Scenario, seed: int | None, objective: str = "ee") -> Rule:
    rules = RULES[scenario.task]
    if name not in rules:
        raise InputError(
            f"{name} does not play the task {scenario.task!r}. Choose from: {', '.join(rules)}."
        )
    return rules[name](scenario, seed, objective)


class SpectralEfficient(Rule):
    """Water-fills the whole cap."""

    def act(self, role: str, observations: Array) -> Array:
        seen = self.decode(role, observations)
        powers_w = self.best_powers_w(Goal.BEST_RATE, role, seen, seen.min_rate)
        return power_to_action(powers_w, seen.max_power_w)


class LeastPower(Rule):
    """The least power that meets the minimum rate."""

    def act(self, role: str, observations: Array) -> Array:
        seen = self.decode(role, observations)
        powers_w = self.best_powers_w(Goal.LEAST_POWER, role, seen, seen.min_rate)
        actions = power_to_action(powers_w, seen.max_power_w)
        # Round up. For a tiny power, one float32 step is more than the rate's tolerance.
        return np.where(actions > -1, np.nextafter(actions, np.float32(1)), actions)


class RandomPower(Rule):
    """Each power uniform from 0 to the cap over the number of channels."""

    def act(self, role: str, observations: Array) -> Array:
        shape = self.decode(role, observations).gain.shape
        return power_to_action(self._random.random(shape) / shape[-1], 1.0)


class FullPower(Rule):
    """The whole cap, split evenly over the channels."""

    def act(self, role: str, observations: Array) -> Array:
        return np.ones(self.decode(role, observations).gain.shape, np.float32)


class FractionalPowerControl(Rule):
    """LTE's open loop: P0 + alpha * path loss on each channel, in dB, up to its share of the cap.

    P0 = alpha (target SNR + noise) + (1 - alpha) share, so a UE at its cap just has the target SNR.
    """

    alpha = 0.8
    target_snr_db = 10.0

    def act(self, role: str, observations: Array) -> Array:
        seen = self.decode(role, observations)
        n_channels = seen.gain.shape[-1]
        snr_at_cap = seen.gain.mean(axis=-1) * seen.max_power_w / n_channels
        snr_at_cap /= self.scenario.noise_power_w
        with np.errstate(divide="ignore"):
            used = np.minimum(1.0, (from_db(self.target_snr_db) / snr_at_cap) ** self.alpha)
        return power_to_action(np.repeat(used[..., None] / n_channels, n_channels, axis=-1), 1.0)
