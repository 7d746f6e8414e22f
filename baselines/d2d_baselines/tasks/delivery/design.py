"""What the agents' network is given in a delivery, and how it sleeps and keeps its deadline."""

import numpy as np

from d2d_baselines.policies.trained.design import Design
from d2d_baselines.policies.trained.features import OWN_KEYS, log_floors
from d2d_baselines.tasks.delivery.rules import wake
from d2d_env.game.layout import Levels
from d2d_env.game.scales import AMOUNT, COUNT, NATS_PER_UNIT
from d2d_env.inputs.arrays import Array

_USUAL_SHARE_OF_CAP = 0.03  # About what a UE sends on a channel, for a guess at a slot's rate.
_ALMOST_NONE = 1e-3  # Added before a logarithm, for a UE that is done.
_LARGEST_LOG_SINR = 60  # Its exponential stays within float32.


class DeliveryDesign(Design):
    own_keys = (*OWN_KEYS, "mean_gain", "payload_left", "slots_left")
    can_sleep = True

    def inputs(self, levels: Levels) -> Array:
        if self.blind:  # The mean gain and no interference, in every slot.
            mean_gain = np.broadcast_to(levels["mean_gain"][..., None], levels["gain"].shape)
            levels = levels | {"gain": mean_gain, "interference_w": np.zeros_like(mean_gain)}
        return super().inputs(levels)

    def own_features(self, levels: Levels) -> list[Array]:
        mean_gain, cap = levels["mean_gain"][..., None], levels["max_power_w"][..., None]
        log_payload = np.log(AMOUNT.from_level(levels["payload_left"][..., None]) + _ALMOST_NONE)
        log_slots = np.log(AMOUNT.from_level(levels["slots_left"][..., None]) + _ALMOST_NONE)
        sinrs = _USUAL_SHARE_OF_CAP * np.exp(np.minimum(-log_floors(levels), _LARGEST_LOG_SINR))
        log_rate = np.log(np.log2(1 + sinrs).sum(axis=-1, keepdims=True) + _ALMOST_NONE)
        return [
            *super().own_features(levels),
            NATS_PER_UNIT * (levels["gain"] - mean_gain),  # How good this slot is.
            1 - NATS_PER_UNIT * (mean_gain + cap) / 4,  # The usual floor.
            log_payload / 2 - 0.5,
            log_slots - 2,
            (log_payload - log_slots) / 2,  # The pace that is needed.
            (log_payload - log_rate) / 2,  # How many such slots are needed.
            np.exp(log_slots) / 5 - 2,
        ]

    def is_playing(self, levels: Levels) -> Array:
        return levels["payload_left"] > 0

    def must_send(self, levels: Levels) -> Array:
        return self.guard & (COUNT.from_level(levels["slots_left"]) <= self.reserve_slots)

    def guarded_rate(self, levels: Levels) -> Array:
        """In the last slots, the pace that is done one slot early."""
        payload_left = AMOUNT.from_level(levels["payload_left"])
        slots_left = COUNT.from_level(levels["slots_left"])
        return self.must_send(levels) * payload_left / np.maximum(slots_left - 1, 1)

    def finish(self, levels: Levels, actions: Array, is_awake: Array) -> Array:
        return wake(self.guarded(levels, actions), is_awake | self.must_send(levels))
