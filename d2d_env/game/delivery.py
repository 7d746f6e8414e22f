"""The delivery task: send a payload by a deadline, on the least energy.

Payloads are in bit/s/Hz times slots, and energies in watts times slots, so their ratio is an EE.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from d2d_env.game.observations import BOUND, Layout, from_log_scale, to_log_scale
from d2d_env.game.state import Observer
from d2d_env.game.task import Task
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import kernel, subroutine
from d2d_env.jit.vector_math import log1p
from d2d_env.physics.equations import consumption_w, sum_by_ue
from d2d_env.physics.links import Links
from d2d_env.scenario.arrays import own_gains
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import Radio, link_of_ue

SLEEP_ACTION = -0.5  # A UE sleeps unless an action is above this: 1.7e-4 of its cap.
MEAN_GAIN, PAYLOAD_LEFT, SLOTS_LEFT = range(3)
_ROUNDING = 1e-12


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


class Sent(NamedTuple):
    """What a picture keeps of a past slot."""

    own_gain: Array
    power_w: Array
    delivered: Array

    @classmethod
    def of(cls, links: DeliveryLinks) -> "Sent":
        return cls(own_gains(links.gains).copy(), links.power_w, links.delivered)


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
                if delivered[at] >= payload[at] * (1 - _ROUNDING):
                    delivered[at], is_done[at] = payload[at], True
                    ee[at] = payload[at] / energy[at]
            is_lost = is_last and not is_done[at]
            progress[at] = (
                0.0 if is_lost else _standing(payload[at], delivered[at], energy[at])
            ) - before


class _Progress:
    """One episode's observer. On a user's traces, the mean gain is of what a UE has measured."""

    def __init__(self, radio: Radio, link_of_ue: Array, layout: Layout, history: list) -> None:
        self._history = history
        self._radio, self._layout, self._link_of_ue = radio, layout, link_of_ue
        self._columns = layout.task_columns + np.arange(3)[:, None]
        self._gains_measured: Any = 0.0
        self._known: Array | None = None

    def __call__(self, step: int, state: Any, rows: Array) -> None:
        radio, links, mean_gains = self._radio, state.links, state.seen.slot.mean_gains
        if step:
            self._history.append(Sent.of(links))
        if mean_gains is None:
            total = np.empty_like(links.ee)
            sum_by_ue(radio.owner, from_log_scale(rows.take(self._layout.gain_columns, 1)), total)
            self._gains_measured += total / np.bincount(radio.owner.ravel())
            self._mean_levels = to_log_scale(self._gains_measured / (step + 1))
        elif mean_gains is not self._known:
            own = mean_gains[:, np.arange(len(self._link_of_ue)), self._link_of_ue]
            self._known, self._mean_levels = mean_gains, to_log_scale(own / radio.noise_power_w)
        left = links.payload - links.delivered
        _observe_progress(self._columns, self._mean_levels, left, links.slots_left, rows)


@kernel
def _observe_progress(
    columns: Array, mean_levels: Array, left: Array, slots_left: Array, rows: Array
) -> None:
    for drop in range(len(rows)):
        for ue in range(left.shape[1]):
            rows[drop, columns[MEAN_GAIN, ue]] = mean_levels[drop, ue]
            rows[drop, columns[PAYLOAD_LEFT, ue]] = min(log1p(left[drop, ue]) / 2, BOUND)
            rows[drop, columns[SLOTS_LEFT, ue]] = min(log1p(float(slots_left[drop])) / 2, BOUND)


class Delivery(Task):
    name = "delivery_v0"
    has_deadline = True
    objectives = ("ee",)
    own_rewards: Mapping[str, str] = {"ee": "earned", "progress": "progress", "rate": "rate"}

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.state_size = scenario.n_ues + 1
        self._link_of_ue, self._owner = link_of_ue(scenario), self.radio.owner.ravel()

    def begin(self, silence: Links, n_slots: int) -> DeliveryLinks:
        none = np.zeros_like(silence.ee)
        fields: dict[str, Any] = vars(silence) | dict.fromkeys(
            ("ee", "delivered", "energy", "earned", "progress"), none
        )
        fields |= {"qos_met": none > 0, "payload": none + self.radio.min_rate * n_slots}
        return DeliveryLinks(**fields, slots_left=np.full(len(none), n_slots))

    def allow(self, before: DeliveryLinks, actions: Array) -> Array:
        allowed = np.empty_like(actions)
        _put_to_sleep(self._owner, before.qos_met, actions, allowed)
        return allowed

    def settle(self, before: DeliveryLinks, links: Links) -> DeliveryLinks:
        delivered, energy = before.delivered.copy(), before.energy.copy()
        is_done, ee, progress = before.qos_met.copy(), before.ee.copy(), np.empty_like(energy)
        rules = (self.radio.pa_efficiency, self.radio.circuit_w, bool(before.slots_left[0] == 1))
        _account(
            *rules,
            links.rate,
            links.power_w,
            before.payload,
            delivered,
            energy,
            is_done,
            ee,
            progress,
        )
        slot = (
            links.scenario,
            links.gains,
            links.powers_w,
            links.interference_w,
            links.rate,
            links.power_w,
        )
        rewards = (ee - before.ee, progress)
        return DeliveryLinks(
            *slot, ee, is_done, before.payload, delivered, energy, *rewards, before.slots_left - 1
        )

    def observers(self, layout: Layout) -> list[Observer]:
        self.history = []
        return [_Progress(self.radio, self._link_of_ue, layout, self.history)]

    def describe(self, links: DeliveryLinks) -> list[Array]:
        counts = (links.payload - links.delivered, links.slots_left)
        return [np.minimum(np.log1p(count) / 2, BOUND) for count in counts]

    def worth(self, links: DeliveryLinks, objective: str) -> tuple[Array, Array]:
        """A bit that is lost must be sent again, at about this slot's EE."""
        per_rate = super().worth(links, objective)[1]
        return links.progress, links.rate * per_rate / links.payload

    def shortfall(self, links: DeliveryLinks) -> Array:
        """1 in the last slot for a UE that has missed its deadline."""
        return (~links.qos_met & (links.slots_left == 0)[:, None]).astype(float)


TASKS: dict[str, type[Task]] = {"game": Task, "delivery": Delivery}
