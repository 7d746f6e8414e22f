"""`DropSet`: the drops that every policy plays, handed out in chunks that bound the memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from d2d_baselines.policies.adapters import ByAgent, reset_policy, takes_roles
from d2d_baselines.policies.base import PolicyFunction, neighbours_of
from d2d_env import BatchEnv, InputError, Positions
from d2d_env.channels.episodes import KeptSlot
from d2d_env.channels.randomness import DropRandom, DropStream
from d2d_env.channels.source import DropSource
from d2d_env.errors import check_count
from d2d_env.game.simulator import Options, Simulator
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.roles import roles_of
from d2d_env.scenario.unused import own_models

STEPS = 20
MAX_DROPS = 100_000_000
_GAINS_PER_CHUNK = 500_000
_MAX_DROPS_PER_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class Chunk:
    """Consecutive drops. `slots` are those that the steps meet: one object where gains hold."""

    first_drop: int
    random: DropRandom
    start: KeptSlot
    slots: list[KeptSlot]

    def __len__(self) -> int:
        return self.random.n_drops


class Played(NamedTuple):
    powers_w: list[Array]  # At each step.
    clipped: Array  # Per drop, the share of actions outside [-1, 1].


class DropSet:
    def __init__(
        self,
        scenario: ScenarioLike,
        seed: int,
        gains: ArrayLike | None = None,
        positions: Positions | None = None,
        stream: str = "evaluation",
    ) -> None:
        self.source = DropSource(scenario, gains, positions)
        self.scenario = self.source.scenario
        self.seed = check_count("seed", seed, minimum=0)
        self._stream = DropStream(stream)
        self._envs: dict[tuple[int, int], BatchEnv] = {}
        self._last_chunk: Chunk | None = None

    def count_drops(self, n_drops: int | None, default: int = 1000) -> int:
        n_traces = math.inf if self.source.traces is None else len(self.source.traces)
        if n_drops is None:
            return default if self.source.traces is None else len(self.source.traces)
        if check_count("The number of drops", n_drops) > n_traces:
            raise InputError(
                f"The gains hold {n_traces} drops, not {n_drops}. Playing some twice would make "
                f"the intervals too narrow: ask for at most {n_traces}."
            )
        if n_drops > MAX_DROPS:
            raise InputError(
                f"n_drops is {n_drops:,}, and each drop's scores are kept in memory. Give at most "
                f"{MAX_DROPS:,}."
            )
        return n_drops

    def chunks(self, n_drops: int) -> Iterator[Chunk]:
        size = _GAINS_PER_CHUNK // math.prod(self.scenario.gains_shape)
        size = min(max(size, 1), _MAX_DROPS_PER_CHUNK)
        for first in range(0, n_drops, size):
            yield self.chunk(first, min(size, n_drops - first))

    def chunk(self, first_drop: int, n_drops: int) -> Chunk:
        last = self._last_chunk
        if last is None or (last.first_drop, len(last)) != (first_drop, n_drops):
            random = self._stream.take(n_drops, self.seed, first_drop)
            slots = [KeptSlot(self.source.start(random, in_order=self._stream.name != "training"))]
            for _ in range(STEPS):
                slots.append(slots[-1].following())
            last = Chunk(
                first_drop, random, slots[0], slots[:-1] if self.scenario.pilots else slots[1:]
            )
        self._last_chunk = last
        return last

    def prepare(self, policy: PolicyFunction) -> PolicyFunction:
        """The policy as `play` takes it."""
        observations = self._env(1, neighbours_of(policy)).reset(self.seed)
        return policy if takes_roles(policy, observations) else ByAgent(policy, 1, self.scenario)

    def play(self, policy: PolicyFunction, chunk: Chunk) -> Played:
        """A prepared policy on a chunk. One written by agent plays drop by drop."""
        size = 1 if isinstance(policy, ByAgent) else len(chunk)
        env = self._env(size, neighbours_of(policy))
        powers_w = np.empty((STEPS, len(chunk), *self.scenario.powers_shape))
        clipped = np.zeros(len(chunk))
        is_drawn_again = size < len(chunk) or bool(own_models(self.scenario))
        for offset in range(0, len(chunk), size):
            drops = slice(offset, offset + size)
            if is_drawn_again:
                observations = env.reset(self.seed, {"first_drop": chunk.first_drop + offset})
            else:
                observations = env.simulator.layout.by_role(
                    env.simulator.begin(chunk.start, chunk.random)
                )
            reset_policy(policy)
            for step in range(STEPS):
                actions = policy(observations)
                observations = env.step(actions)[0]
                powers_w[step, drops] = env.powers_w
                for role in roles_of(self.scenario):
                    if (is_outside := np.abs(np.asarray(actions[role])) > 1 + 1e-6).any():
                        clipped[drops] += is_outside.reshape(size, -1).sum(axis=1)
            if is_drawn_again and not np.allclose(
                env.gains, chunk.slots[-1].gains[drops], rtol=1e-9, atol=0
            ):
                raise InputError(
                    "The scenario's own channel or movement model gave other gains for the same "
                    "drop. Take every random number from its `random` argument."
                )
        return Played(list(powers_w), clipped / powers_w[:, 0].size)

    def _env(self, n_envs: int, neighbours: int) -> BatchEnv:
        if (n_envs, neighbours) not in self._envs:
            data = (self.source.traces, self.source.positions)
            simulator = Simulator(
                n_envs, Options(self.scenario, STEPS), *data, self._stream.name, neighbours
            )
            self._envs[n_envs, neighbours] = BatchEnv(simulator, autoreset=False)
        return self._envs[n_envs, neighbours]
