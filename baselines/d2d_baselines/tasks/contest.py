"""`Contest`: all that scoring, reports and training know of one task."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from d2d_baselines.policies.rules import RULES_FOR_ANY_TASK, Rule
from d2d_baselines.policies.trained.features_and_head import FeaturesAndHead
from d2d_baselines.registry import CONTESTS
from d2d_baselines.scoring.board import Board
from d2d_baselines.scoring.judge import Judge
from d2d_env import InputError
from d2d_env.game.task import task_named


@dataclass(frozen=True, kw_only=True)
class TrainingDefaults:
    """For the `TrainingSettings` of the same names."""

    steps: int
    agents: int
    passes: int
    batch_size: int
    learning_rate: float
    discount: float
    episode_steps: int | None = None  # None is the scenario's `max_cycles`.
    reward: str = "ee"
    qos_penalty: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Contest:
    """One task as a benchmark.

    Attributes:
        task: The name of a task of d2d_env.
        judge: How its episodes are scored and ranked.
        board: The columns and the words of its tables and figures.
        training: The defaults of each algorithm that can learn it.
        rules: Its analytical policies by name. `dinkelbach` plays the UEs that do not learn.
        features_and_head: What stands around the agents' network.
        logarithmic_rewards: The rewards that are learnt in logarithms.
        own_settings: Those of `answers`, `blind`, `step_share` and `reserve_slots` that act in it.
    """

    task: str
    judge: type[Judge]
    board: Board
    training: Mapping[str, TrainingDefaults]
    rules: Mapping[str, type[Rule]] = field(default_factory=RULES_FOR_ANY_TASK.copy)
    features_and_head: type[FeaturesAndHead] = FeaturesAndHead
    logarithmic_rewards: tuple[str, ...] = ()
    own_settings: tuple[str, ...] = ()


def register_contest(contest: Contest) -> None:
    objectives = task_named(contest.task).objectives
    if contest.task in CONTESTS:
        raise InputError(f"The task {contest.task!r} has a Contest already.")
    if "dinkelbach" not in contest.rules:
        raise InputError(f"The rules of {contest.task!r} need a dinkelbach, to play fixed UEs.")
    if set(objectives) != contest.board.columns.keys():
        raise InputError(
            f"The board of {contest.task!r} has columns for {list(contest.board.columns)}, but "
            f"the task's objectives are {list(objectives)}. Make them the same."
        )
    CONTESTS[contest.task] = contest
