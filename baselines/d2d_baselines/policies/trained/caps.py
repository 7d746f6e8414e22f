"""A network that learnt under one power cap acts in watts under any other.

Actions are shares of the cap, so the same action under a tenth of the cap would be a tenth of the
power. The network is therefore shown the cap that it learnt with, and its powers are converted.

In a delivery, a lower cap also starts the guard earlier.
"""

from collections.abc import Iterable

import numpy as np

from d2d_env import Scenario, action_to_power, power_to_action
from d2d_env.game.fields import Fields
from d2d_env.game.scales import ACTION, from_log_scale, to_log_scale
from d2d_env.game.task import task_named
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.radio import radio_of
from d2d_env.scenario.roles import role_slice


def only_cap_w(scenarios: Iterable[Scenario], role: str) -> float | None:
    """The cap of every UE of that role in these scenarios, if they all have the same."""
    caps_w = {
        cap_w
        for scenario in scenarios
        for cap_w in radio_of(scenario).max_power_w[role_slice(scenario, role)].tolist()
    }
    return caps_w.pop() if len(caps_w) == 1 else None


def has_another_cap(seen: Fields, learnt_cap_w: float) -> bool:
    return bool((seen["max_power_w"] != to_log_scale(np.array(learnt_cap_w))).any())


def as_under_cap(seen: Fields, learnt_cap_w: float) -> Fields:
    """The fields that differ where the same powers were sent under that cap."""
    last_w = ACTION.decode(seen["last_power_w"]) * from_log_scale(seen["max_power_w"])[..., None]
    return {
        "max_power_w": np.full_like(seen["max_power_w"], to_log_scale(np.array(learnt_cap_w))),
        "last_power_w": power_to_action(last_w, learnt_cap_w),
    }


def under_true_cap(task: str, seen: Fields, actions: Array, learnt_cap_w: float) -> Array:
    """The actions for the same watts, as far as the true cap allows."""
    powers_w = action_to_power(task_named(task).confine(actions, -1.0), learnt_cap_w)
    return power_to_action(powers_w, from_log_scale(seen["max_power_w"]))
