"""A toy task: each UE has one battery, and sends as many bits as it can on that charge.

In a fork, this is d2d_env/tasks/battery.py.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from d2d_env import Links, Scenario
from d2d_env.game.actions import SILENT_ACTION
from d2d_env.game.fields import LINK_FIELDS, Field
from d2d_env.game.scales import LOGARITHM
from d2d_env.game.task import Task, register_task
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import consumption_w

CAPACITY_J = 2e-4


@dataclass(eq=False)
class BatteryLinks(Links):
    """The task's state after one slot. Each array is (copies, UEs).

    Attributes:
        ee: The bit/Hz that the UE has sent so far, over its battery's capacity.
        capacity_j: The energy in a full battery.
        charge_j: The energy that is left.
        earned: This slot's part of `ee`.
    """

    capacity_j: float
    charge_j: Array
    earned: Array


@register_task
class Battery(Task):
    """The game, in which a UE falls silent once its battery is empty."""

    name = "battery"
    environment = "battery_v0"
    # A field's value is the attribute of `BatteryLinks` with the same name.
    fields = (*LINK_FIELDS, Field("charge_j", per="ue", scale=LOGARITHM))
    has_deadline = True
    objectives = ("ee",)
    own_rewards: Mapping[str, str] = {"ee": "earned"}  # reward="ee" pays `BatteryLinks.earned`.

    @staticmethod
    def presets() -> dict[str, Scenario]:
        return {"battery": Scenario(task="battery", pair_min_rate=0, cellular_min_rate=0)}

    def begin(self, silent_links: Links, n_slots: int) -> BatteryLinks:
        """Return the state at the reset, in which every battery is full."""
        return BatteryLinks(
            **vars(silent_links),
            capacity_j=CAPACITY_J,
            charge_j=np.full_like(silent_links.ee, CAPACITY_J),
            earned=np.zeros_like(silent_links.ee),
        )

    def allow(self, before: BatteryLinks, actions: Array) -> Array:
        """Return the actions, (copies, all links), with silence where the battery is empty."""
        ue_of_action = self.radio.owner.ravel()
        has_charge = before.charge_j[:, ue_of_action] > 0
        return np.where(has_charge, actions, SILENT_ACTION)

    def settle(self, before: BatteryLinks, links: Links) -> BatteryLinks:
        """Return the state after one more slot, whose powers and EE are in `links`."""
        drawn_w = consumption_w(links.power_w, self.radio.pa_efficiency, self.radio.circuit_w)
        needed_j = np.where(links.power_w > 0, drawn_w * links.scenario.slot_s, 0.0)
        spent_j = np.minimum(before.charge_j, needed_j)

        sent_bit_per_hz = links.ee * spent_j
        earned = sent_bit_per_hz / before.capacity_j
        links_with_total_ee = replace(links, ee=before.ee + earned)
        return BatteryLinks(
            **vars(links_with_total_ee),
            capacity_j=before.capacity_j,
            charge_j=before.charge_j - spent_j,
            earned=earned,
        )

    def contribution(self, links: BatteryLinks, objective: str) -> Array:
        """Return what each UE adds to the network EE in this slot. The team's reward is the sum."""
        return links.earned

    def value_of_rate(self, links: BatteryLinks, objective: str) -> Array:
        """Return what one more bit/s/Hz in this slot would add to each UE's contribution."""
        return np.full_like(links.rate, links.scenario.slot_s / links.capacity_j)
