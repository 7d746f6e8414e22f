"""The rule by which a delivery's UEs sleep, and the guard that helps them to meet the deadline."""

import numpy as np

from d2d_env.game.actions import SILENT_ACTION
from d2d_env.game.fields import Fields
from d2d_env.game.guard import Guard
from d2d_env.game.scales import AMOUNT, COUNT
from d2d_env.inputs.arrays import Array

SLEEP_ACTION = -0.5  # A UE sleeps unless one of its actions exceeds this (1.7e-4 of its cap).
_MIN_AWAKE_ACTION = SLEEP_ACTION + 1e-3


def wake(actions: Array, is_awake: Array) -> Array:
    """Return the actions, (..., channels), changed so that exactly the UEs in `is_awake` send.

    An awake UE's largest action is raised above `SLEEP_ACTION` if needed. The other UEs are silent.
    """
    channels = np.arange(actions.shape[-1])
    is_largest = channels == actions.argmax(axis=-1)[..., None]
    awake_actions = np.where(is_largest, np.maximum(actions, _MIN_AWAKE_ACTION), actions)
    return np.where(is_awake[..., None], awake_actions, SILENT_ACTION).astype(np.float32)


class DeadlineGuard(Guard):
    """The guard of a delivery, which acts only in the last slots before the deadline.

    In those slots it wakes the UE, and aims to have the payload delivered one slot early.
    """

    def must_send(self, fields: Fields) -> Array:
        """Return whether the deadline is so near that the UE may no longer sleep."""
        return COUNT.decode(fields["slots_left"]) <= self.reserve_slots

    def kept_rate(self, fields: Fields) -> Array:
        """Return the rate that finishes one slot early, or 0 while the UE may still sleep."""
        payload_left = AMOUNT.decode(fields["payload_left"])
        slots_left = COUNT.decode(fields["slots_left"])
        slots_to_use = np.maximum(slots_left - 1, 1)
        return self.must_send(fields) * payload_left / slots_to_use

    def needed_rate(self, fields: Fields) -> Array:
        """Return the remaining payload if this is the last slot, and otherwise 0."""
        is_last_slot = COUNT.decode(fields["slots_left"]) <= 1
        return is_last_slot * AMOUNT.decode(fields["payload_left"])

    def met_or_silent(self, fields: Fields, actions: Array) -> Array:
        """Silence a UE only if its rate is out of reach even without interference.

        Interference is ignored because the UEs that caused it in the previous slot may be done or
        asleep by now.
        """
        # This field is the logarithm of (interference + noise) / noise, so 0 means no interference.
        no_interference = 0 * fields["interference_w"]
        return super().met_or_silent(fields | {"interference_w": no_interference}, actions)

    def __call__(self, fields: Fields, actions: Array) -> Array:
        """Return the guarded version of the chosen actions, (..., channels)."""
        chose_to_send = (actions > SLEEP_ACTION).any(axis=-1)
        is_awake = chose_to_send | self.must_send(fields)
        topped_up = self.topped_up(fields, actions)
        return self.met_or_silent(fields, wake(topped_up, is_awake))
