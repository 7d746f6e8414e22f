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
    """The paper's game, in which slots are independent and each UE earns its EE in every slot.

    The other tasks, in d2d_env/tasks/, are subclasses. A task's state is the `Links` that `begin`
    and `settle` return, so a step changes nothing in place. The first axis of each array in those
    `Links` runs over the copies.

    Attributes:
        name: The value of a scenario's `task` that selects this task.
        environment: The versioned name that appears in PettingZoo's metadata and in stored files.
        fields: What each UE observes.
        has_deadline: Whether the last step terminates the episode instead of truncating it.
        guard: The guard class that the option `guard` and the agents use.
        objectives: The quantities that the rewards "team" and "difference" can sum over the UEs.
        own_rewards: The rewards that a UE earns for itself. Each name maps to the attribute of
            `Links` that holds the reward, or to a class that computes the reward from `Links`.
        unmet: The label shown beside a UE whose `qos_met` is false.
        counted_unmet: The text that follows a count of such UEs, such as "in outage".
        channel_rule: A description of the rule that `confine` enforces, for use in messages.
        training_reward: The default reward for training, in a task that has no version 1.
        why_no_version_1: The error text shown when version 1 is requested for a task that has none.
        state_size: How many numbers `describe` returns for each copy.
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
        """Yield (field name, error message) for each scenario field that the task rejects."""
        return iter(())

    def cautions(self, scenario: Scenario, has_mean_gains: bool) -> Iterator[str]:
        """Yield warnings for the user. `has_mean_gains` can be false only for recorded gains."""
        return iter(())

    @staticmethod
    def confine(wanted: Array, silence: float) -> Array:
        """Return a UE's actions or powers, (..., channels), with forbidden channels silenced.

        `silence` is the fill value for those channels: -1 for actions, or 0 for powers.
        """
        return wanted

    @classmethod
    def confine_pairs(cls, wanted: Array, n_pairs: int, silence: float) -> Array:
        """Return all links' actions or powers, (..., K, links), with `confine` applied to pairs.

        A cellular UE needs no confining, since it has only one channel.
        """
        confined = wanted.copy()
        pair_values = confined[..., :n_pairs].swapaxes(-1, -2)  # A view, (..., pairs, K).
        pair_values[...] = cls.confine(pair_values, silence)
        return confined

    def begin(self, silent_links: Links, n_slots: int) -> Links:
        """Return the task's state at a reset, given the links with all UEs silent."""
        return silent_links

    def allow(self, before: Any, actions: Array) -> Array:
        """Return the actions that take effect, given the task's state before the slot.

        Actions are (copies, all links), and `radio.owner` gives each link's UE.
        """
        return actions

    def settle(self, before: Any, links: Links) -> Links:
        """Return the task's next state, given its previous state and this slot's `links`."""
        return links

    def observers(self, columns: Columns) -> list[Observer]:
        """Return one episode's observers, which update the observations after a reset or step.

        If the task adds a field with `has_own_writer=True`, one of these observers must write it.
        """
        return []

    def describe(self, links: Any) -> list[Array]:
        """Return the arrays that the task adds to the environment's `state()`."""
        return []

    def contribution(self, links: Any, objective: str) -> Array:
        """Return what each UE adds to the objective in this slot. The reward "team" sums these."""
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
        """Return the arrays to keep from this slot, so that the task's picture can show history."""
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
    # The name can be unknown in a worker process that has not imported the task's module.
    if name not in TASKS:
        raise InputError(f"The task {name!r} is not registered here. {suggest(name, TASKS)}")
    return TASKS[name]


def task_of(scenario: Scenario) -> type[Task]:
    return task_named(scenario.task)


register_task(Task)
