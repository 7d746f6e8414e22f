"""The one-channel task: the paper's game, where a pair sends on just one channel in each slot."""

from d2d_env.game.task import Task, register_task
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import PRESETS
from d2d_env.tasks.one_channel.channels import only_on
from d2d_env.tasks.one_channel.guard import OneChannelGuard


@register_task
class OneChannel(Task):
    name, environment = "one-channel", "one_channel_v0"
    guard = OneChannelGuard
    objectives = ("ee",)  # WMMSE, the reference for the sum rate, chooses no channel.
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
        """Only the largest takes effect. Of equal ones, that is the first."""
        largest = wanted.max(axis=-1, keepdims=True)
        return only_on(wanted.argmax(axis=-1), largest, wanted.shape[-1], silence)

    def allow(self, before: object, actions: Array) -> Array:
        by_link = actions.reshape(len(actions), *self.radio.owner.shape)
        return self.confine_pairs(by_link, self._n_pairs, -1.0).reshape(actions.shape)
