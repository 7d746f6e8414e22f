"""`FeaturesAndHead`: the processing before and after the PPO agents' neural network.

The *features* turn an observation into the network's inputs. The *head* turns the network's outputs
into the action that is played. docs/training.md describes how each part helps learning.
"""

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

_FEATURE_LIMIT = 6.0  # Features are clipped, so that a dead channel does not swamp the layers.


@dataclass(frozen=True)
class FeaturesAndHead:
    """The features and head for the game, which other tasks may subclass.

    The attributes are stored with the network's weights.

    Attributes:
        rate_margin: The share by which the guard aims above the minimum rate.
        task: The name of the task whose observations the network reads.
        neighbours: How many neighbours' reports the network reads on each channel.
        features: If False, the network gets the fields unscaled, in place of their features.
        guard: The guard applied to the actions: True, False or "feasible".
        blind: In a delivery, whether the network sees only the mean gain, and not each slot's gain.
        reserve_slots: How many slots before a deadline the guard starts to send.
        plain_keys: The fields that have no feature. They are appended to the inputs, unscaled.
        step_share: The fraction of the way that a UE moves from its last powers to the chosen
            powers, in watts. Training ignores this setting, and always takes whole steps.
        give_up_share: The feasible guard silences a UE that needs over this share of its cap.
        plans: In a delivery, whether the network sees the powers that would send all, half or a
            quarter of the payload in this slot.
    """

    rate_margin: float
    task: str = "game"
    neighbours: int = 0
    features: bool = True
    guard: GuardOption = True
    blind: bool = False
    reserve_slots: int = 0
    plain_keys: tuple[str, ...] = ()
    step_share: float = 1.0
    give_up_share: float = 1.0
    plans: bool = False

    own_keys: ClassVar[tuple[str, ...]] = OWN_KEYS  # The fields that `own_features` reads.
    can_sleep: ClassVar[bool] = False  # If True, a second output says whether to be awake.

    @property
    def n_outputs(self) -> int:
        """The network's outputs for each channel: the power, and perhaps whether to be awake."""
        return 2 if self.can_sleep else 1

    # The features.

    def with_all_fields(self) -> Self:
        """Return a copy whose `plain_keys` lists every field with no feature, for a new network."""
        keys_with_features = (*self.own_keys, *REPORT_KEYS)
        all_keys = [field.key for field in self._one_channel_layout.fields]
        plain_keys = tuple(key for key in all_keys if key not in keys_with_features)
        return replace(self, plain_keys=plain_keys)

    @property
    def n_inputs(self) -> int:
        """The number of the network's inputs for each channel."""
        layout = self._one_channel_layout
        blank_fields = layout.split(np.zeros((1, layout.size), np.float32))
        missing_keys = [key for key in self.plain_keys if key not in blank_fields]
        if missing_keys:
            raise InputError(
                f"The agent observes {', '.join(missing_keys)}, which the task {self.task!r} does "
                "not declare. Use the code that it was trained with."
            )
        return self.inputs(blank_fields).shape[-1]

    @property
    def _one_channel_layout(self) -> Layout:
        # Nothing is decoded with this layout, so any noise power will do.
        return Layout(self.task, noise_power_w=1.0, n_channels=1, neighbours=self.neighbours)

    def inputs(self, fields: Fields) -> Array:
        """Return the network's inputs, (..., channels, inputs)."""
        fields = self._without_surplus_reports(fields)
        clipped_features = self._main_features(fields)
        features = clipped_features + plain_features(fields, self.plain_keys)

        inputs = np.empty((len(features), *fields["gain"].shape), np.float32)
        for row, feature in zip(inputs, features, strict=True):
            row[...] = feature
        clipped_rows = inputs[: len(clipped_features)]
        np.clip(clipped_rows, -_FEATURE_LIMIT, _FEATURE_LIMIT, out=clipped_rows)
        return np.moveaxis(inputs, 0, -1).copy()

    def _without_surplus_reports(self, fields: Fields) -> Fields:
        """Return the fields with only as many neighbours' reports as the network reads."""
        # Only a report has a dot in its key, as in "victims.gain".
        return {
            key: values[..., : self.neighbours] if "." in key else values
            for key, values in fields.items()
        }

    def _main_features(self, fields: Fields) -> list[Array]:
        """Return the inputs that come from the UE's own link and from any reports."""
        if not self.features:
            keys = (*self.own_keys, *REPORT_KEYS) if self.neighbours else self.own_keys
            return plain_features(fields, keys)
        if self.neighbours:
            return self.own_features(fields) + report_features(fields)
        return self.own_features(fields)

    def own_features(self, fields: Fields) -> list[Array]:
        """Return the features of the UE's own link. A task's subclass may add more."""
        return own_features(fields)

    # The head.

    def is_playing(self, fields: Fields) -> Array:
        """Return whether each UE still has something to choose."""
        return np.ones(fields["min_rate"].shape, bool)

    def must_send(self, fields: Fields) -> Array:
        """Return whether each UE has to be awake in this slot, whatever the network chooses."""
        # If the network can choose to sleep, only a guard overrides that choice.
        may_be_forced_awake = bool(self.guard) or not self.can_sleep
        return may_be_forced_awake & self._guard.must_send(fields)

    def damped(self, fields: Fields, actions: Array) -> Array:
        """Return the actions that move `step_share` of the way from the last powers to `actions`.

        All UEs move at once, so whole steps can overshoot.
        """
        if self.step_share == 1:
            return actions
        last_shares = ACTION.decode(fields["last_power_w"].astype(np.float64))
        chosen_shares = action_to_power(actions, max_power_w=1.0)
        damped_shares = last_shares + self.step_share * (chosen_shares - last_shares)
        return power_to_action(damped_shares, max_power_w=1.0)

    def finish(self, fields: Fields, actions: Array, is_awake: Array) -> Array:
        """Apply the guard to the network's actions, and return the actions to be played."""
        topped_up = np.clip(self.topped_up(fields, actions), -1, 1)
        return self._guard.met_or_silent(fields, topped_up)

    def topped_up(self, fields: Fields, actions: Array) -> Array:
        """Return the actions. With a guard, raise those that would miss the minimum rate."""
        return self._guard.topped_up(fields, actions) if self.guard else actions

    def for_another_cap(self, fields: Fields, learnt_cap_w: float) -> Self:
        """Return the head to use if the cap differs from training's. The game needs no change."""
        return self

    @property
    def has_tuned_guard(self) -> bool:
        """Whether this guard differs from the one that an environment makes for `self.guard`."""
        usual_guard = ActionOptions(self.guard).make_guard(task_named(self.task).guard)
        return usual_guard is not None and usual_guard != self._guard

    @property
    def _guard(self) -> Guard:
        guard = task_named(self.task).guard(self.rate_margin, self.reserve_slots)
        return guard.feasible(self.give_up_share) if self.guard == "feasible" else guard


FEATURES_AND_HEADS: ByTask[type[FeaturesAndHead]] = ByTask()  # The class that each task uses.
