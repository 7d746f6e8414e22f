"""How the paper's game is scored: its last steps, each against the equilibrium of its own gains."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.scoring.drop_set import Chunk, DropSet
from d2d_baselines.scoring.judge import Export, Judge, Ranking, Ratios, Scores
from d2d_baselines.scoring.metrics import SCORE_OF_OBJECTIVE, jain_index, step_values, summarise
from d2d_baselines.scoring.result import Result
from d2d_baselines.solvers.equilibrium import Equilibrium, solve_equilibrium
from d2d_baselines.tasks.game.methods import ALLOCATORS
from d2d_baselines.tasks.game.qualifying import outage_limit, qualified_score
from d2d_baselines.tasks.game.trade_off import find_frontier
from d2d_env import Links, draw_gains
from d2d_env.channels.episodes import KeptSlot
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.roles import roles_of

_MOST_SCORED_STEPS = 10  # The steps before them let the UEs settle.
_LEAST_GAP = 1e-6  # An optimum nearer to the equilibrium than this share leaves no gap to close.


class _Solved(NamedTuple):
    equilibrium: Equilibrium
    links: Links


class GameJudge(Judge):
    yardstick, methods, allocators = "equilibrium", tuple(ALLOCATORS), ALLOCATORS
    certifies = True

    def __init__(self, drop_set: DropSet, objective: str = "ee") -> None:
        super().__init__(drop_set, objective)
        self.scored_steps = min(_MOST_SCORED_STEPS, self.scenario.max_cycles)
        self._solved_chunk: Chunk | None = None
        self._solved: dict[KeptSlot, _Solved] = {}

    @classmethod
    def references(cls, objective: str) -> list[str]:
        return [cls.yardstick, "wmmse"] if objective == "rate" else [cls.yardstick]

    @classmethod
    def default_methods(cls, objective: str) -> list[str]:
        return [method for method in cls.methods if method != "fp" or objective == "rate"]

    @classmethod
    def ranking(cls, result: Result) -> Ranking:
        if result.objective == "ee":
            return Ranking("qualified_ratio", cls.yardstick)
        return Ranking(
            "qualified_wmmse_ratio" if result.roles_with_minimum else "wmmse_ratio", "wmmse"
        )

    @classmethod
    def ratios(cls, result: Result) -> Ratios:
        own, score = result.per_drop, SCORE_OF_OBJECTIVE[result.objective]
        theirs = {method: metrics[score] for method, metrics in result.references.items()}
        ratios: Ratios = {}
        if result.equilibrium_ee is not None:
            ratios["equilibrium_ratio"] = own["network_ee"], result.equilibrium_ee
        if "equilibrium" in theirs:
            counted, selfish = own[f"qualified_{result.objective}"], theirs["equilibrium"]
            ratios["qualified_ratio"] = counted, selfish
            gap = theirs.get("optimum", selfish) - selfish
            if gap.sum() > _LEAST_GAP * selfish.sum():
                ratios["gap_closed"] = counted - selfish, gap
        if result.objective == "rate":
            ratios["wmmse_ratio"] = own[score], theirs["wmmse"]
            ratios["qualified_wmmse_ratio"] = own["qualified_rate"], theirs["wmmse"]
        return ratios

    @classmethod
    def most_outage(cls, result: Result, role: str) -> float:
        selfish = result.references.get("equilibrium")
        return outage_limit(selfish[f"{role}_outage"].mean() if selfish else 0.0)

    def n_unsettled(self, chunk: Chunk) -> int:
        is_certified = [solved.equilibrium.converged for solved in self._equilibria(chunk).values()]
        return int((~np.all(is_certified, axis=0)).sum())

    def frontier(self, n_drops: int) -> list[dict[str, float]]:
        if self.objective != "ee" or len(roles_of(self.scenario)) < 2:
            return []
        return find_frontier(self.drop_set, n_drops, self.scored_steps)

    def extras_for_allocators(self, chunk: Chunk, slot: KeptSlot) -> dict[str, Callable[[], Any]]:
        extras = super().extras_for_allocators(chunk, slot)
        return extras | {"equilibrium": lambda: self._equilibria(chunk)[slot].equilibrium}

    def score(self, chunk: Chunk, played: list[Array]) -> Scores:
        step_sums: dict[str, Array] = defaultdict(lambda: np.full(chunk.n_steps, np.nan))
        drop_totals: dict[str, Any] = defaultdict(float)
        ue_totals: dict[str, Any] = defaultdict(float)
        last_powers_w = None
        for step, powers_w in enumerate(played, start=chunk.n_steps - len(played)):
            slot = chunk.slots[step]
            if powers_w is not last_powers_w:  # A method repeats its powers while the gains hold.
                links, last_powers_w = measure_batch(self.scenario, slot.gains, powers_w), powers_w
                per_ue = step_values(links)
                metrics = summarise(self.scenario, per_ue)
                if self.objective == "rate":
                    metrics["rate_jain_index"] = jain_index(links.rate)
            for name, values in metrics.items():
                step_sums[name][step] = values.sum()
            if step >= chunk.n_steps - self.scored_steps:
                for name, values in metrics.items():
                    drop_totals[name] += values
                selfish = self._equilibria(chunk)[slot].links
                drop_totals[f"qualified_{self.objective}"] += qualified_score(
                    links, selfish, self.objective
                )
                for name, values in per_ue.items():
                    ue_totals[name] += values
        return Scores(
            per_drop={name: total / self.scored_steps for name, total in drop_totals.items()},
            step_sums=dict(step_sums),
            per_ue={name: total / self.scored_steps for name, total in ue_totals.items()},
        )

    def replay(self, chunk: Chunk, played: list[Array]) -> tuple[list[Links], dict[str, Array]]:
        steps = self.measure(chunk, played)
        return steps, step_values(steps[-1])

    def export(self, n_drops: int) -> Export:
        source, seed = self.drop_set.source, self.drop_set.seed
        gains = draw_gains(
            self.scenario, n_drops, seed, stream="evaluation", positions=source.positions
        )
        found = solve_equilibrium(self.scenario, gains)
        moving = (
            "These are each drop's first gains. They change in `d2d bench`, but not with `--gains`."
        )
        return Export(
            gains,
            vars(found),
            noun="drops",
            summary=f"{found.converged.sum():,} of them certified",
            caveat="" if source.is_static else moving,
        )

    def _equilibria(self, chunk: Chunk) -> dict[KeptSlot, _Solved]:
        if chunk is not self._solved_chunk:
            self._solved = {}
            for slot in dict.fromkeys(chunk.slots[-self.scored_steps :]):
                found = solve_equilibrium(self.scenario, slot.gains)
                links = measure_batch(self.scenario, slot.gains, found.powers_w)
                self._solved[slot] = _Solved(found, links)
            self._solved_chunk = chunk
        return self._solved
