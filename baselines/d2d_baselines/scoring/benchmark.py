"""`Benchmark`: how one task is scored, and against what. Each task subclasses it in tasks/."""

import abc
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from d2d_baselines.policies.allocator import Allocator
from d2d_baselines.policies.dinkelbach import Dinkelbach
from d2d_baselines.policies.rules import RULES, FullPower, RandomPower, Rule, SpectralEfficient
from d2d_baselines.policies.trained.features_and_head import FEATURES_AND_HEADS, FeaturesAndHead
from d2d_baselines.registry import ByTask
from d2d_baselines.scoring.drop_set import Chunk, DropSet
from d2d_baselines.scoring.metrics import SCORE_OF_OBJECTIVE, summarise
from d2d_baselines.scoring.table import NETWORK_EE, Column, Table
from d2d_env import InputError, Links
from d2d_env.channels.episodes import CachedSlot
from d2d_env.game.rewards import check_objective
from d2d_env.game.task import task_named, task_of
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.arrays import check_batch_size, check_episode_size

Metrics = Mapping[str, Array]  # Maps a metric's name to its value on each drop.
References = Mapping[str, Metrics]  # The metrics of each solver that was scored, by its name.
Ratios = dict[str, tuple[Array, Array]]  # Each ratio's numerators and denominators.


class Scores(NamedTuple):
    """One method's scores on one chunk of drops.

    Attributes:
        per_drop: Each metric, (drops,).
        step_sums: Some metrics summed over the drops, (steps,). NaN where a step has no value.
        per_ue: Each UE's values, (drops, UEs).
        drifts: How far metrics moved during the scored steps, (drops,). See settling.py.
    """

    per_drop: dict[str, Array]
    step_sums: dict[str, Array]
    per_ue: dict[str, Array]
    drifts: Metrics = {}


class Ranking(NamedTuple):
    metric: str  # The ratio that orders the leaderboard.
    against: str  # The solver whose score is the ratio's denominator.


class Export(NamedTuple):
    """The arrays that `d2d export` writes, and the text that it prints about them."""

    gains: Array
    solved: dict[str, Array]
    noun: str  # The word for the entries of the arrays' first axis, such as "drops".
    summary: str
    caveat: str = ""


@dataclass(frozen=True, kw_only=True)
class TrainingDefaults:
    """One algorithm's defaults in one task. Each field is a field of `TrainingSettings`."""

    steps: int
    agents: int
    learning_rate: float
    passes: int | None = None  # None, for an algorithm that has no such setting.
    batch_size: int | None = None
    discount: float | None = None
    episode_steps: int | None = None  # None means the scenario's `max_cycles`.
    width: int = 48
    reward: str = "ee"
    qos_penalty: float = 0.0


class Benchmark(abc.ABC):
    """One task as a benchmark: how a method's powers are scored, and against which solvers.

    A subclass sets the attributes below. An instance scores one set of drops.

    Attributes:
        task: The name of a task of d2d_env.
        rules: The task's analytical policies by name. `dinkelbach` plays the UEs that do not learn.
        strongest_rules: The candidates for the rule to beat. By default, the tuned rules.
        solvers: The task's centralised methods by name. A bound, such as the ceiling, has no
            powers to compute, so its name maps to None.
        reference: The solver that every method is measured against.
        takes_allocators: Whether each slot's powers can be chosen independently of other slots.
        certifies: Whether the reference is certified, so that `unsettled_regrets` is meaningful.
        references_use_all_channels: Whether the solvers let a pair send on several channels.
        least_steps: The minimum length of a scored episode. If an environment's episodes are
            shorter, they are extended. None if the length is part of the task.
        table: The columns and the text of the task's tables and figures.
        training: The defaults of each algorithm that can learn the task.
        features_and_head: The class that computes a neural network's inputs and converts its
            outputs.
        logarithmic_rewards: The rewards that are learnt on a logarithmic scale.
        own_settings: Which of the training settings `answers`, `blind`, `plans`, `step_share` and
            `reserve_slots` have an effect in this task.
    """

    task: str
    rules: Mapping[str, type[Rule]] = {
        "dinkelbach": Dinkelbach,
        "spectral-efficient": SpectralEfficient,
        "random": RandomPower,
        "full-power": FullPower,
    }
    strongest_rules: tuple[str, ...] = ()
    solvers: Mapping[str, Allocator | None]
    reference: str
    takes_allocators = True
    certifies = False
    references_use_all_channels = True
    least_steps: int | None = None
    table: Table
    training: Mapping[str, TrainingDefaults]
    features_and_head: type[FeaturesAndHead] = FeaturesAndHead
    logarithmic_rewards: tuple[str, ...] = ()
    own_settings: tuple[str, ...] = ()

    def __init__(self, drop_set: DropSet, objective: str = "ee") -> None:
        self.drop_set = drop_set
        self.scenario = drop_set.scenario
        self.scored_steps = self.scenario.max_cycles
        self.objective = check_objective(objective, task_of(self.scenario).objectives)

    @abc.abstractmethod
    def score(self, chunk: Chunk, powers_w: list[Array]) -> Scores:
        """Score the powers that were sent in the last steps, each (drops, K, links)."""

    @classmethod
    @abc.abstractmethod
    def ratios(cls, per_drop: Metrics, references: References, objective: str) -> Ratios:
        """Return each ratio's numerators, (runs, drops), and its denominators, (drops,)."""

    @classmethod
    @abc.abstractmethod
    def ranking(cls, objective: str, has_minimum_rates: bool) -> Ranking:
        """Return the ratio that ranks the methods, and the solver in its denominator."""

    @classmethod
    def most_outage(cls, references: References, role: str) -> float:
        """Return the maximum outage that a role may have before a method is marked."""
        return 1.0

    @classmethod
    def required_solvers(cls, objective: str) -> list[str]:
        """Return the solvers that are scored whether or not they were asked for."""
        return [cls.reference]

    @classmethod
    def default_solvers(cls, objective: str) -> list[str]:
        """Return the solvers that a table lists when no policy is named."""
        return list(cls.solvers)

    def check_takes_levels(self, name: str) -> None:  # noqa: B027 (most tasks refuse nothing)
        """Raise if this task cannot score a method whose pairs choose from discrete `levels`."""

    def unsettled_regrets(self, chunk: Chunk) -> Array:
        """Return the worst UE's regret on each drop whose reference is not certified."""
        return np.empty(0)

    def frontier(self, n_drops: int) -> list[dict[str, float]]:
        """Return the best trade-offs between the roles, or [] if the task has none to show."""
        return []

    def extras_for_allocators(self, chunk: Chunk, slot: CachedSlot) -> dict[str, Callable[[], Any]]:
        """Return a getter for each optional argument of an allocator, by the argument's name."""
        return {"objective": lambda: self.objective}

    def score_bound(self, chunk: Chunk) -> Scores:
        """Return the scores of a reference that is a bound, and so has no powers."""
        raise NotImplementedError

    def measure(self, chunk: Chunk, powers_w: Sequence[Array]) -> list[Links]:
        """Return the `Links` of each of the last steps, given the powers sent in those steps."""
        return [
            measure_batch(self.scenario, slot.gains, sent_w)
            for slot, sent_w in zip(chunk.last_slots(len(powers_w)), powers_w, strict=True)
        ]

    @abc.abstractmethod
    def replay(self, chunk: Chunk, powers_w: list[Array]) -> tuple[list[Links], dict[str, Array]]:
        """Return the task's state after each step and each UE's final values, for `d2d run`."""

    @abc.abstractmethod
    def export(self, n_drops: int) -> Export:
        """Return the first `n_drops` drops and their solutions, for `d2d export`."""


class EpisodeBenchmark(Benchmark):
    """The benchmark of a task that is scored on whole episodes, against an upper bound on EE.

    A subclass implements `ceiling` and `per_ue`. To mark policies for outage, it must also return
    an `outage` from `per_ue` and override `most_outage`.
    """

    reference = "ceiling"
    solvers = {"ceiling": None}
    takes_allocators = False

    def __init__(self, drop_set: DropSet, objective: str = "ee") -> None:
        super().__init__(drop_set, objective)
        check_episode_size(self.scenario)

    @classmethod
    def ratios(cls, per_drop: Metrics, references: References, objective: str) -> Ratios:
        score = SCORE_OF_OBJECTIVE[objective]
        return {"ceiling_share": (per_drop[score], references[cls.reference][score])}

    @classmethod
    def ranking(cls, objective: str, has_minimum_rates: bool) -> Ranking:
        return Ranking("ceiling_share", cls.reference)

    @abc.abstractmethod
    def ceiling(self, gains: Array) -> dict[str, Array]:
        """Return the bound's `ee` and any other values, each (drops, UEs).

        `gains` is (drops, slots, K, links, links).
        """

    @abc.abstractmethod
    def per_ue(self, slots: list[Links], states: list[Any]) -> dict[str, Array]:
        """Return an episode's values, each (drops, UEs): `ee`, and any others, such as `outage`.

        If the values include `rate` and `consumption_w`, the task also gets a `global_ee`. `slots`
        holds each step's `Links`, and `states` holds the task's state after each step.
        """

    def step_sums(self, states: list[Any]) -> dict[str, Array]:
        return {"network_ee": np.array([state.ee.sum() for state in states])}

    def score_bound(self, chunk: Chunk) -> Scores:
        per_ue = self.ceiling(chunk.played_gains())
        return Scores(summarise(self.scenario, per_ue), {}, per_ue)

    def score(self, chunk: Chunk, powers_w: list[Array]) -> Scores:
        states, per_ue = self.replay(chunk, powers_w)
        return Scores(summarise(self.scenario, per_ue), self.step_sums(states), per_ue)

    def replay(self, chunk: Chunk, powers_w: list[Array]) -> tuple[list[Links], dict[str, Array]]:
        slots = self.measure(chunk, powers_w)
        states = play_out(slots)
        per_ue = dict(self.per_ue(slots, states))
        per_ue.setdefault("rate", np.mean([links.rate for links in slots], axis=0))
        per_ue.setdefault("power_w", np.mean([links.power_w for links in slots], axis=0))
        return states, per_ue

    def export(self, n_drops: int) -> Export:
        n_slots = self.scenario.max_cycles + 1
        check_batch_size(self.scenario, n_drops * n_slots, "--drops times the slots")
        chunk = self.drop_set.chunk(0, n_drops)
        # Without pilots, the reset uses a slot before the first step's, so export that slot too.
        slots = chunk.slots if self.scenario.pilots else [chunk.start, *chunk.slots]
        solved = {
            "ceiling_ee": self.ceiling(chunk.played_gains())["ee"],
            "mean_gains": np.stack([np.asarray(slot.mean_gains) for slot in slots], axis=1),
        }
        gains = np.stack([slot.gains for slot in slots], axis=1)
        return Export(gains, solved, noun="episodes", summary="with their ceilings")


def play_out(slots: Sequence[Links]) -> list[Any]:
    """Return the task's state after each of these slots, which make up an episode."""
    first = slots[0]
    scenario = first.scenario
    task = task_of(scenario)(scenario)
    silent_links = measure_batch(scenario, first.gains, np.zeros_like(first.powers_w))

    state = task.begin(silent_links, len(slots))
    states = []
    for links in slots:
        state = task.settle(state, links)
        states.append(state)
    return states


BENCHMARKS: ByTask[type[Benchmark]] = ByTask()
SomeBenchmark = TypeVar("SomeBenchmark", bound=type[Benchmark])


def register_benchmark(benchmark: SomeBenchmark) -> SomeBenchmark:
    """Register a benchmark, so that its task can be scored and learnt. Use it as a decorator."""
    task = benchmark.task
    columns = benchmark.table.columns
    objectives = task_named(task).objectives
    if task in BENCHMARKS:
        raise InputError(f"The task {task!r} has a Benchmark already.")
    if "dinkelbach" not in benchmark.rules:
        raise InputError(f"The rules of {task!r} need a dinkelbach, to play fixed UEs.")
    if set(objectives) != columns.keys():
        raise InputError(
            f"The table of {task!r} has columns for {list(columns)}, but the task's objectives "
            f"are {list(objectives)}. Make them the same."
        )
    BENCHMARKS[task] = benchmark
    RULES[task] = benchmark.rules
    FEATURES_AND_HEADS[task] = benchmark.features_and_head
    return benchmark


def benchmark_on(drop_set: DropSet, objective: str = "ee") -> Benchmark:
    return BENCHMARKS[drop_set.scenario.task](drop_set, objective)


def solver_names() -> list[str]:
    """Return the names of the solvers of all tasks, each once."""
    names = [name for benchmark in BENCHMARKS.values() for name in benchmark.solvers]
    return list(dict.fromkeys(names))


def progress_column(logged: Collection[str]) -> Column:
    """Return the column of the first progress ratio in `logged`, or otherwise `NETWORK_EE`."""
    # A run's log does not name its task, so try the progress ratios of every task.
    for benchmark in BENCHMARKS.values():
        for column in benchmark.table.progress:
            if column.metric in logged:
                return column
    return NETWORK_EE
