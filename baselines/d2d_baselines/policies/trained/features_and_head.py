"""The features that the agents' network is given, and the action head that follows it."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from d2d_baselines.policies.trained.features import (
    OWN_KEYS,
    REPORT_KEYS,
    own_features,
    plain_features,
    report_features,
)
from d2d_baselines.registry import ByTask
from d2d_env import InputError, action_to_power, power_to_action
from d2d_env.game.action_options import ActionOptions
from d2d_env.game.fields import Fields
from d2d_env.game.guard import Guard, GuardOption
from d2d_env.game.layout import Layout
from d2d_env.game.scales import ACTION
from d2d_env.game.task import task_named
from d2d_env.inputs.arrays import Array

_FEATURE_LIMIT = 6.0  # So that a dead channel does not swamp the layers.


@dataclass(frozen=True)
class FeaturesAndHead:
    """The game's, which other tasks may override. docs/training.md describes each aid.

    It is stored with the weights.
    """

    rate_margin: float
    task: str = "game"
    neighbours: int = 0
    features: bool = True
    guard: GuardOption = True
    blind: bool = False
    reserve_slots: int = 0
    plain_keys: tuple[str, ...] = ()  # The fields that reach the network as they are, last.
    # Of the way from the last powers, in watts. Learning takes whole steps.
    step_share: float = 1.0
    give_up_share: float = 1.0  # Of the feasible guard.
    plans: bool = False  # In a delivery, it is shown the powers for parts of the payload.

    own_keys: ClassVar[tuple[str, ...]] = OWN_KEYS  # The fields that `own_features` stands for.
    can_sleep: ClassVar[bool] = False  # If so, a second output says whether to be awake.

    def with_all_fields(self) -> Self:
        """For a new network: it gets each declared field, through a feature or else as it is."""
        featured = (*self.own_keys, *REPORT_KEYS)
        keys = [field.key for field in self._layout.fields if field.key not in featured]
        return replace(self, plain_keys=tuple(keys))

    @property
    def n_inputs(self) -> int:
        """For each channel."""
        fields = self._layout.split(np.zeros((1, self._layout.size), np.float32))
        if missing := [key for key in self.plain_keys if key not in fields]:
            raise InputError(
                f"The agent observes {', '.join(missing)}, which the task {self.task!r} does not "
                "declare. Use the code that it was trained with."
            )
        return self.inputs(fields).shape[-1]

    def inputs(self, fields: Fields) -> Array:
        """(..., channels, inputs). The observations may have more reports than it reads."""
        fields = {
            key: values[..., : self.neighbours] if "." in key else values
            for key, values in fields.items()
        }
        if self.features:
            features = self.own_features(fields)
            if self.neighbours:
                features += report_features(fields)
        else:
            keys = (*self.own_keys, *REPORT_KEYS) if self.neighbours else self.own_keys
            features = plain_features(fields, keys)
        limited = slice(len(features))
        features += plain_features(fields, self.plain_keys)
        inputs = np.empty((len(features), *fields["gain"].shape), np.float32)
        for row, feature in zip(inputs, features, strict=True):
            row[...] = feature
        np.clip(inputs[limited], -_FEATURE_LIMIT, _FEATURE_LIMIT, out=inputs[limited])
        return np.moveaxis(inputs, 0, -1).copy()

    def own_features(self, fields: Fields) -> list[Array]:
        return own_features(fields)

    def is_playing(self, fields: Fields) -> Array:
        """Whether the UE still has something to choose."""
        return np.ones(fields["min_rate"].shape, bool)

    def must_send(self, fields: Fields) -> Array:
        return (bool(self.guard) or not self.can_sleep) & self._guard.must_send(fields)

    def finish(self, fields: Fields, actions: Array, is_awake: Array) -> Array:
        """From the network's choice to the action that is played."""
        return self._guard.met_or_silent(fields, np.clip(self.topped_up(fields, actions), -1, 1))

    def topped_up(self, fields: Fields, actions: Array) -> Array:
        return self._guard.topped_up(fields, actions) if self.guard else actions

    def for_another_cap(self, fields: Fields, learnt_cap_w: float) -> Self:
        """For these observations, where the network counts on a cap that it does not have."""
        return self

    def damped(self, fields: Fields, actions: Array) -> Array:
        """All UEs move at once, so whole steps can overshoot."""
        if self.step_share == 1:
            return actions
        last = ACTION.decode(fields["last_power_w"].astype(np.float64))
        return power_to_action(last + self.step_share * (action_to_power(actions, 1.0) - last), 1.0)

    @property
    def has_tuned_guard(self) -> bool:
        """Whether it differs from what an environment makes of the same option."""
        usual = ActionOptions(self.guard).make_guard(task_named(self.task).guard)
        return usual is not None and usual != self._guard

    @property
    def _guard(self) -> Guard:
        guard = task_named(self.task).guard(self.rate_margin, self.reserve_slots)
        return guard.feasible(self.give_up_share) if self.guard == "feasible" else guard

    @property
    def _layout(self) -> Layout:
        """Of one channel. Nothing is decoded with it, so any noise will do."""
        return Layout(self.task, 1.0, n_channels=1, neighbours=self.neighbours)


FEATURES_AND_HEADS: ByTask[type[FeaturesAndHead]] = ByTask()
