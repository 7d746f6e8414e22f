"""Sleep, and the guard of a deadline."""

import numpy as np

from d2d_env.game.fields import Fields
from d2d_env.game.guard import Guard
from d2d_env.game.scales import AMOUNT, COUNT
from d2d_env.inputs.arrays import Array

SLEEP_ACTION = -0.5  # A UE sleeps unless an action is above this: 1.7e-4 of its cap.


def wake(actions: Array, is_awake: Array) -> Array:
    """Silence, or these actions with the largest lifted clear of sleep."""
    is_largest = np.arange(actions.shape[-1]) == actions.argmax(axis=-1)[..., None]
    lifted = np.where(is_largest, np.maximum(actions, SLEEP_ACTION + 1e-3), actions)
    return np.where(is_awake[..., None], lifted, -1.0).astype(np.float32)


class DeadlineGuard(Guard):
    """It acts only in the last slots. There it wakes the UE, and aims to be done one slot early."""

    def must_send(self, seen: Fields) -> Array:
        return COUNT.decode(seen["slots_left"]) <= self.reserve_slots

    def kept_rate(self, seen: Fields) -> Array:
        payload_left = AMOUNT.decode(seen["payload_left"])
        slots_left = COUNT.decode(seen["slots_left"])
        return self.must_send(seen) * payload_left / np.maximum(slots_left - 1, 1)

    def needed_rate(self, seen: Fields) -> Array:
        """Only in the last slot is a payload surely lost."""
        return (COUNT.decode(seen["slots_left"]) <= 1) * AMOUNT.decode(seen["payload_left"])

    def met_or_silent(self, seen: Fields, actions: Array) -> Array:
        """Those that it heard may be done or asleep by now, so only the noise is counted on."""
        return super().met_or_silent(seen | {"interference_w": 0 * seen["interference_w"]}, actions)

    def __call__(self, seen: Fields, actions: Array) -> Array:
        is_awake = (actions > SLEEP_ACTION).any(axis=-1) | self.must_send(seen)
        return self.met_or_silent(seen, wake(self.topped_up(seen, actions), is_awake))
