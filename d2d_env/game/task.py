"""`Task`: what is observed and earned, and how an episode ends. This one is the paper's game."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from d2d_env.errors import InputError, suggest
from d2d_env.game.fields import LINK_FIELDS, REPORT_FIELDS, Field
from d2d_env.game.guard import Guard
from d2d_env.game.scaled_reward import ScaledReward
from d2d_env.game.state import Columns, Observer
from d2d_env.inputs.arrays import Array
from d2d_env.physics.equations import consumption_w
from d2d_env.physics.links import Links
from d2d_env.scenario.fields import CHECKS_BY_TASK, Scenario
from d2d_env.scenario.presets import add_preset
from d2d_env.scenario.radio import radio_of


class Task:
    """Each slot stands alone, and pays each UE its EE. The tasks in d2d_env/tasks/ override this.

    A task keeps its state in the `Links` that it returns, so a step changes nothing in place.
    Each array there has the copies first.
    """

    name = "game"  # As a scenario's `task` gives it.
    environment = "d2d_v0"  # With its version, as PettingZoo's metadata and stored files give it.
    fields: tuple[Field, ...] = LINK_FIELDS
    has_deadline = False  # If so, the last step terminates the episode and does not truncate it.
    guard: type[Guard] = Guard  # For the option `guard`, and the agents.
    objectives: tuple[str, ...] = ("ee", "rate")
    # The rewards that are a UE's own: the attribute of `Links` that holds each, or its class.
    own_rewards: Mapping[str, str | type] = {"ee": "ee", "rate": "rate", "scaled": ScaledReward}
    # The words for a UE whose `qos_met` is false: alone, and after a count.
    unmet, counted_unmet = "outage", "in outage"
    channel_rule = ""  # What `confine` enforces, in words for a message.
    training_reward = "ee"  # The default of what exists only for training, if it has no version 1.
    why_no_version_1 = "It is made for slots that stand alone. Use version 0."  # Of other tasks.

    def __init__(self, scenario: Scenario) -> None:
        self.radio = radio_of(scenario)
        self.state_size = 0  # How many numbers `describe` gives for each copy.

    @staticmethod
    def presets() -> dict[str, Scenario]:
        """Named scenarios that come with the task."""
        return {}

    @staticmethod
    def problems(scenario: Scenario) -> Iterator[tuple[str, str]]:
        """Each field of the scenario that does not suit the task, with the error's message."""
        return iter(())

    @staticmethod
    def confine(wanted: Array, silence: float) -> Array:
        """A UE's actions or powers, (..., channels), with `silence` where it may not send them."""
        return wanted

    @classmethod
    def confine_pairs(cls, wanted: Array, n_pairs: int, silence: float) -> Array:
        """The same for whole drops, (..., K, links). A cellular UE has one channel anyway."""
        confined = wanted.copy()
        of_pairs = confined[..., :n_pairs].swapaxes(-1, -2)
        of_pairs[...] = cls.confine(of_pairs, silence)
        return confined

    def cautions(self, scenario: Scenario, has_mean_gains: bool) -> Iterator[str]:
        """Warnings for a user. Recorded gains may come without their means."""
        return iter(())

    def begin(self, silence: Links, n_slots: int) -> Links:
        """Where the task stands at the reset."""
        return silence

    def allow(self, before: Any, actions: Array) -> Array:
        """The actions that take effect, (copies, all links). `radio.owner` has their UEs."""
        return actions

    def settle(self, before: Any, links: Links) -> Links:
        """From what a slot's powers achieved to where the task stands."""
        return links

    def observers(self, columns: Columns) -> list[Observer]:
        """For one episode: what writes the task's fields that have a writer of their own."""
        return []

    def describe(self, links: Any) -> list[Array]:
        """What the task adds to `state()`."""
        return []

    def contribution(self, links: Any, objective: str) -> Array:
        """What each UE adds to the objective in this slot. The team's reward is their sum."""
        return links.rate if objective == "rate" else links.ee

    def value_of_rate(self, links: Any, objective: str) -> Array:
        """What one more bit/s/Hz in this slot would add to that. It prices the harm to a UE."""
        if objective == "rate":
            return np.ones_like(links.rate)
        return 1 / consumption_w(links.power_w, self.radio.pa_efficiency, self.radio.circuit_w)

    def shortfall(self, links: Any) -> Array:
        """The share of its minimum rate that each UE misses: 0 when met, 1 when silent."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(links.qos_met, 0.0, 1.0 - links.rate / self.radio.min_rate)

    @staticmethod
    def snapshot(links: Any) -> dict[str, Array]:
        """What the task's picture keeps of each past slot."""
        return {}

    @staticmethod
    def picture() -> Callable[[Any, Any], None] | None:
        """A function that draws a `Frame` on a figure, or None for the network and its powers."""
        return None


TASKS: dict[str, type[Task]] = {}
SomeTask = TypeVar("SomeTask", bound=type[Task])


def register_task(task: SomeTask) -> SomeTask:
    """A class decorator, after which scenarios can name the task, and its presets exist."""
    if task.name in TASKS or task.environment in [known.environment for known in TASKS.values()]:
        raise InputError(f"Give the task {task.__name__} a name and an environment of its own.")
    if task.name != task.name.strip().lower():
        raise InputError(f"Scenarios give a task's name in lower case. Rename {task.name!r}.")
    keys = [field.key for field in (*REPORT_FIELDS, *task.fields)]
    if len(set(keys)) < len(keys) or not set(LINK_FIELDS) <= set(task.fields):
        raise InputError(
            f"The fields of {task.__name__} must include LINK_FIELDS, and name nothing twice."
        )
    TASKS[task.name], CHECKS_BY_TASK[task.name] = task, task.problems
    for name, scenario in task.presets().items():
        add_preset(name, scenario)
    return task


def task_named(name: str) -> type[Task]:
    if name not in TASKS:  # As on a worker that has not imported it.
        raise InputError(f"The task {name!r} is not registered here. {suggest(name, TASKS)}")
    return TASKS[name]


def task_of(scenario: Scenario) -> type[Task]:
    return task_named(scenario.task)


register_task(Task)
