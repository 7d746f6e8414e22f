"""`Judge`: how a task's episodes are scored, and against what. Each task has one in tasks/."""

import abc
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from d2d_baselines.policies.allocator import Allocator
from d2d_baselines.registry import contest_of
from d2d_baselines.scoring.drop_set import Chunk, DropSet
from d2d_baselines.scoring.metrics import SCORE_OF_OBJECTIVE, summarise
from d2d_baselines.scoring.result import Result
from d2d_env import Links
from d2d_env.channels.episodes import KeptSlot
from d2d_env.game.rewards import check_objective
from d2d_env.game.task import task_of
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.arrays import check_batch_size

Ratios = dict[str, tuple[Array, Array]]  # Each ratio's numerators and denominators.


class Scores(NamedTuple):
    """Of one policy on one chunk."""

    per_drop: dict[str, Array]
    step_sums: dict[str, Array]  # Over the drops, at each step. NaN where there is none.
    per_ue: dict[str, Array]


class Ranking(NamedTuple):
    metric: str  # The ratio that orders the leaderboard.
    against: str  # The method whose score is its denominator.


class Export(NamedTuple):
    """What `d2d export` writes and says."""

    gains: Array
    solved: dict[str, Array]
    noun: str  # For the things along the first axis.
    summary: str
    caveat: str = ""


class Judge(abc.ABC):
    yardstick: str  # The centralised method that every policy is measured against.
    methods: tuple[str, ...]  # All the task's centralised methods.
    allocators: ClassVar[Mapping[str, Allocator]] = {}  # Those of them that have powers.
    methods_have_powers = True  # Else the yardstick is a bound, and no allocator can enter.
    certifies = False  # Whether `n_unsettled` counts anything.

    def __init__(self, drop_set: DropSet, objective: str = "ee") -> None:
        self.drop_set, self.scenario = drop_set, drop_set.scenario
        self.scored_steps = self.scenario.max_cycles
        self.objective = check_objective(objective, task_of(self.scenario).objectives)

    @classmethod
    def references(cls, objective: str) -> list[str]:
        """The methods that are scored whether or not they were asked for."""
        return [cls.yardstick]

    @classmethod
    def default_methods(cls, objective: str) -> list[str]:
        """Those that a benchmark lists when no policy is named."""
        return list(cls.methods)

    @classmethod
    @abc.abstractmethod
    def ranking(cls, result: Result) -> Ranking: ...

    @classmethod
    @abc.abstractmethod
    def ratios(cls, result: Result) -> Ratios: ...

    @classmethod
    def most_outage(cls, result: Result, role: str) -> float:
        """A policy with a larger share of this role in outage is marked."""
        return 1.0

    def n_unsettled(self, chunk: Chunk) -> int:
        """The drops whose yardstick is not certified."""
        return 0

    def frontier(self, n_drops: int) -> list[dict[str, float]]:
        """The best trade-offs between the roles, where they are known."""
        return []

    def extras_for_allocators(self, chunk: Chunk, slot: KeptSlot) -> dict[str, Callable[[], Any]]:
        """How to get what one may ask for, beside the gains of that slot."""
        return {"objective": lambda: self.objective}

    def score_bound(self, chunk: Chunk) -> Scores:
        """The yardstick's scores, where it has no powers."""
        raise NotImplementedError

    def measure(self, chunk: Chunk, played: Sequence[Array]) -> list[Links]:
        """What the powers of the last steps achieved, each on its slot."""
        return [
            measure_batch(self.scenario, slot.gains, powers_w)
            for slot, powers_w in zip(chunk.slots[-len(played) :], played, strict=True)
        ]

    @abc.abstractmethod
    def score(self, chunk: Chunk, played: list[Array]) -> Scores:
        """`played` has the powers of the last steps, each (drops, K, links)."""

    @abc.abstractmethod
    def replay(self, chunk: Chunk, played: list[Array]) -> tuple[list[Links], dict[str, Array]]:
        """For `d2d run`: where the task stood after each step, and each UE's values at the end."""

    @abc.abstractmethod
    def export(self, n_drops: int) -> Export: ...


class EpisodeJudge(Judge):
    """For a task whose episodes count as a whole, against an EE that no UE can beat.

    A subclass gives `ceiling` and `per_ue`.
    """

    yardstick, methods = "ceiling", ("ceiling",)
    methods_have_powers = False

    @classmethod
    def ranking(cls, result: Result) -> Ranking:
        return Ranking("ceiling_share", cls.yardstick)

    @classmethod
    def ratios(cls, result: Result) -> Ratios:
        score = SCORE_OF_OBJECTIVE[result.objective]
        return {"ceiling_share": (result.per_drop[score], result.references[cls.yardstick][score])}

    @abc.abstractmethod
    def ceiling(self, gains: Array) -> dict[str, Array]:
        """`ee` and any other values, as (drops, UEs), for gains (drops, slots, K, links, links)."""

    @abc.abstractmethod
    def per_ue(self, slots: list[Links], states: list[Any]) -> dict[str, Array]:
        """An episode's values, each (drops, UEs): `ee`, and any others, such as `outage`.

        `slots` is what each step's powers achieved, and `states` where the task stood after it.
        """

    def step_sums(self, states: list[Any]) -> dict[str, Array]:
        return {"network_ee": np.array([state.ee.sum() for state in states])}

    def score_bound(self, chunk: Chunk) -> Scores:
        per_ue = self.ceiling(chunk.played_gains())
        return Scores(summarise(self.scenario, per_ue), {}, per_ue)

    def score(self, chunk: Chunk, played: list[Array]) -> Scores:
        states, per_ue = self.replay(chunk, played)
        return Scores(summarise(self.scenario, per_ue), self.step_sums(states), per_ue)

    def replay(self, chunk: Chunk, played: list[Array]) -> tuple[list[Links], dict[str, Array]]:
        slots = self.measure(chunk, played)
        states = play_out(slots)
        means = {
            "rate": np.mean([links.rate for links in slots], axis=0),
            "power_w": np.mean([links.power_w for links in slots], axis=0),
        }
        per_ue = self.per_ue(slots, states)
        return states, per_ue | {name: means[name] for name in means if name not in per_ue}

    def export(self, n_drops: int) -> Export:
        n_slots = self.scenario.max_cycles + 1
        check_batch_size(self.scenario, n_drops * n_slots, "--drops times the slots")
        chunk = self.drop_set.chunk(0, n_drops)
        # Without pilots, the reset has a slot of its own.
        slots = chunk.slots if self.scenario.pilots else [chunk.start, *chunk.slots]
        solved = {
            "ceiling_ee": self.ceiling(chunk.played_gains())["ee"],
            "mean_gains": np.stack([np.asarray(slot.mean_gains) for slot in slots], axis=1),
        }
        gains = np.stack([slot.gains for slot in slots], axis=1)
        return Export(gains, solved, noun="episodes", summary="with their ceilings")


def play_out(slots: Sequence[Links]) -> list[Any]:
    """Where the scenario's task stands after each of these slots, which make up an episode."""
    scenario, first = slots[0].scenario, slots[0]
    task = task_of(scenario)(scenario)
    silence = measure_batch(scenario, first.gains, np.zeros_like(first.powers_w))
    start = task.begin(silence, len(slots))
    return list(itertools.accumulate(slots, task.settle, initial=start))[1:]


def judge_of(drop_set: DropSet, objective: str = "ee") -> Judge:
    return contest_of(drop_set.scenario.task).judge(drop_set, objective)
