"""The analytical policies of the delivery task."""

import math

import numpy as np

from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.tuning import Constants, Trial, TunedRule, search
from d2d_baselines.solvers.water_filling import Goal, fill_floors
from d2d_baselines.tasks.delivery.judge import MOST_MISSED_DEADLINES
from d2d_env import Observation, power_to_action
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import consumption_w
from d2d_env.scenario.roles import role_slice, roles_of
from d2d_env.tasks.delivery.task import SLEEP_ACTION

_PACE_MARGIN = 0.05  # Others' powers change, so a UE aims this share above the pace it needs.
_COST_OF_MISSES = 20  # In tuning, each point of missed deadlines too many costs a fifth of the EE.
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
        seen = self.decode(role, observations)
        pace = (1 + _PACE_MARGIN) * seen.payload_left / np.maximum(seen.slots_left, 1)
        powers_w = self.best_powers_w(Goal.BEST_EE, role, seen, pace)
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
        pa_efficiency, circuit_w = self.scenario.pa_efficiency, self.circuit_w(role)
        n_channels = powers_w.shape[-1]
        rate = np.log2(1 + powers_w / seen.floor_w).sum(axis=-1)
        ee = rate / consumption_w(powers_w.sum(axis=-1), pa_efficiency, circuit_w)
        with np.errstate(divide="ignore", invalid="ignore"):
            # Equal channels are one channel with its share of the circuit power and the cap.
            usual_floor_w = self.scenario.noise_power_w / seen.mean_gain[..., None]
            usual_w = fill_floors(
                Goal.BEST_EE,
                usual_floor_w,
                seen.max_power_w / n_channels,
                pa_efficiency=pa_efficiency,
                circuit_w=circuit_w / n_channels,
            )
            usual_rate = n_channels * np.log2(1 + usual_w / usual_floor_w)[..., 0]
            usual_drawn_w = consumption_w(n_channels * usual_w[..., 0], pa_efficiency, circuit_w)
            is_good = ee >= threshold * usual_rate / usual_drawn_w
            is_short = seen.slots_left <= haste * seen.payload_left / usual_rate + reserve
        return (is_good | is_short) & powers_w.any(axis=-1)

    def tune(self) -> Constants:
        scenario = self.scenario
        trial, roles = Trial(scenario, n_ues=2400, n_steps=scenario.max_cycles), roles_of(scenario)

        def score(constants: Constants) -> float:
            links = trial.play(self.having(constants))
            # Aim at half the limit, since so few drops tell a small share poorly.
            missed = [np.mean(~links.qos_met[:, role_slice(scenario, role)]) for role in roles]
            excess = sum(max(0.0, share - MOST_MISSED_DEADLINES / 2) for share in missed)
            return links.network_ee.mean() * math.exp(-_COST_OF_MISSES * excess)

        return search(
            score, {f"{role} {name}": grid for role in roles for name, grid in _GRIDS.items()}
        )
