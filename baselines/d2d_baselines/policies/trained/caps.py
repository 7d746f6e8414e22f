"""Conversions that let an agent trained under one power cap send the same watts under another.

Actions are shares of the cap, so the same action under a tenth of the cap would be a tenth of the
power. The neural network is therefore shown the *learnt cap*, which it had in training. Its actions
are then converted to shares of the *true cap*, which the UE has now.

In the delivery task, a lower cap also makes the guard start sending earlier.
"""

from collections.abc import Iterable

import numpy as np

from d2d_env import Scenario, action_to_power, power_to_action
from d2d_env.game.actions import SILENT_ACTION
from d2d_env.game.fields import Fields
from d2d_env.game.scales import ACTION, from_log_scale, to_log_scale
from d2d_env.game.task import task_named
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.radio import radio_of
from d2d_env.scenario.roles import role_slice


def common_cap_w(scenarios: Iterable[Scenario], role: str) -> float | None:
    """Return the cap that all UEs of the role share in these scenarios, or None if caps differ."""
    caps_w: set[float] = set()
    for scenario in scenarios:
        role_caps_w = radio_of(scenario).max_power_w[role_slice(scenario, role)]
        caps_w.update(role_caps_w.tolist())
    return caps_w.pop() if len(caps_w) == 1 else None


def has_another_cap(fields: Fields, learnt_cap_w: float) -> bool:
    """Return whether any UE observes a cap other than the one that the network learnt with."""
    encoded_learnt_cap = to_log_scale(np.array(learnt_cap_w))
    return bool((fields["max_power_w"] != encoded_learnt_cap).any())


def fields_under_learnt_cap(fields: Fields, learnt_cap_w: float) -> Fields:
    """Return the cap and the last powers as a UE would observe them under the learnt cap."""
    true_cap_w = from_log_scale(fields["max_power_w"])
    last_power_w = ACTION.decode(fields["last_power_w"]) * true_cap_w[..., None]
    encoded_learnt_cap = to_log_scale(np.array(learnt_cap_w))
    return {
        "max_power_w": np.full_like(fields["max_power_w"], encoded_learnt_cap),
        "last_power_w": power_to_action(last_power_w, learnt_cap_w),
    }


def actions_under_true_cap(task: str, fields: Fields, actions: Array, learnt_cap_w: float) -> Array:
    """Return the actions that send the same watts under the true cap, as far as that cap allows."""
    allowed_actions = task_named(task).confine(actions, SILENT_ACTION)
    powers_w = action_to_power(allowed_actions, learnt_cap_w)
    true_cap_w = from_log_scale(fields["max_power_w"])
    return power_to_action(powers_w, true_cap_w)
