"""The one-channel task: the paper's game, where a pair sends on just one channel in each slot."""

from d2d_env.game.actions import SILENT_ACTION
from d2d_env.game.task import Task, register_task
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import PRESETS
from d2d_env.tasks.one_channel.channels import only_on
from d2d_env.tasks.one_channel.guard import OneChannelGuard


@register_task
class OneChannel(Task):
    """The task in which only the largest of a pair's actions takes effect."""

    name = "one-channel"
    environment = "one_channel_v0"
    guard = OneChannelGuard
    # The objective "rate" is scored against the WMMSE solver, which cannot keep a pair on one
    # channel. So this task does not offer that objective.
    objectives = ("ee",)
    channel_rule = "a pair sends on one channel alone"
    training_reward = "scaled"
    why_no_version_1 = (
        "A step of 5 dB cannot move a pair to another channel. Use version 0, which has levels and "
        'reward="scaled" too.'
    )

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._n_pairs = scenario.n_pairs

    @staticmethod
    def presets() -> dict[str, Scenario]:
        return {"one-channel": PRESETS["paper"].replace(task="one-channel")}

    @staticmethod
    def confine(wanted: Array, silence: float) -> Array:
        """Return a UE's actions or powers, (..., channels), with all except the largest silenced.

        Among equal values, the first is kept.
        """
        channel = wanted.argmax(axis=-1)
        largest = wanted.max(axis=-1, keepdims=True)
        return only_on(channel, largest, n_channels=wanted.shape[-1], silence=silence)

    def allow(self, before: object, actions: Array) -> Array:
        """Return the actions, (copies, all links), with each pair confined to one channel."""
        link_actions = actions.reshape(len(actions), *self.radio.owner.shape)
        confined = self.confine_pairs(link_actions, self._n_pairs, SILENT_ACTION)
        return confined.reshape(actions.shape)
