"""`DropSet`: the drops that every policy plays, handed out in chunks that bound the memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.policies.adapters import ByAgent, reset_policy, takes_roles
from d2d_baselines.policies.base import PolicyFunction
from d2d_baselines.policies.catalogue import CENTRALISED
from d2d_baselines.solvers.equilibrium import Equilibrium, solve_equilibrium
from d2d_env import BatchEnv, InputError, Positions, batch_env
from d2d_env.toolkit import Array, DropSource, DropStream, ScenarioLike, check_count

STEPS, SCORED_STEPS = 20, 10
_GAINS_PER_CHUNK = 500_000
_MAX_DROPS_PER_CHUNK = 4096


@dataclass(frozen=True)
class Chunk:
    """Consecutive drops. Lists run over the steps, and repeat one object where gains hold."""

    first_drop: int
    gains: list[Array]
    positions: list[Positions | None]
    equilibria: list[Equilibrium]  # Of the scored steps only.

    def __len__(self) -> int:
        return len(self.gains[0])


class DropSet:
    def __init__(
        self,
        scenario: ScenarioLike,
        seed: int,
        gains: ArrayLike | None = None,
        positions: Positions | None = None,
        stream: str = "evaluation",
        steps: int = STEPS,
        scored_steps: int = SCORED_STEPS,
    ) -> None:
        self.source = DropSource(scenario, gains, positions)
        self.scenario = self.source.scenario
        self.seed = check_count("seed", seed, minimum=0)
        self.steps = check_count("steps", steps)
        self.scored_steps = min(scored_steps, steps)
        self._stream = stream
        self._envs: dict[int, BatchEnv] = {}

    def count_drops(self, n_drops: int | None, default: int = 1000) -> int:
        n_traces = math.inf if self.source.traces is None else len(self.source.traces)
        if n_drops is None:
            return default if self.source.traces is None else len(self.source.traces)
        if check_count("The number of drops", n_drops) > n_traces:
            raise InputError(
                f"The gains hold {n_traces} drops, not {n_drops}. Playing some twice would make "
                f"the intervals too narrow: ask for at most {n_traces}."
            )
        return n_drops

    def chunks(self, n_drops: int) -> Iterator[Chunk]:
        size = _GAINS_PER_CHUNK // math.prod(self.scenario.gains_shape)
        size = min(max(size, 1), _MAX_DROPS_PER_CHUNK)
        for first in range(0, n_drops, size):
            yield self.chunk(first, min(size, n_drops - first))

    def chunk(self, first_drop: int, n_drops: int) -> Chunk:
        random = DropStream(self._stream).take(n_drops, self.seed, first_drop)
        slot = self.source.start(random, in_order=self._stream == "evaluation")
        gains, positions = [], []
        for _ in range(self.steps):
            slot = slot.following()
            gains.append(slot.gains)
            positions.append(slot.positions)
        if self.source.is_static:
            equilibria = [solve_equilibrium(self.scenario, gains[0])] * self.scored_steps
        else:
            equilibria = [solve_equilibrium(self.scenario, g) for g in gains[-self.scored_steps :]]
        return Chunk(first_drop, gains, positions, equilibria)

    def solve(self, method: str, chunk: Chunk) -> list[Array]:
        """A centralised method's powers at the scored steps, or at all steps if gains hold."""
        solver, gains = CENTRALISED[method], chunk.gains[-self.scored_steps :]
        if self.source.is_static:
            return [solver(self.scenario, gains[0], chunk.equilibria[0])] * self.steps
        return [solver(self.scenario, *step) for step in zip(gains, chunk.equilibria, strict=True)]

    def prepare(self, policy: PolicyFunction) -> PolicyFunction:
        """The policy as `play` takes it."""
        return policy if takes_roles(policy, self._env(1).reset(self.seed)) else ByAgent(policy, 1)

    def play(self, policy: PolicyFunction, chunk: Chunk) -> list[Array]:
        """A prepared policy's powers at each step. One written by agent plays drop by drop."""
        size = 1 if isinstance(policy, ByAgent) else len(chunk)
        env = self._env(size)
        powers_w = np.empty((self.steps, len(chunk), *self.scenario.powers_shape))
        for offset in range(0, len(chunk), size):
            drops = slice(offset, offset + size)
            observations = env.reset(self.seed, {"first_drop": chunk.first_drop + offset})
            reset_policy(policy)
            for step in range(self.steps):
                observations = env.step(policy(observations))[0]
                powers_w[step, drops] = env.powers_w
            if not np.allclose(env.gains, chunk.gains[-1][drops], rtol=1e-9, atol=0):
                raise InputError(
                    "The scenario's own channel or movement model gave other gains for the same "
                    "drop. Take every random number from its `random` argument."
                )
        return list(powers_w)

    def _env(self, n_envs: int) -> BatchEnv:
        if n_envs not in self._envs:
            self._envs[n_envs] = batch_env(
                n_envs,
                self.scenario,
                self.steps,
                gains=self.source.traces,
                positions=self.source.positions,
                stream=self._stream,
                autoreset=False,
            )
        return self._envs[n_envs]
