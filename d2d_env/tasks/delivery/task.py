"""The delivery task: send a payload by a deadline, using minimum energy.

Payloads are in bit/s/Hz times slots, and energies in watts times slots, so their ratio is an EE.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from d2d_env.game.fields import LINK_FIELDS
from d2d_env.game.scales import AMOUNT, COUNT
from d2d_env.game.state import Columns, Observer
from d2d_env.game.task import Task, register_task
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import kernel, subroutine
from d2d_env.physics.checks import check_ee_is_rate_over_consumption
from d2d_env.physics.equations import consumption_w
from d2d_env.physics.links import Links
from d2d_env.scenario.arrays import own_gains
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import PRESETS
from d2d_env.scenario.radio import link_of_ue
from d2d_env.scenario.roles import roles_of
from d2d_env.tasks.delivery.guard import SILENT_ACTION, SLEEP_ACTION, DeadlineGuard
from d2d_env.tasks.delivery.observer import DELIVERY_FIELDS, DeliveryObserver

PAYLOAD_TOLERANCE = 1e-12  # A payload counts as delivered once at most this share remains.

# The devices do not move, but the channel fades as if they moved at 10 km/h. Pilots let each UE
# measure a slot before sending in it.
_PRESET_FIELDS = {
    "task": "delivery",
    "speed_m_per_s": 10 / 3.6,
    "slot_s": 0.01,
    "movement": "none",
    "pilots": True,
}


@dataclass(eq=False)
class DeliveryLinks(Links):
    """The state of a delivery after one slot.

    `rate` and `power_w` describe this slot, but `ee` and `qos_met` describe the whole delivery.
    Until the payload is delivered, `ee` is 0 and `qos_met` is false. The arrays below are
    (drops, UEs), except for `slots_left`.

    Attributes:
        payload: The total amount that the UE must send.
        delivered: The part of the payload that the UE has sent so far.
        energy: The energy that the UE has consumed so far.
        earned: The reward "ee". It is the EE in the slot that completes the payload, otherwise 0.
        progress: The reward "progress". It has the same total as `earned`, spread over the slots.
        slots_left: The slots until the deadline, (drops,).
    """

    payload: Array
    delivered: Array
    energy: Array
    earned: Array
    progress: Array
    slots_left: Array


@register_task
class Delivery(Task):
    """The task in which each UE has a payload and a deadline, and may sleep to save energy."""

    name = "delivery"
    environment = "delivery_v0"
    fields = (*LINK_FIELDS, *DELIVERY_FIELDS)
    has_deadline = True
    guard = DeadlineGuard
    objectives = ("ee",)
    own_rewards: Mapping[str, str] = {"ee": "earned", "progress": "progress", "rate": "rate"}
    unmet = "undelivered"
    counted_unmet = "undelivered"
    training_reward = "progress"
    why_no_version_1 = (
        "Its reward is that of one slot, and its steps of 5 dB are too slow to sleep and wake. Use "
        "version 0."
    )

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        check_ee_is_rate_over_consumption("The delivery")
        self.state_size = scenario.n_ues + 1
        self._link_of_ue = link_of_ue(scenario)
        self._ue_by_action = self.radio.owner.ravel()

    @staticmethod
    def presets() -> dict[str, Scenario]:
        return {
            "delivery": PRESETS["paper"].replace(pair_min_rate=3.0, **_PRESET_FIELDS),
            "delivery-dense": PRESETS["dense"].replace(pair_min_rate=2.0, **_PRESET_FIELDS),
        }

    @staticmethod
    def problems(scenario: Scenario) -> Iterator[tuple[str, str]]:
        """Yield (field name, error message) for each role that has a minimum rate of 0."""
        for role in roles_of(scenario):
            name = f"{role}_min_rate"
            if not np.all(getattr(scenario, name)):
                yield name, f"A payload is {name} times the slots, so raise {name} above 0."

    def cautions(self, scenario: Scenario, has_mean_gains: bool) -> Iterator[str]:
        """Yield a warning if the observed mean gain is an estimate, or may reveal the true gain."""
        if not has_mean_gains:
            yield (
                "No means are known for these gains, so each UE estimates its mean gain from "
                "what it has measured so far. Policies that use it may score less."
            )
        elif scenario.measurement_noise_db or scenario.measurement_delay_steps:
            yield (
                "A delivery's UEs observe their mean gain exactly: the measurement noise and delay "
                "do not apply to it. With little fading, it gives their true gain away."
            )

    def begin(self, silent_links: Links, n_slots: int) -> DeliveryLinks:
        """Return the state at the reset. Each UE's payload is its minimum rate times `n_slots`."""
        zeros = np.zeros_like(silent_links.ee)
        nothing_delivered = replace(
            silent_links, ee=zeros, qos_met=np.zeros_like(zeros, dtype=bool)
        )
        return DeliveryLinks(
            **vars(nothing_delivered),
            payload=zeros + self.radio.min_rate * n_slots,
            delivered=zeros,
            energy=zeros,
            earned=zeros,
            progress=zeros,
            slots_left=np.full(len(zeros), n_slots),
        )

    def allow(self, before: DeliveryLinks, actions: Array) -> Array:
        """Return the actions, with silence for each UE that sleeps or is done."""
        allowed = np.empty_like(actions)
        _silence_idle_ues(self._ue_by_action, before.qos_met, actions, allowed)
        return allowed

    def settle(self, before: DeliveryLinks, links: Links) -> DeliveryLinks:
        """Return the state after one more slot, whose rates and powers are in `links`."""
        is_last_slot = bool(before.slots_left[0] == 1)

        # The kernel updates these arrays in place.
        delivered = before.delivered.copy()
        energy = before.energy.copy()
        is_done = before.qos_met.copy()
        ee = before.ee.copy()
        progress = np.empty_like(energy)
        _account_for_slot(
            self.radio.pa_efficiency,
            self.radio.circuit_w,
            is_last_slot,
            links.rate,
            links.power_w,
            before.payload,
            delivered,
            energy,
            is_done,
            ee,
            progress,
        )

        return DeliveryLinks(
            scenario=links.scenario,
            gains=links.gains,
            powers_w=links.powers_w,
            interference_w=links.interference_w,
            rate=links.rate,
            power_w=links.power_w,
            ee=ee,
            qos_met=is_done,
            payload=before.payload,
            delivered=delivered,
            energy=energy,
            earned=ee - before.ee,
            progress=progress,
            slots_left=before.slots_left - 1,
        )

    def observers(self, columns: Columns) -> list[Observer]:
        return [DeliveryObserver(self.radio, self._link_of_ue, columns)]

    def describe(self, links: DeliveryLinks) -> list[Array]:
        """Return what a delivery adds to `state()`: each UE's payload left, and the slots left."""
        return [AMOUNT.encode(links.payload - links.delivered), COUNT.encode(links.slots_left)]

    def contribution(self, links: DeliveryLinks, objective: str) -> Array:
        return links.progress

    def value_of_rate(self, links: DeliveryLinks, objective: str) -> Array:
        """Return what one more bit/s/Hz is worth to each UE: this slot's EE / the UE's payload.

        One more bit/s/Hz delivers a share 1 / payload of the payload, and the whole payload is
        worth roughly this slot's EE.
        """
        ee_per_rate = super().value_of_rate(links, objective)
        slot_ee = links.rate * ee_per_rate
        return slot_ee / links.payload

    def shortfall(self, links: DeliveryLinks) -> Array:
        """Return 1 in the last slot for a UE that has missed its deadline, and otherwise 0."""
        is_at_deadline = links.slots_left == 0
        missed_deadline = ~links.qos_met & is_at_deadline[:, None]
        return missed_deadline.astype(float)

    @staticmethod
    def snapshot(links: DeliveryLinks) -> dict[str, Array]:
        """Return the arrays that the picture needs from this slot."""
        # Copy the own gains, since a view would keep the whole gain matrix in memory.
        own_gain = own_gains(links.gains).copy()
        return {"own_gain": own_gain, "power_w": links.power_w, "delivered": links.delivered}

    @staticmethod
    def picture() -> Callable[[Any, Any], None]:
        # The import is deferred, since it loads Matplotlib.
        from d2d_env.tasks.delivery.picture import draw_delivery

        return draw_delivery


@kernel
def _silence_idle_ues(ue_by_action: Array, is_done: Array, actions: Array, allowed: Array) -> None:
    """Copy `actions` to `allowed`, with silence for each UE that sleeps or is done."""
    n_drops, n_ues = is_done.shape
    is_awake = np.empty(n_ues, np.bool_)
    for drop in range(n_drops):
        is_awake[:] = False
        for index in range(len(ue_by_action)):
            ue = ue_by_action[index]
            is_awake[ue] |= actions[drop, index] > SLEEP_ACTION

        for index in range(len(ue_by_action)):
            ue = ue_by_action[index]
            sends = is_awake[ue] and not is_done[drop, ue]
            allowed[drop, index] = actions[drop, index] if sends else SILENT_ACTION


@kernel
def _account_for_slot(
    pa_efficiency: float,
    circuit_w: Array,
    is_last_slot: bool,
    rate: Array,
    power_w: Array,
    payload: Array,
    delivered: Array,
    energy: Array,
    is_done: Array,
    ee: Array,
    progress: Array,
) -> None:
    """Update `delivered`, `energy`, `is_done` and `ee` for one more slot, and fill `progress`."""
    for drop in range(len(rate)):
        for ue in range(len(circuit_w)):
            at = (drop, ue)
            value_before = _value_so_far(payload[at], delivered[at], energy[at])

            if power_w[at] > 0 and not is_done[at]:
                energy[at] += consumption_w(power_w[at], pa_efficiency, circuit_w[ue])
                delivered[at] += rate[at]
                if delivered[at] >= payload[at] * (1 - PAYLOAD_TOLERANCE):
                    delivered[at] = payload[at]
                    is_done[at] = True
                    ee[at] = payload[at] / energy[at]

            if is_last_slot and not is_done[at]:
                # The deadline is missed, so this slot's progress cancels all the earlier progress.
                value_after = 0.0
            else:
                value_after = _value_so_far(payload[at], delivered[at], energy[at])
            progress[at] = value_after - value_before


@subroutine
def _value_so_far(payload: float, delivered: float, energy: float) -> float:
    """Return a UE's EE so far, times the share of its payload that it has delivered."""
    if energy > 0:
        ee_so_far = delivered / energy
        return ee_so_far * delivered / payload
    return 0.0
