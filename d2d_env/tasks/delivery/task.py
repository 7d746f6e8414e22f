"""The delivery task: send a payload by a deadline, on the least energy.

Payloads are in bit/s/Hz times slots, and energies in watts times slots, so their ratio is an EE.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from d2d_env.game.fields import LINK_FIELDS, Field
from d2d_env.game.scales import (
    AMOUNT,
    COUNT,
    LOGARITHM,
    encode_amount,
    from_log_scale,
    to_log_scale,
)
from d2d_env.game.state import Columns, Observer
from d2d_env.game.task import Task, register_task
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import kernel, subroutine
from d2d_env.physics.checks import check_ee_is_rate_over_consumption
from d2d_env.physics.equations import consumption_w, sum_by_ue
from d2d_env.physics.links import Links
from d2d_env.scenario.arrays import own_gains
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.presets import PRESETS
from d2d_env.scenario.radio import Radio, link_of_ue
from d2d_env.scenario.roles import roles_of
from d2d_env.tasks.delivery.guard import SLEEP_ACTION, DeadlineGuard

PAYLOAD_TOLERANCE = 1e-12  # A payload counts as delivered to within this share.
# Devices stand still, in a channel that fades as at 10 km/h, and measure a slot before they send.
_PRESET_FIELDS = {
    "task": "delivery",
    "speed_m_per_s": 10 / 3.6,
    "slot_s": 0.01,
    "movement": "none",
    "pilots": True,
}


@dataclass(eq=False)
class DeliveryLinks(Links):
    """`rate` and `power_w` are this slot's. `ee` is 0 and `qos_met` false until the payload is in.

    `payload`, `delivered` and `energy` are per UE, as are this slot's rewards: `earned` is the EE
    in the slot that completes the payload, and `progress` spreads the same sum over the slots.
    """

    payload: Array
    delivered: Array
    energy: Array
    earned: Array
    progress: Array
    slots_left: Array  # Per drop.


@kernel
def _put_to_sleep(owner: Array, is_done: Array, actions: Array, allowed: Array) -> None:
    is_awake = np.empty(is_done.shape[1], np.bool_)
    for drop in range(len(actions)):
        is_awake[:] = False
        for link in range(len(owner)):
            is_awake[owner[link]] |= actions[drop, link] > SLEEP_ACTION
        for link in range(len(owner)):
            sends = is_awake[owner[link]] and not is_done[drop, owner[link]]
            allowed[drop, link] = actions[drop, link] if sends else -1.0


@subroutine
def _standing(payload: float, delivered: float, energy: float) -> float:
    """The EE so far, times the share delivered."""
    return delivered / energy * delivered / payload if energy > 0 else 0.0


@kernel
def _account(
    pa_efficiency: float,
    circuit_w: Array,
    is_last: bool,
    rate: Array,
    power_w: Array,
    payload: Array,
    delivered: Array,
    energy: Array,
    is_done: Array,
    ee: Array,
    progress: Array,
) -> None:
    """Bring the arrays from `delivered` on up to date with one more slot."""
    for drop in range(len(rate)):
        for ue in range(len(circuit_w)):
            at = (drop, ue)
            before = _standing(payload[at], delivered[at], energy[at])
            if power_w[at] > 0 and not is_done[at]:
                energy[at] += consumption_w(power_w[at], pa_efficiency, circuit_w[ue])
                delivered[at] += rate[at]
                if delivered[at] >= payload[at] * (1 - PAYLOAD_TOLERANCE):
                    delivered[at], is_done[at] = payload[at], True
                    ee[at] = payload[at] / energy[at]
            is_lost = is_last and not is_done[at]
            progress[at] = (
                0.0 if is_lost else _standing(payload[at], delivered[at], energy[at])
            ) - before


class _Progress:
    """One episode's observer. On a user's traces, the mean gain is of what a UE has measured."""

    def __init__(self, radio: Radio, link_of_ue: Array, columns: Columns) -> None:
        self._radio, self._link_of_ue, self._gain_columns = radio, link_of_ue, columns["gain"]
        self._columns = np.stack([columns[n] for n in ("mean_gain", "payload_left", "slots_left")])
        self._sum_of_measured: Array | float = 0.0
        self._last_mean_gains: Array | None = None

    def __call__(self, step: int, state: Any, rows: Array) -> None:
        radio, links, mean_gains = self._radio, state.links, state.seen.slot.mean_gains
        if mean_gains is None:
            total = np.empty_like(links.ee)
            sum_by_ue(radio.owner, from_log_scale(rows.take(self._gain_columns, 1)), total)
            self._sum_of_measured += total / np.bincount(radio.owner.ravel())
            self._encoded_means = to_log_scale(np.divide(self._sum_of_measured, step + 1))
        elif mean_gains is not self._last_mean_gains:
            own = mean_gains[:, np.arange(len(self._link_of_ue)), self._link_of_ue]
            self._encoded_means = to_log_scale(own / radio.noise_power_w)
            self._last_mean_gains = mean_gains
        left = links.payload - links.delivered
        _observe_progress(self._columns, self._encoded_means, left, links.slots_left, rows)


@kernel
def _observe_progress(
    columns: Array, encoded_means: Array, left: Array, slots_left: Array, rows: Array
) -> None:
    mean_columns, left_columns, slots_columns = columns[0], columns[1], columns[2]
    for drop in range(len(rows)):
        encoded_slots = encode_amount(float(slots_left[drop]))
        for ue in range(left.shape[1]):
            rows[drop, mean_columns[ue]] = encoded_means[drop, ue]
            rows[drop, left_columns[ue]] = encode_amount(left[drop, ue])
            rows[drop, slots_columns[ue]] = encoded_slots


@register_task
class Delivery(Task):
    name, environment = "delivery", "delivery_v0"
    fields = (
        *LINK_FIELDS,
        Field("mean_gain", "ue", LOGARITHM, over="noise", has_own_writer=True),
        Field("payload_left", "ue", AMOUNT, has_own_writer=True),
        Field("slots_left", "ue", COUNT, has_own_writer=True),
    )
    has_deadline = True
    guard = DeadlineGuard
    objectives = ("ee",)
    own_rewards: Mapping[str, str] = {"ee": "earned", "progress": "progress", "rate": "rate"}
    unmet = counted_unmet = "undelivered"
    training_reward = "progress"
    why_no_version_1 = (
        "Its reward is that of one slot, and its steps of 5 dB are too slow to sleep and wake. Use "
        "version 0."
    )

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        check_ee_is_rate_over_consumption("The delivery")
        self.state_size = scenario.n_ues + 1
        self._link_of_ue, self._owner = link_of_ue(scenario), self.radio.owner.ravel()

    @staticmethod
    def presets() -> dict[str, Scenario]:
        return {
            "delivery": PRESETS["paper"].replace(pair_min_rate=3.0, **_PRESET_FIELDS),
            "delivery-dense": PRESETS["dense"].replace(pair_min_rate=2.0, **_PRESET_FIELDS),
        }

    @staticmethod
    def problems(scenario: Scenario) -> Iterator[tuple[str, str]]:
        for role in roles_of(scenario):
            name = f"{role}_min_rate"
            if not np.all(getattr(scenario, name)):
                yield name, f"A payload is {name} times the slots, so raise {name} above 0."

    def cautions(self, scenario: Scenario, has_mean_gains: bool) -> Iterator[str]:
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

    def begin(self, silence: Links, n_slots: int) -> DeliveryLinks:
        zeros = np.zeros_like(silence.ee)
        return DeliveryLinks(
            **vars(replace(silence, ee=zeros, qos_met=zeros > 0)),
            payload=zeros + self.radio.min_rate * n_slots,
            delivered=zeros,
            energy=zeros,
            earned=zeros,
            progress=zeros,
            slots_left=np.full(len(zeros), n_slots),
        )

    def allow(self, before: DeliveryLinks, actions: Array) -> Array:
        allowed = np.empty_like(actions)
        _put_to_sleep(self._owner, before.qos_met, actions, allowed)
        return allowed

    def settle(self, before: DeliveryLinks, links: Links) -> DeliveryLinks:
        delivered, energy = before.delivered.copy(), before.energy.copy()
        is_done, ee, progress = before.qos_met.copy(), before.ee.copy(), np.empty_like(energy)
        _account(
            self.radio.pa_efficiency,
            self.radio.circuit_w,
            bool(before.slots_left[0] == 1),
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
        return [_Progress(self.radio, self._link_of_ue, columns)]

    def describe(self, links: DeliveryLinks) -> list[Array]:
        return [AMOUNT.encode(links.payload - links.delivered), COUNT.encode(links.slots_left)]

    def contribution(self, links: DeliveryLinks, objective: str) -> Array:
        return links.progress

    def value_of_rate(self, links: DeliveryLinks, objective: str) -> Array:
        """A bit is 1 / payload of the delivery, and one that is lost costs about this slot's EE."""
        return links.rate * super().value_of_rate(links, objective) / links.payload

    def shortfall(self, links: DeliveryLinks) -> Array:
        """1 in the last slot for a UE that has missed its deadline."""
        return (~links.qos_met & (links.slots_left == 0)[:, None]).astype(float)

    @staticmethod
    def snapshot(links: DeliveryLinks) -> dict[str, Array]:
        own_gain = own_gains(links.gains).copy()
        return {"own_gain": own_gain, "power_w": links.power_w, "delivered": links.delivered}

    @staticmethod
    def picture() -> Callable[[Any, Any], None]:
        from d2d_env.tasks.delivery.picture import draw_delivery  # It loads Matplotlib.

        return draw_delivery
