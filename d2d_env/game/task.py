"""The base class of tasks, which is also the paper's game, and the registry of all tasks.

A task says what the UEs observe and earn, and how an episode ends.
"""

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
    """The paper's game, in which each slot stands alone and pays each UE its EE.

    The other tasks, in d2d_env/tasks/, are subclasses. A task keeps its state in the `Links` that
    it returns, so a step changes nothing in place. Each array there has the copies first.

    Attributes:
        name: The value of a scenario's `task` that chooses this task.
        environment: The name with its version, as PettingZoo's metadata and stored files give it.
        fields: What each UE observes.
        has_deadline: Whether the last step terminates the episode, and does not truncate it.
        guard: The guard that the option `guard` and the agents use.
        objectives: What the rewards "team" and "difference" can count.
        own_rewards: The rewards that a UE earns for itself. Each name leads to the attribute of
            `Links` that holds the reward, or to a class that computes it.
        unmet: The word for a UE whose `qos_met` is false.
        counted_unmet: The words for such UEs after a count, as in "3 in outage".
        channel_rule: The rule that `confine` enforces, in words for a message.
        training_reward: The default reward for training, in a task that has no version 1.
        why_no_version_1: The advice with which any task but the game refuses version 1.
        state_size: How many numbers `describe` gives for each copy.
    """

    name = "game"
    environment = "d2d_v0"
    fields: tuple[Field, ...] = LINK_FIELDS
    has_deadline = False
    guard: type[Guard] = Guard
    objectives: tuple[str, ...] = ("ee", "rate")
    own_rewards: Mapping[str, str | type] = {"ee": "ee", "rate": "rate", "scaled": ScaledReward}
    unmet = "outage"
    counted_unmet = "in outage"
    channel_rule = ""
    training_reward = "ee"
    why_no_version_1 = "It is made for slots that stand alone. Use version 0."

    def __init__(self, scenario: Scenario) -> None:
        self.radio = radio_of(scenario)
        self.state_size = 0

    @staticmethod
    def presets() -> dict[str, Scenario]:
        """Return the named scenarios that come with the task."""
        return {}

    @staticmethod
    def problems(scenario: Scenario) -> Iterator[tuple[str, str]]:
        """Yield the name of each field that does not suit the task, with an error message."""
        return iter(())

    def cautions(self, scenario: Scenario, has_mean_gains: bool) -> Iterator[str]:
        """Yield warnings for the user. Only recorded gains can lack their means."""
        return iter(())

    @staticmethod
    def confine(wanted: Array, silence: float) -> Array:
        """Return a UE's actions or powers (..., channels), with `silence` where it may not send."""
        return wanted

    @classmethod
    def confine_pairs(cls, wanted: Array, n_pairs: int, silence: float) -> Array:
        """Return whole drops' actions or powers (..., K, links), with each pair confined.

        A cellular UE needs no confining, since it has only one channel.
        """
        confined = wanted.copy()
        by_pair = confined[..., :n_pairs].swapaxes(-1, -2)  # A view, (..., pairs, K).
        by_pair[...] = cls.confine(by_pair, silence)
        return confined

    def begin(self, silence: Links, n_slots: int) -> Links:
        """Return the task's state at a reset, given the links while no UE sends."""
        return silence

    def allow(self, before: Any, actions: Array) -> Array:
        """Return the actions that take effect, given the task's state before the slot.

        Actions are (copies, all links), and `radio.owner` gives each link's UE.
        """
        return actions

    def settle(self, before: Any, links: Links) -> Links:
        """Return the task's next state, from the last one and what the slot's powers achieved."""
        return links

    def observers(self, columns: Columns) -> list[Observer]:
        """Return one episode's observers, which write the task's fields with `has_own_writer`."""
        return []

    def describe(self, links: Any) -> list[Array]:
        """Return the arrays that the task adds to the environment's `state()`."""
        return []

    def contribution(self, links: Any, objective: str) -> Array:
        """Return what each UE adds to the objective in this slot. The team's reward is the sum."""
        return links.rate if objective == "rate" else links.ee

    def value_of_rate(self, links: Any, objective: str) -> Array:
        """Return what one more bit/s/Hz in this slot would add to each UE's contribution.

        The difference reward uses this value to price the rate that a UE loses to interference.
        """
        if objective == "rate":
            return np.ones_like(links.rate)
        return 1 / consumption_w(links.power_w, self.radio.pa_efficiency, self.radio.circuit_w)

    def shortfall(self, links: Any) -> Array:
        """Return the share of its minimum rate that each UE misses: 0 when met, 1 when silent."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(links.qos_met, 0.0, 1.0 - links.rate / self.radio.min_rate)

    @staticmethod
    def snapshot(links: Any) -> dict[str, Array]:
        """Return the arrays that the task's picture keeps of each past slot."""
        return {}

    @staticmethod
    def picture() -> Callable[[Any, Any], None] | None:
        """Return a function that draws a `Frame` on a figure, or None for the usual picture.

        The usual picture shows the network and its powers.
        """
        return None


TASKS: dict[str, type[Task]] = {}
SomeTask = TypeVar("SomeTask", bound=type[Task])


def register_task(task: SomeTask) -> SomeTask:
    """Let scenarios name this task, and add its presets. Use this as a class decorator."""
    _check_names(task)
    _check_fields(task)

    TASKS[task.name] = task
    CHECKS_BY_TASK[task.name] = task.problems
    for name, scenario in task.presets().items():
        add_preset(name, scenario)
    return task


def _check_names(task: type[Task]) -> None:
    environments = [registered.environment for registered in TASKS.values()]
    if task.name in TASKS or task.environment in environments:
        raise InputError(f"Give the task {task.__name__} a name and an environment of its own.")
    if task.name != task.name.strip().lower():
        raise InputError(f"Scenarios give a task's name in lower case. Rename {task.name!r}.")


def _check_fields(task: type[Task]) -> None:
    keys = [field.key for field in (*REPORT_FIELDS, *task.fields)]
    repeats_a_key = len(set(keys)) < len(keys)
    if repeats_a_key or not set(LINK_FIELDS).issubset(task.fields):
        raise InputError(
            f"The fields of {task.__name__} must include LINK_FIELDS, and name nothing twice."
        )


def task_named(name: str) -> type[Task]:
    # A worker process can be given a scenario whose task it has not imported.
    if name not in TASKS:
        raise InputError(f"The task {name!r} is not registered here. {suggest(name, TASKS)}")
    return TASKS[name]


def task_of(scenario: Scenario) -> type[Task]:
    return task_named(scenario.task)


register_task(Task)
