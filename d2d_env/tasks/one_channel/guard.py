"""The guard of a pair that sends on one channel: the game's, applied to that channel alone."""

import numpy as np

from d2d_env.game.fields import Fields
from d2d_env.game.guard import Guard, log_floors
from d2d_env.inputs.arrays import Array
from d2d_env.tasks.one_channel.channels import only_on, value_on

_SILENCE = -1.0


class OneChannelGuard(Guard):
    """It tops up the channel that the pair chose, or its best one if the pair chose silence."""

    def topped_up(self, seen: Fields, actions: Array) -> Array:
        channel, seen_there, action = _choice(seen, actions)
        return only_on(channel, super().topped_up(seen_there, action), actions.shape[-1], _SILENCE)

    def met_or_silent(self, seen: Fields, actions: Array) -> Array:
        """A pair that would give up on the channel that it chose first tries its best one."""
        if self.give_up_share is None:
            return actions
        as_chosen = self._met_or_silent_there(seen, actions)
        on_the_best = self.topped_up(seen, np.full_like(actions, _SILENCE))
        sends = as_chosen.max(axis=-1, keepdims=True) > _SILENCE
        return np.where(sends, as_chosen, self._met_or_silent_there(seen, on_the_best))

    def _met_or_silent_there(self, seen: Fields, actions: Array) -> Array:
        channel, seen_there, action = _choice(seen, actions)
        kept = super().met_or_silent(seen_there, action)
        return only_on(channel, kept, actions.shape[-1], _SILENCE)


def _choice(seen: Fields, actions: Array) -> tuple[Array, Fields, Array]:
    """Each UE's channel, what it saw there, and its action there."""
    sends = actions.max(axis=-1) > _SILENCE
    channel = np.where(sends, actions.argmax(axis=-1), log_floors(seen).argmin(axis=-1))
    there = {key: value_on(channel, seen[key]) for key in ("gain", "interference_w")}
    return channel, seen | there, value_on(channel, actions)
