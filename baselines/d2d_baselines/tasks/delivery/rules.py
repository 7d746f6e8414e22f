"""The analytical policies of the delivery task."""

from collections.abc import Sequence

import numpy as np

from d2d_baselines.policies.constant import SHARES_OF_CAP, ConstantPower
from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.search import Constants
from d2d_baselines.policies.tuning import TunedRule
from d2d_baselines.policies.water_level import LEVELS, WaterLevel
from d2d_baselines.solvers.water_filling import Goal, fill_floors
from d2d_baselines.tasks.delivery.trial import delivery_trial
from d2d_env import Observation, power_to_action
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import consumption_w
from d2d_env.scenario.roles import roles_of
from d2d_env.tasks.delivery.guard import wake

_PACE_MARGIN = 0.05  # Others' powers change, so a UE aims this share above the pace it needs.
_GRIDS = {
    "threshold": (1.0, 0.0, 0.8, 1.15, 1.3, 1.5, 1.8),
    "haste": (1.5, 1.0, 2.0, 3.0, 4.5),
    "reserve": (3.0, 1.0, 2.0, 5.0, 8.0),
}
_GUARD_GRIDS = {"reserve": (3, 4, 5, 7, 10), "rate margin": (0.05, 0.02, 0.1, 0.2, 0.4)}
_SLOTS_IN_HAND = 3  # `water-level` counts as behind if it would not be done this many slots early.
_WATER_THRESHOLDS = (1.0, 0.0, 0.7, 0.85, 1.15, 1.3, 1.5, 1.8, 2.3, 3.0)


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
        roles = roles_of(self.scenario)
        grids = {f"{role} {name}": grid for role in roles for name, grid in _GRIDS.items()}
        return self.search(delivery_trial(self, n_ues=2400), grids)


class DeliveryWaterLevel(WaterLevel):
    """Its thresholds are on a slot's gain over the mean gain, and ease as the UE falls behind."""

    def is_good(self, role: str, seen: Observation) -> Array:
        free_slots = np.maximum(0.0, seen.slots_left - _SLOTS_IN_HAND)
        with np.errstate(divide="ignore", invalid="ignore"):
            ease = np.minimum(1.0, free_slots * seen.min_rate / seen.payload_left)
            # Averaged in amplitude, since one very good channel does not make a slot good.
            quality = np.sqrt(seen.gain).mean(axis=-1) ** 2 / seen.mean_gain
        return (quality >= ease * self.constants[f"{role} threshold"])[..., None]

    def tune(self) -> Constants:
        grids: dict[str, Sequence[float]] = {}
        for role in roles_of(self.scenario):
            grids |= {f"{role} level": LEVELS, f"{role} threshold": _WATER_THRESHOLDS}
        return self.search(delivery_trial(self, n_ues=4800), grids | _GUARD_GRIDS)


class DeliveryConstantPower(ConstantPower):
    def tune(self) -> Constants:
        grids = {f"{role} share": SHARES_OF_CAP for role in roles_of(self.scenario)}
        return self.search(delivery_trial(self, n_ues=2400), grids | _GUARD_GRIDS)
