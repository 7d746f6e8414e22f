"""The delivery's rules `dinkelbach`, `patient`, `water-level` and `constant`. See also paced.py.

A grid lists the values that the search tries for one constant, starting from the first.
"""

from collections.abc import Sequence

import numpy as np

from d2d_baselines.policies.constant import SHARES_OF_CAP, ConstantPower
from d2d_baselines.policies.rules import Rule
from d2d_baselines.policies.search import Constants
from d2d_baselines.policies.tuning import TunedRule
from d2d_baselines.policies.water_level import LEVELS, WaterLevel
from d2d_baselines.solvers.water_filling import Goal, water_fill_floors
from d2d_baselines.tasks.delivery.trial import delivery_trial
from d2d_env import Observation, power_to_action
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import consumption_w
from d2d_env.scenario.roles import roles_of
from d2d_env.tasks.delivery.guard import wake

_PACE_MARGIN = 0.05  # Interference changes, so a UE aims this share above the rate that it needs.
# Under `water-level`, a UE is behind schedule unless it can finish this many slots early.
_SPARE_SLOTS = 3

_PATIENT_GRIDS = {
    "threshold": (1.0, 0.0, 0.8, 1.15, 1.3, 1.5, 1.8),
    "haste": (1.5, 1.0, 2.0, 3.0, 4.5),
    "reserve": (3.0, 1.0, 2.0, 5.0, 8.0),
}
_GUARD_GRIDS = {
    "reserve": (3, 4, 5, 7, 10),
    "rate margin": (0.05, 0.02, 0.1, 0.2, 0.4),
}
_WATER_LEVEL_THRESHOLDS = (1.0, 0.0, 0.7, 0.85, 1.15, 1.3, 1.5, 1.8, 2.3, 3.0)


class PacedDinkelbach(Rule):
    """A UE sends in every slot until done: at its best EE, or faster if it is behind schedule."""

    def act(self, role: str, observations: Array) -> Array:
        observed = self.decode(role, observations)
        pace = (1 + _PACE_MARGIN) * observed.payload_left / np.maximum(observed.slots_left, 1)
        powers_w = self.best_powers_w(Goal.BEST_EE, role, observed, pace)
        is_awake = (observed.payload_left > 0) & self.wants_to_send(role, observed, powers_w)
        return wake(power_to_action(powers_w, observed.max_power_w), is_awake)

    def wants_to_send(self, role: str, observed: Observation, powers_w: Array) -> Array:
        """Return whether each UE would send these powers in this slot, (...)."""
        return powers_w.sum(axis=-1) > 0


class Patient(TunedRule, PacedDinkelbach):
    """A UE sends only in slots that are good for it, unless time is short.

    A *usual* slot has the UE's mean gain and no interference. A slot is good if its EE is at least
    `threshold` times the EE of a usual slot. Time is short once
    slots left <= `haste` * (the number of usual slots needed to finish) + `reserve`.
    """

    def wants_to_send(self, role: str, observed: Observation, powers_w: Array) -> Array:
        threshold = self.constants[f"{role} threshold"]
        haste = self.constants[f"{role} haste"]
        reserve = self.constants[f"{role} reserve"]

        rate = np.log2(1 + powers_w / observed.floor_w).sum(axis=-1)
        ee = rate / self._consumption_w(role, powers_w.sum(axis=-1))
        with np.errstate(divide="ignore", invalid="ignore"):
            usual_rate, usual_power_w = self._usual_rate_and_power(role, observed)
            is_good = ee >= threshold * usual_rate / self._consumption_w(role, usual_power_w)
            slots_wanted = haste * observed.payload_left / usual_rate + reserve
            is_short_of_time = observed.slots_left <= slots_wanted
        return (is_good | is_short_of_time) & powers_w.any(axis=-1)

    def _consumption_w(self, role: str, power_w: Array) -> Array:
        return consumption_w(power_w, self.scenario.pa_efficiency, self.circuit_w(role))

    def _usual_rate_and_power(self, role: str, observed: Observation) -> tuple[Array, Array]:
        """Return each UE's rate and total watts, (...), at its best EE in a usual slot."""
        n_channels = observed.gain.shape[-1]
        floor_w = self.scenario.noise_power_w / observed.mean_gain[..., None]
        # All channels are alike, so solve one channel with its share of cap and circuit power.
        channel_power_w = water_fill_floors(
            Goal.BEST_EE,
            floor_w,
            observed.max_power_w / n_channels,
            pa_efficiency=self.scenario.pa_efficiency,
            circuit_w=self.circuit_w(role) / n_channels,
        )
        channel_rate = np.log2(1 + channel_power_w / floor_w)
        return n_channels * channel_rate[..., 0], n_channels * channel_power_w[..., 0]

    def tune(self) -> Constants:
        grids = {}
        for role in roles_of(self.scenario):
            for name, grid in _PATIENT_GRIDS.items():
                grids[f"{role} {name}"] = grid
        return self.search(delivery_trial(self, n_ues=2400), grids)


class DeliveryWaterLevel(WaterLevel):
    """The rule `water-level`, with a threshold on a slot's gain over the UE's mean gain.

    The threshold is lowered as the UE falls behind schedule.
    """

    def is_good(self, role: str, observed: Observation) -> Array:
        usable_slots = np.maximum(0.0, observed.slots_left - _SPARE_SLOTS)
        with np.errstate(divide="ignore", invalid="ignore"):
            # The payload that the usable slots can carry at the minimum rate.
            deliverable_payload = usable_slots * observed.min_rate
            deliverable_share = np.minimum(1.0, deliverable_payload / observed.payload_left)
            # Average the amplitudes, so that one very good channel does not dominate the mean.
            slot_gain = np.sqrt(observed.gain).mean(axis=-1) ** 2
            quality = slot_gain / observed.mean_gain
        threshold = deliverable_share * self.constants[f"{role} threshold"]
        return (quality >= threshold)[..., None]

    def tune(self) -> Constants:
        grids: dict[str, Sequence[float]] = {}
        for role in roles_of(self.scenario):
            grids[f"{role} level"] = LEVELS
            grids[f"{role} threshold"] = _WATER_LEVEL_THRESHOLDS
        return self.search(delivery_trial(self, n_ues=4800), grids | _GUARD_GRIDS)


class DeliveryConstantPower(ConstantPower):
    """The rule `constant`, with a tuned guard and a tuned share of the cap for each role."""

    def tune(self) -> Constants:
        grids = {f"{role} share": SHARES_OF_CAP for role in roles_of(self.scenario)}
        return self.search(delivery_trial(self, n_ues=2400), grids | _GUARD_GRIDS)
