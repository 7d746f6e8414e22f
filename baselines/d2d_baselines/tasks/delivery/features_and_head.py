"""The features and the action head of the agents' neural network in a delivery.

The features tell a UE how good a slot is, and how far behind schedule the UE is. The head lets the
UE sleep, and guards its deadline. `fields` holds an observation's values as they are encoded, so
gains and powers are logarithms.
"""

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

_USUAL_SHARE_OF_CAP = 0.03  # A UE's typical power on one channel, used to estimate its rate.
# The guard's reserve grows by this many slots for each extra slot that a lower cap requires.
_RESERVE_PER_EXTRA_SLOT = 6.0
# A *plan* splits the remaining payload into equal parts, and sends one part. These are the plans'
# numbers of parts.
_PART_COUNTS = np.array([1, 2, 4], np.float32)
_EPSILON = 1e-3  # This keeps a logarithm or a quotient finite when a UE has finished.
_LARGEST_LOG_SINR = 60  # The exponential of this stays within float32.


class DeliveryFeaturesAndHead(FeaturesAndHead):
    """The game's features and head, with a payload, a deadline and sleep."""

    own_keys = (*OWN_KEYS, "mean_gain", "payload_left", "slots_left")
    can_sleep = True

    def inputs(self, fields: Fields) -> Array:
        if self.blind:  # A blind agent sees its mean gain and no interference, in every slot.
            mean_gain = np.broadcast_to(fields["mean_gain"][..., None], fields["gain"].shape)
            fields = fields | {"gain": mean_gain, "interference_w": np.zeros_like(mean_gain)}
        return super().inputs(fields)

    def own_features(self, fields: Fields) -> list[Array]:
        features = [
            *super().own_features(fields),
            *_channel_features(fields),
            *_deadline_features(fields),
        ]
        if self.plans:
            features += _plan_features(fields)
        return features

    def is_playing(self, fields: Fields) -> Array:
        return fields["payload_left"] > 0

    def for_another_cap(self, fields: Fields, learnt_cap_w: float) -> Self:
        """Return a copy whose guard starts earlier for each UE with a cap below `learnt_cap_w`.

        Otherwise, an agent whose cap is lower than in training would wait too long to send.
        """
        cap_w = from_log_scale(fields["max_power_w"])
        n_channels = fields["gain"].shape[-1]
        mean_interference = fields["interference_w"].mean(axis=-1)
        usual_sinr_per_w = from_log_scale(fields["mean_gain"] - mean_interference)
        payload_left = AMOUNT.decode(fields["payload_left"])

        def slots_needed(power_w: Array | float) -> Array:
            rate = n_channels * np.log2(1 + usual_sinr_per_w * power_w / n_channels)
            return payload_left / (rate + _EPSILON)

        extra_slots = np.maximum(0.0, slots_needed(cap_w) - slots_needed(learnt_cap_w))
        reserve_by_ue: Any = self.reserve_slots + _RESERVE_PER_EXTRA_SLOT * extra_slots
        return replace(self, reserve_slots=reserve_by_ue)

    def finish(self, fields: Fields, actions: Array, is_awake: Array) -> Array:
        topped_up_actions = self.topped_up(fields, actions)
        sends = is_awake | self.must_send(fields)
        return self._guard.met_or_silent(fields, wake(topped_up_actions, sends))


def _channel_features(fields: Fields) -> list[Array]:
    """Return this slot's quality and the UE's usual floor, each scaled to about 1."""
    mean_gain = fields["mean_gain"][..., None]
    encoded_cap = fields["max_power_w"][..., None]
    log_gain_over_mean = NATS_PER_UNIT * (fields["gain"] - mean_gain)
    log_usual_snr_at_cap = NATS_PER_UNIT * (mean_gain + encoded_cap)
    return [log_gain_over_mean, 1 - log_usual_snr_at_cap / 4]


def _deadline_features(fields: Fields) -> list[Array]:
    """Return features of the payload and the time left, each shifted and scaled to about 1."""
    log_payload = np.log(AMOUNT.decode(fields["payload_left"][..., None]) + _EPSILON)
    log_slots = np.log(AMOUNT.decode(fields["slots_left"][..., None]) + _EPSILON)

    sinr_at_cap = np.exp(np.minimum(-log_floors(fields), _LARGEST_LOG_SINR))
    slot_rate = np.log2(1 + _USUAL_SHARE_OF_CAP * sinr_at_cap).sum(axis=-1, keepdims=True)
    log_slot_rate = np.log(slot_rate + _EPSILON)

    log_needed_pace = log_payload - log_slots
    log_slots_needed = log_payload - log_slot_rate  # If every slot were like this one.
    return [
        log_payload / 2 - 0.5,
        log_slots - 2,
        log_needed_pace / 2,
        log_slots_needed / 2,
        np.exp(log_slots) / 5 - 2,
    ]


def _plan_features(fields: Fields) -> list[Array]:
    """Return the actions that would send all, 1/2 or 1/4 of the remaining payload.

    Each action is multiplied by 2, to scale it as a feature.
    """
    # Floors and powers are shares of the cap here. The first axis runs over the plans.
    floors = np.exp(np.clip(log_floors(fields), -_LARGEST_LOG_SINR, _LARGEST_LOG_SINR))
    ue_axes = tuple(range(1, floors.ndim))
    rates = AMOUNT.decode(fields["payload_left"]) / np.expand_dims(_PART_COUNTS, ue_axes)
    powers = np.clip(least_level(floors, rates) - floors, 0.0, 1.0)

    # Each channel's power is converted on its own, as if the UE had only that channel.
    actions = power_to_action(powers[..., None], max_power_w=1.0)[..., 0]
    return list(2 * actions)
