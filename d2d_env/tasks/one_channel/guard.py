"""The guard of a pair that sends on one channel: the game's guard, applied to that channel."""

import numpy as np

from d2d_env.game.actions import SILENT_ACTION
from d2d_env.game.fields import Fields
from d2d_env.game.guard import Guard, log_floors
from d2d_env.inputs.arrays import Array
from d2d_env.tasks.one_channel.channels import only_on, value_on


class OneChannelGuard(Guard):
    """A guard that keeps each UE on one channel. Its actions are (..., channels)."""

    def topped_up(self, fields: Fields, actions: Array) -> Array:
        """Top up the channel that the UE chose, or its best channel if it chose silence."""
        channel = _chosen_channel(fields, actions)
        action = super().topped_up(_fields_on_channel(channel, fields), value_on(channel, actions))
        return only_on(channel, action, n_channels=actions.shape[-1], silence=SILENT_ACTION)

    def met_or_silent(self, fields: Fields, actions: Array) -> Array:
        """If a UE cannot reach its rate, try its best channel. If that fails, silence the UE."""
        if self.give_up_share is None:
            return actions
        chosen_channel_actions = self._met_or_silent_on_one_channel(fields, actions)

        # Topping up from silence moves a UE to its best channel.
        moved_actions = self.topped_up(fields, np.full_like(actions, SILENT_ACTION))
        best_channel_actions = self._met_or_silent_on_one_channel(fields, moved_actions)

        keeps_channel = chosen_channel_actions.max(axis=-1, keepdims=True) > SILENT_ACTION
        return np.where(keeps_channel, chosen_channel_actions, best_channel_actions)

    def _met_or_silent_on_one_channel(self, fields: Fields, actions: Array) -> Array:
        """Apply the game's `met_or_silent` to the channel that the actions choose."""
        channel = _chosen_channel(fields, actions)
        action = super().met_or_silent(
            _fields_on_channel(channel, fields), value_on(channel, actions)
        )
        return only_on(channel, action, n_channels=actions.shape[-1], silence=SILENT_ACTION)


def _chosen_channel(fields: Fields, actions: Array) -> Array:
    """Return the channel of each UE's largest action. A silent UE gets its best channel."""
    sends = actions.max(axis=-1) > SILENT_ACTION
    best_channel = log_floors(fields).argmin(axis=-1)
    return np.where(sends, actions.argmax(axis=-1), best_channel)


def _fields_on_channel(channel: Array, fields: Fields) -> Fields:
    """Return the observed fields, with the gain and interference of only this channel."""
    return fields | {
        "gain": value_on(channel, fields["gain"]),
        "interference_w": value_on(channel, fields["interference_w"]),
    }
