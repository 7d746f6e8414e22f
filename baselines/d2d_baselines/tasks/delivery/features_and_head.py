"""What the agents' network is given in a delivery, and how it sleeps and keeps its deadline."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from d2d_baselines.policies.trained.features import OWN_KEYS
from d2d_baselines.policies.trained.features_and_head import FeaturesAndHead
from d2d_env import power_to_action
from d2d_env.game.fields import Fields
from d2d_env.game.guard import least_level, log_floors
from d2d_env.game.scales import AMOUNT, NATS_PER_UNIT, from_log_scale
from d2d_env.inputs.arrays import Array
from d2d_env.tasks.delivery.guard import wake

_USUAL_SHARE_OF_CAP = 0.03  # About what a UE sends on a channel, for a guess at a slot's rate.
_HASTE = 6.0  # Slots in reserve for each one more that a payload needs under a lower cap.
_PARTS = np.array([1, 2, 4], np.float32)
_ALMOST_NONE = 1e-3  # Added before a logarithm, for a UE that is done.
_LARGEST_LOG_SINR = 60  # Its exponential stays within float32.


class DeliveryFeaturesAndHead(FeaturesAndHead):
    own_keys = (*OWN_KEYS, "mean_gain", "payload_left", "slots_left")
    can_sleep = True

    def inputs(self, fields: Fields) -> Array:
        if self.blind:  # The mean gain and no interference, in every slot.
            mean_gain = np.broadcast_to(fields["mean_gain"][..., None], fields["gain"].shape)
            fields = fields | {"gain": mean_gain, "interference_w": np.zeros_like(mean_gain)}
        return super().inputs(fields)

    def own_features(self, fields: Fields) -> list[Array]:
        mean_gain, cap = fields["mean_gain"][..., None], fields["max_power_w"][..., None]
        log_payload = np.log(AMOUNT.decode(fields["payload_left"][..., None]) + _ALMOST_NONE)
        log_slots = np.log(AMOUNT.decode(fields["slots_left"][..., None]) + _ALMOST_NONE)
        sinrs = _USUAL_SHARE_OF_CAP * np.exp(np.minimum(-log_floors(fields), _LARGEST_LOG_SINR))
        log_rate = np.log(np.log2(1 + sinrs).sum(axis=-1, keepdims=True) + _ALMOST_NONE)
        return [
            *super().own_features(fields),
            NATS_PER_UNIT * (fields["gain"] - mean_gain),  # How good this slot is.
            1 - NATS_PER_UNIT * (mean_gain + cap) / 4,  # The usual floor.
            log_payload / 2 - 0.5,
            log_slots - 2,
            (log_payload - log_slots) / 2,  # The pace that is needed.
            (log_payload - log_rate) / 2,  # How many such slots are needed.
            np.exp(log_slots) / 5 - 2,
            *(_plans(fields) if self.plans else ()),
        ]

    def is_playing(self, fields: Fields) -> Array:
        return fields["payload_left"] > 0

    def for_another_cap(self, fields: Fields, learnt_cap_w: float) -> Self:
        """Under a lower cap the network waits too long, so each UE's guard starts earlier."""
        cap_w, n_channels = from_log_scale(fields["max_power_w"]), fields["gain"].shape[-1]
        usual_snr_per_w = from_log_scale(fields["mean_gain"] - fields["interference_w"].mean(-1))

        def slots_needed(cap_w: Array | float) -> Array:
            rate = n_channels * np.log2(1 + usual_snr_per_w * cap_w / n_channels)
            return AMOUNT.decode(fields["payload_left"]) / (rate + _ALMOST_NONE)

        more_slots = np.maximum(0.0, slots_needed(cap_w) - slots_needed(learnt_cap_w))
        by_ue: Any = self.reserve_slots + _HASTE * more_slots
        return replace(self, reserve_slots=by_ue)

    def finish(self, fields: Fields, actions: Array, is_awake: Array) -> Array:
        sent = wake(self.topped_up(fields, actions), is_awake | self.must_send(fields))
        return self._guard.met_or_silent(fields, sent)


def _plans(fields: Fields) -> list[Array]:
    """The actions that would send all, a half or a quarter of the payload left in this slot."""
    floors = np.exp(np.clip(log_floors(fields), -_LARGEST_LOG_SINR, _LARGEST_LOG_SINR))
    rates = AMOUNT.decode(fields["payload_left"]) / _PARTS.reshape(-1, *[1] * (floors.ndim - 1))
    shares = np.clip(least_level(floors, rates) - floors, 0.0, 1.0)
    return list(2 * power_to_action(shares[..., None], 1.0)[..., 0])
