"""`Task`: what is observed and earned, and how an episode ends. This one is the paper's game."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_env.game.observations import Layout
from d2d_env.game.state import Observer
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import consumption_w
from d2d_env.physics.links import Links
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import radio_of


class Task:
    """Each slot stands alone, and pays each UE its EE. Other tasks override these methods.

    A task keeps its state in the `Links` that it returns, so a step changes nothing in place.
    """

    name = "d2d_v0"
    has_deadline = False  # If so, the last step terminates the episode and does not truncate it.
    objectives: tuple[str, ...] = ("ee", "rate")
    # The rewards that are a UE's own, and the attribute of `Links` that holds each.
    own_rewards: Mapping[str, str] = {"ee": "ee", "rate": "rate"}

    def __init__(self, scenario: Scenario) -> None:
        self.radio = radio_of(scenario)
        self.history: list[Any] = []  # The episode's past slots, if its picture shows them.
        self.state_size = 0  # Of `describe`.

    def begin(self, silence: Links, n_slots: int) -> Links:
        return silence

    def allow(self, before: Any, actions: Array) -> Array:
        """The actions that take effect."""
        return actions

    def settle(self, before: Any, links: Links) -> Links:
        """From what a slot's powers achieved to where the task stands."""
        return links

    def observers(self, layout: Layout) -> list[Observer]:
        return []

    def describe(self, links: Any) -> list[Array]:
        """What the task adds to `state()`."""
        return []

    def worth(self, links: Any, objective: str) -> tuple[Array, Array]:
        """What each UE adds to the objective in this slot, and what a bit/s/Hz of its rate does."""
        if objective == "rate":
            return links.rate, np.ones_like(links.rate)
        return links.ee, 1 / consumption_w(
            links.power_w, self.radio.pa_efficiency, self.radio.circuit_w
        )

    def shortfall(self, links: Any) -> Array:
        """The share of its minimum rate that each UE misses: 0 when met, 1 when silent."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(links.qos_met, 0.0, 1.0 - links.rate / self.radio.min_rate)
