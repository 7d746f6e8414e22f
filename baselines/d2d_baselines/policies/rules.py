"""`Rule`: the base class of the policies that were not learnt. The simplest rules are here too.

Like any policy, a rule reads a UE's own observation and acts through the action space. The paper's
own rule is in dinkelbach.py.
"""

from collections.abc import Mapping

import numpy as np

from d2d_baselines.policies.base import Policy, actual_layout
from d2d_baselines.registry import ByTask
from d2d_baselines.solvers.water_filling import Goal, water_fill_floors
from d2d_env import InputError, Observation, Scenario, power_to_action
from d2d_env.channels.source import DropSource
from d2d_env.errors import check_count
from d2d_env.game.observation import decode
from d2d_env.inputs.arrays import Array
from d2d_env.inputs.units import from_db
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.radio import circuit_w_of


class Rule(Policy):
    """A policy that can be made by name, from a scenario, a seed and an objective.

    Most rules use only the scenario.
    """

    follows_objective = False  # Whether the rule's play depends on its `objective`.

    def __init__(
        self, scenario: ScenarioLike = "paper", seed: int | None = None, objective: str = "ee"
    ) -> None:
        super().__init__(scenario)
        self.objective = objective
        self.reseed(seed)

    def reseed(self, seed: int | None) -> None:
        if seed is not None:
            seed = check_count("seed", seed, minimum=0)
        self._random = np.random.default_rng(seed)

    def tune_on(self, drops: DropSource) -> None:
        """Tune any constants on the user's data in `drops`, instead of on modelled drops."""

    def decode(self, role: str, observations: Array) -> Observation:
        """Return the observations in physical units."""
        observations = np.asarray(observations)
        return decode(actual_layout(self, role, observations), observations)

    def circuit_w(self, role: str) -> float:
        """Return the circuit power that the rule assumes for a UE of this role."""
        return circuit_w_of(self.scenario, role)

    def best_powers_w(self, goal: Goal, role: str, observed: Observation, min_rate: Array) -> Array:
        """Return each UE's best powers for the goal, under the interference that it measured."""
        return water_fill_floors(
            goal,
            observed.floor_w,
            observed.max_power_w,
            min_rate,
            pa_efficiency=self.scenario.pa_efficiency,
            circuit_w=self.circuit_w(role),
        )


RULES: ByTask[Mapping[str, type[Rule]]] = ByTask()  # Each task's rules, by name.


def rule_names() -> list[str]:
    """Return the names of all tasks' rules, each name once."""
    names = [name for rules in RULES.values() for name in rules]
    return list(dict.fromkeys(names))


def make_rule(name: str, scenario: Scenario, seed: int | None, objective: str = "ee") -> Rule:
    rules = RULES[scenario.task]
    if name not in rules:
        raise InputError(
            f"{name} does not play the task {scenario.task!r}. Choose from: {', '.join(rules)}."
        )
    return rules[name](scenario, seed, objective)


class SpectralEfficient(Rule):
    """Each UE water-fills its whole cap, which gives it the highest rate."""

    def act(self, role: str, observations: Array) -> Array:
        observed = self.decode(role, observations)
        powers_w = self.best_powers_w(Goal.BEST_RATE, role, observed, observed.min_rate)
        return power_to_action(powers_w, observed.max_power_w)


class LeastPower(Rule):
    """Each UE sends the lowest power that meets its minimum rate."""

    def act(self, role: str, observations: Array) -> Array:
        observed = self.decode(role, observations)
        powers_w = self.best_powers_w(Goal.LEAST_POWER, role, observed, observed.min_rate)
        actions = power_to_action(powers_w, observed.max_power_w)

        # Round up by one float32 step, since a tiny power that is rounded down misses the rate.
        rounded_up = np.nextafter(actions, np.float32(1))
        is_sending = actions > -1
        return np.where(is_sending, rounded_up, actions)


class RandomPower(Rule):
    """Each UE draws each channel's power uniformly, from 0 to an even share of its cap."""

    def act(self, role: str, observations: Array) -> Array:
        shape = self.decode(role, observations).gain.shape
        n_channels = shape[-1]
        shares_of_cap = self._random.random(shape) / n_channels
        return power_to_action(shares_of_cap, max_power_w=1.0)


class FullPower(Rule):
    """Each UE splits its whole cap evenly over its channels."""

    def act(self, role: str, observations: Array) -> Array:
        shape = self.decode(role, observations).gain.shape
        return np.ones(shape, np.float32)


class FractionalPowerControl(Rule):
    """LTE's open-loop power control, which compensates for a fraction alpha of the path loss.

    In dB, and with `limit` as a channel's even share of the cap, each channel gets

        power = min(limit, P0 + alpha * path loss)
        P0 = alpha * (target SNR + noise) + (1 - alpha) * limit

    With that P0, a UE whose power only just reaches the limit gets exactly the target SNR.
    """

    alpha = 0.8
    target_snr_db = 10.0

    def act(self, role: str, observations: Array) -> Array:
        observed = self.decode(role, observations)
        n_channels = observed.gain.shape[-1]
        received_at_cap_w = observed.gain.mean(axis=-1) * observed.max_power_w / n_channels
        snr_at_cap = received_at_cap_w / self.scenario.noise_power_w

        with np.errstate(divide="ignore"):  # A UE with no gain at all sends its whole cap.
            wanted_share = (from_db(self.target_snr_db) / snr_at_cap) ** self.alpha
        total_share = np.minimum(1.0, wanted_share)
        shares_of_cap = np.repeat(total_share[..., None] / n_channels, n_channels, axis=-1)
        return power_to_action(shares_of_cap, max_power_w=1.0)
