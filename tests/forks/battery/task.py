"""A toy task: each UE has one battery, and sends as many bits as it can on that charge.

In a fork, this is d2d_env/tasks/battery.py.
"""

from dataclasses import dataclass, replace

import numpy as np

from d2d_env import Links, Scenario
from d2d_env.game.fields import LINK_FIELDS, Field
from d2d_env.game.scales import LOGARITHM
from d2d_env.game.task import Task, register_task
from d2d_env.physics.equations import consumption_w

CAPACITY_J = 2e-4


@dataclass(eq=False)
class BatteryLinks(Links):
    """`ee` is the bits sent so far over the capacity, and `earned` this slot's part of it."""

    capacity_j: float
    charge_j: np.ndarray
    earned: np.ndarray


@register_task
class Battery(Task):
    name, environment = "battery", "battery_v0"
    fields = (*LINK_FIELDS, Field("charge_j", per="ue", scale=LOGARITHM))
    has_deadline = True
    objectives = ("ee",)
    own_rewards = {"ee": "earned"}  # noqa: RUF012

    @staticmethod
    def presets():
        return {"battery": Scenario(task="battery", pair_min_rate=0, cellular_min_rate=0)}

    def begin(self, silence, n_slots):
        full_j = np.full_like(silence.ee, CAPACITY_J)
        return BatteryLinks(
            **vars(silence), capacity_j=CAPACITY_J, charge_j=full_j, earned=silence.ee
        )

    def allow(self, before, actions):
        return np.where(before.charge_j[:, self.radio.owner.ravel()] > 0, actions, -1.0)

    def settle(self, before, links):
        drawn_w = consumption_w(links.power_w, self.radio.pa_efficiency, self.radio.circuit_w)
        spent_j = np.minimum(before.charge_j, drawn_w * links.scenario.slot_s * (links.power_w > 0))
        earned = links.ee * spent_j / before.capacity_j
        so_far = replace(links, ee=before.ee + earned)
        return replace(before, **vars(so_far), charge_j=before.charge_j - spent_j, earned=earned)

    def contribution(self, links, objective):
        return links.earned

    def value_of_rate(self, links, objective):
        return np.full_like(links.rate, links.scenario.slot_s / links.capacity_j)
