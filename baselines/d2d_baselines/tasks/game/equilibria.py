"""The equilibria on one chunk of drops, which are solved once and shared by every method."""

import functools
from typing import NamedTuple

import numpy as np

from d2d_baselines.scoring.benchmark import Metrics
from d2d_baselines.scoring.drop_set import Chunk
from d2d_baselines.scoring.metrics import SCORE_OF_OBJECTIVE, step_values, summarise
from d2d_baselines.solvers.equilibrium import Equilibrium, solve_equilibrium
from d2d_env import Links, Scenario
from d2d_env.channels.episodes import CachedSlot, Slot
from d2d_env.inputs.arrays import Array
from d2d_env.physics.links import measure_batch
from d2d_env.scenario.roles import roles_of


class SolvedSlot(NamedTuple):
    """The equilibrium of one slot, and what it achieves."""

    equilibrium: Equilibrium
    links: Links
    drift_metrics: Metrics  # The metrics that are checked to see whether a policy has settled.
    worst_regret: Array  # The largest regret of any UE, (drops,).


class ChunkEquilibria:
    """The equilibrium of each of a chunk's scored slots."""

    def __init__(self, scenario: Scenario, objective: str, chunk: Chunk, scored_steps: int) -> None:
        self._scenario = scenario
        self._objective = objective
        self.chunk = chunk
        # With static gains, several steps share one `Slot`, which is solved only once.
        distinct_slots = dict.fromkeys(chunk.slots[-scored_steps:])
        self.by_slot: dict[Slot, SolvedSlot] = {slot: self._solve(slot) for slot in distinct_slots}

    def _solve(self, slot: Slot) -> SolvedSlot:
        equilibrium = solve_equilibrium(self._scenario, slot.gains)
        links = measure_batch(self._scenario, slot.gains, equilibrium.powers_w)
        per_ue = step_values(links)
        metrics = summarise(self._scenario, per_ue)
        drift_metrics = {name: metrics[name] for name in self._drift_metric_names()}
        worst_regret = per_ue["regret"].max(axis=1)
        return SolvedSlot(equilibrium, links, drift_metrics, worst_regret)

    def _drift_metric_names(self) -> list[str]:
        """Return the names of the objective's metric, the outages and (for EE only) the regrets."""
        names = [SCORE_OF_OBJECTIVE[self._objective]]
        for role in roles_of(self._scenario):
            names.append(f"{role}_outage")
            if self._objective == "ee":
                names.append(f"{role}_regret")
        return names

    def uncertified_regrets(self) -> Array:
        """Return the largest regret of any UE, for each drop with an uncertified equilibrium."""
        solved_slots = self.by_slot.values()
        is_certified = np.all([solved.equilibrium.converged for solved in solved_slots], axis=0)
        worst_regret = np.max([solved.worst_regret for solved in solved_slots], axis=0)
        return worst_regret[~is_certified]

    @functools.cached_property
    def all_steps_ee(self) -> Array:
        """The equilibrium's network EE on each drop, as a mean over the whole episode."""
        summed_ee = np.zeros(len(self.chunk))
        for slot in self.chunk.last_slots(self.chunk.n_steps):
            if isinstance(slot, CachedSlot) and slot in self.by_slot:
                summed_ee += self.by_slot[slot].drift_metrics["network_ee"]
            else:
                powers_w = solve_equilibrium(self._scenario, slot.gains).powers_w
                summed_ee += measure_batch(self._scenario, slot.gains, powers_w).network_ee
        return summed_ee / self.chunk.n_steps
