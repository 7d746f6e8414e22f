"""The analytical policies of the delivery task."""

import math

import numpy as np

from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.tuning import Constants, Trial, TunedRule, search
from d2d_baselines.solvers.water_filling import Goal, fill_floors
from d2d_env import Observation, decode_observation, power_to_action
from d2d_env.game.delivery import SLEEP_ACTION
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import role_slice, roles_of

MOST_MISSED_DEADLINES = 0.01
_PACE_MARGIN = 0.05
_GRIDS = {
    "threshold": (1.0, 0.0, 0.8, 1.15, 1.3, 1.5, 1.8),
    "haste": (1.5, 1.0, 2.0, 3.0, 4.5),
    "reserve": (3.0, 1.0, 2.0, 5.0, 8.0),
}


def wake(actions: Array, is_awake: Array) -> Array:
    """Silence, or these actions with the largest lifted clear of sleep."""
    is_largest = np.arange(actions.shape[-1]) == actions.argmax(axis=-1)[..., None]
    lifted = np.where(is_largest, np.maximum(actions, SLEEP_ACTION + 1e-3), actions)
    return np.where(is_awake[..., None], lifted, -1.0).astype(np.float32)


class PacedDinkelbach(Rule):
    """The power of best EE in every slot until done, raised when the UE falls behind."""

    def act(self, role: str, observations: Array) -> Array:
        seen = decode_observation(self.scenario, observations)
        pace = (1 + _PACE_MARGIN) * seen.payload_left / np.maximum(seen.slots_left, 1)
        powers_w = fill_floors(
            Goal.BEST_EE, seen.floor_w, self.overhead_w(role), seen.max_power_w, pace
        )
        is_awake = (seen.payload_left > 0) & self.sends(role, seen, powers_w)
        return wake(power_to_action(powers_w, seen.max_power_w), is_awake)

    def sends(self, role: str, seen: Observation, powers_w: Array) -> Array:
        return powers_w.sum(axis=-1) > 0


class Patient(TunedRule, PacedDinkelbach):
    """Sends only in slots that are good for it, unless time is short.

    A slot is good if its EE is `threshold` times that of the mean gain without interference. Time
    is short once the slots left are `haste` times those that it needs, plus a `reserve`.
    """

    def sends(self, role: str, seen: Observation, powers_w: Array) -> Array:
        threshold, haste, reserve = (self.constants[f"{role} {name}"] for name in _GRIDS)
        overhead_w, n_channels = self.overhead_w(role), powers_w.shape[-1]
        rate = np.log2(1 + powers_w / seen.floor_w).sum(axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            # Equal channels are one channel with its share of the circuit power and the cap.
            usual_floor_w = self.scenario.noise_power_w / seen.mean_gain[..., None]
            usual_w = fill_floors(
                Goal.BEST_EE,
                usual_floor_w,
                overhead_w / n_channels,
                seen.max_power_w / n_channels,
                0.0,
            )
            usual_rate = n_channels * np.log2(1 + usual_w / usual_floor_w)[..., 0]
            usual_ee = usual_rate / (n_channels * usual_w[..., 0] + overhead_w)
            is_good = rate / (powers_w.sum(axis=-1) + overhead_w) >= threshold * usual_ee
            is_short = seen.slots_left <= haste * seen.payload_left / usual_rate + reserve
        return (is_good | is_short) & powers_w.any(axis=-1)

    def tune(self) -> Constants:
        scenario = self.scenario
        trial, roles = Trial(scenario, n_ues=2400, n_steps=20), roles_of(scenario)

        def score(constants: Constants) -> float:
            links = trial.play(self.having(constants))
            # Aim at half the limit, since so few drops tell a small share poorly.
            missed = [np.mean(~links.qos_met[:, role_slice(scenario, role)]) for role in roles]
            excess = sum(max(0.0, share - MOST_MISSED_DEADLINES / 2) for share in missed)
            return links.network_ee.mean() * math.exp(-20 * excess)

        return search(
            score, {f"{role} {name}": grid for role in roles for name, grid in _GRIDS.items()}
        )
