"""How each task's episodes are scored, and against what."""

import abc
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.policies.catalogue import CENTRALISED
from d2d_baselines.scoring.drop_set import STEPS, Chunk, DropSet
from d2d_baselines.scoring.metrics import step_values, summarise
from d2d_baselines.solvers.ceiling import delivery_ceiling, hindsight_regret, play_out
from d2d_baselines.solvers.equilibrium import Equilibrium, solve_equilibrium
from d2d_baselines.solvers.qualifying import qualified
from d2d_env import InputError, Links
from d2d_env.channels.episodes import KeptSlot
from d2d_env.game.delivery import TASKS
from d2d_env.game.rewards import check_objective
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.roles import role_slice, roles_of

SCORED_STEPS = 10
SCORE_OF_OBJECTIVE = {"ee": "network_ee", "rate": "sum_rate"}


class Scores(NamedTuple):
    """Of one policy on one chunk."""

    per_drop: dict[str, Array]
    step_sums: dict[str, Array]  # Over the drops, at each step. NaN where there is none.
    per_ue: dict[str, Array]


class Judge(abc.ABC):
    yardstick: str  # The method that every policy is measured against.
    scored_steps: int

    def __init__(self, drop_set: DropSet, objective: str = "ee") -> None:
        self.drop_set, self.scenario = drop_set, drop_set.scenario
        self.objective = check_objective(objective, TASKS[self.scenario.task].objectives)

    @property
    def references(self) -> list[str]:
        """The methods that are scored whether or not they were asked for."""
        return [self.yardstick] + ["wmmse"] * (self.objective == "rate")

    def n_unsettled(self, chunk: Chunk) -> int:
        return 0

    @abc.abstractmethod
    def solve(self, method: str, chunk: Chunk) -> list[Array]:
        """A centralised method's powers at the last steps."""

    def score_method(self, method: str, chunk: Chunk) -> Scores:
        return self.score(chunk, self.solve(method, chunk))

    @abc.abstractmethod
    def score(self, chunk: Chunk, played: list[Array]) -> Scores: ...


class GameJudge(Judge):
    """Scores the last steps, each against the equilibrium of its own gains."""

    yardstick, scored_steps = "equilibrium", SCORED_STEPS
    _solved_chunk: Chunk | None = None

    def _equilibria(self, chunk: Chunk) -> dict[KeptSlot, tuple[Equilibrium, Links]]:
        if chunk is not self._solved_chunk:
            self._solved: dict[KeptSlot, tuple[Equilibrium, Links]] = {}
            for slot in dict.fromkeys(chunk.slots[-SCORED_STEPS:]):
                found = solve_equilibrium(self.scenario, slot.gains)
                self._solved[slot] = found, measure_batch(self.scenario, slot.gains, found.powers_w)
            self._solved_chunk = chunk
        return self._solved

    def n_unsettled(self, chunk: Chunk) -> int:
        return int(
            np.any(
                [~found.converged for found, _ in self._equilibria(chunk).values()], axis=0
            ).sum()
        )

    def solve(self, method: str, chunk: Chunk) -> list[Array]:
        solved = {
            slot: CENTRALISED[method](self.scenario, slot.gains, found, self.objective)
            for slot, (found, _) in self._equilibria(chunk).items()
        }
        return [solved[slot] for slot in chunk.slots if slot in solved]

    def score(self, chunk: Chunk, played: list[Array]) -> Scores:
        step_sums: dict[str, Array] = defaultdict(lambda: np.full(STEPS, np.nan))
        totals: list[dict[str, Any]] = [defaultdict(float), defaultdict(float)]
        last_powers_w = None
        for step, powers_w in enumerate(played, start=STEPS - len(played)):
            slot = chunk.slots[step]
            if powers_w is not last_powers_w:
                links, last_powers_w = measure_batch(self.scenario, slot.gains, powers_w), powers_w
                per_ue = step_values(links)
                metrics = summarise(self.scenario, per_ue)
            for name, values in metrics.items():
                step_sums[name][step] = values.sum()
            if step >= STEPS - SCORED_STEPS:
                selfish = self._equilibria(chunk)[slot][1]
                own, theirs = (
                    getattr(each, self.objective).sum(axis=1) for each in (links, selfish)
                )
                counted = {
                    f"qualified_{self.objective}": qualified(
                        own, links.qos_met, theirs, selfish.qos_met
                    )
                }
                for total, more in zip(totals, (metrics | counted, per_ue), strict=True):
                    for name, values in more.items():
                        total[name] += values
        per_drop, per_ue = (
            {name: v / SCORED_STEPS for name, v in total.items()} for total in totals
        )
        return Scores(per_drop, dict(step_sums), per_ue)


class DeliveryJudge(Judge):
    """Scores whole episodes against the ceiling. An outage is a missed deadline."""

    yardstick, scored_steps = "ceiling", STEPS

    def solve(self, method: str, chunk: Chunk) -> list[Array]:
        raise InputError(
            f"{method} has no powers to show in the delivery task. Choose a policy, such as "
            "patient."
        )

    def score_method(self, method: str, chunk: Chunk) -> Scores:
        ee = delivery_ceiling(self.scenario, np.stack([slot.gains for slot in chunk.slots], axis=1))
        per_ue = {"ee": ee, "outage": ee == 0}
        return Scores(summarise(self.scenario, per_ue), {}, per_ue)

    def score(self, chunk: Chunk, played: list[Array]) -> Scores:
        slots = [
            measure_batch(self.scenario, s.gains, powers_w)
            for s, powers_w in zip(chunk.slots, played, strict=True)
        ]
        states = play_out(slots)
        end = states[-1]
        per_ue = {
            "ee": end.ee,
            "regret": hindsight_regret(slots, end.ee),
            "outage": ~end.qos_met,
            "rate": end.delivered / STEPS,
            "power_w": np.mean([links.power_w for links in slots], axis=0),
            "awake": np.mean([links.power_w > 0 for links in slots], axis=0),
        }
        step_sums = {"network_ee": np.array([state.ee.sum() for state in states])}
        for role in roles_of(self.scenario):
            shares = [(s.delivered / s.payload)[:, role_slice(self.scenario, role)] for s in states]
            step_sums[f"{role}_delivered"] = np.mean(shares, axis=2).sum(axis=1)
        return Scores(summarise(self.scenario, per_ue), step_sums, per_ue)


def judge_of(drop_set: DropSet, objective: str = "ee") -> Judge:
    judges: dict[str, type[GameJudge | DeliveryJudge]] = {
        "game": GameJudge,
        "delivery": DeliveryJudge,
    }
    return judges[drop_set.scenario.task](drop_set, objective)
