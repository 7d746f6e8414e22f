"""`DropSet`: the drops that every policy plays, handed out in chunks that bound the memory."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from d2d_baselines.policies.adapters import as_chosen, for_batch, is_by_agent, reset_policy
from d2d_baselines.policies.asking import observation_options_of
from d2d_baselines.policies.controller import ControllerPolicy
from d2d_baselines.scoring.views import CentralView, RoleView
from d2d_env import BatchEnv, InputError
from d2d_env.channels.episodes import KeptSlot
from d2d_env.channels.randomness import DropRandom, DropStream
from d2d_env.channels.source import DropSource
from d2d_env.errors import check_count, counted, warn
from d2d_env.game.action_options import PLAIN_ACTIONS, ActionOptions
from d2d_env.game.observation_options import ObservationOptions
from d2d_env.game.simulator import Options, Simulator
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.unused import own_models

MAX_DROPS = 100_000_000
_GAINS_PER_CHUNK = 500_000  # In each slot of an episode of the usual length.
_USUAL_STEPS = 20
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

    @property
    def n_steps(self) -> int:
        return len(self.slots)

    def played_gains(self) -> Array:
        """(drops, steps, K, links, links)."""
        return np.stack([slot.gains for slot in self.slots], axis=1)


class Player(NamedTuple):
    """A policy, what it asks to observe, and how it takes a batch."""

    policy: Callable[[Any], Any]
    asked: ObservationOptions
    view: type[RoleView | CentralView] = RoleView
    plays_drop_by_drop: bool = False
    acting: ActionOptions = PLAIN_ACTIONS  # A controller's. Any other's actions are final.


class Played(NamedTuple):
    powers_w: list[Array]  # At each of the last steps.
    # Summed over the drops: the share of actions outside [-1, 1], and of UEs above their cap.
    clipped: float = 0.0
    over_cap: float = 0.0


class DropSet:
    def __init__(self, source: DropSource, seed: int, stream: str = "evaluation") -> None:
        self.source, self.scenario = source, source.scenario
        self.seed = check_count("seed", seed, minimum=0)
        self._stream = DropStream(stream)
        self._envs: dict[tuple[int, int, int, ActionOptions], BatchEnv] = {}
        self._last_chunk: Chunk | None = None
        n_steps = self.scenario.max_cycles
        if source.traces is not None and (n_slots := source.traces.shape[1]) > n_steps + 1:
            warn(
                f"The episodes have {n_slots} slots, and only the first {n_steps} steps are "
                "scored. For them all, set max_cycles to "
                f"{n_slots if self.scenario.pilots else n_slots - 1}."
            )

    def count_drops(self, n_drops: int | None, default: int = 1000) -> int:
        n_traces = math.inf if self.source.traces is None else len(self.source.traces)
        if n_drops is None:
            return default if self.source.traces is None else len(self.source.traces)
        if check_count("The number of drops", n_drops) > n_traces:
            raise InputError(
                f"The gains hold {counted(int(n_traces), 'drop')}, not {n_drops}. Playing some "
                f"twice would make the intervals too narrow: ask for at most {n_traces}."
            )
        if n_drops > MAX_DROPS:
            raise InputError(
                f"n_drops is {n_drops:,}, and each drop's scores are kept in memory. Give at most "
                f"{MAX_DROPS:,}."
            )
        return n_drops

    def chunks(self, n_drops: int) -> Iterator[Chunk]:
        size = _GAINS_PER_CHUNK // math.prod(self.scenario.gains_shape)
        size = size * _USUAL_STEPS // max(_USUAL_STEPS, self.scenario.max_cycles)
        size = min(max(size, 1), _MAX_DROPS_PER_CHUNK)
        for first in range(0, n_drops, size):
            yield self.chunk(first, min(size, n_drops - first))

    def chunk(self, first_drop: int, n_drops: int) -> Chunk:
        last = self._last_chunk
        if last is None or (last.first_drop, len(last)) != (first_drop, n_drops):
            random = self._stream.take(n_drops, self.seed, first_drop)
            slots = [KeptSlot(self.source.start(random, in_order=self._stream.name != "training"))]
            for _ in range(self.scenario.max_cycles):
                slots.append(slots[-1].following())
            last = Chunk(
                first_drop, random, slots[0], slots[:-1] if self.scenario.pilots else slots[1:]
            )
        self._last_chunk = last
        return last

    def prepare(self, policy: Callable[[Any], Any]) -> Player:
        asked = observation_options_of(policy, self.scenario)
        if isinstance(policy, ControllerPolicy):
            return Player(
                policy, asked, CentralView, acting=ActionOptions(policy.guard, policy.levels)
            )
        by_role = for_batch(policy, self.scenario, self._env(1, asked).reset(self.seed))
        return Player(by_role, asked, plays_drop_by_drop=is_by_agent(by_role))

    def play(self, player: Player, chunk: Chunk) -> Played:
        policy, size = player.policy, 1 if player.plays_drop_by_drop else len(chunk)
        env = self._env(size, player.asked, player.acting)
        view, n_clipped = player.view(env), 0
        powers_w = np.empty((self.scenario.max_cycles, len(chunk), *self.scenario.powers_shape))
        is_drawn_again = size < len(chunk) or bool(own_models(self.scenario))
        for offset in range(0, len(chunk), size):
            drops = slice(offset, offset + size)
            if is_drawn_again:
                rows = env.simulator.reset(self.seed, {"first_drop": chunk.first_drop + offset})
            else:
                rows = env.simulator.begin(chunk.start, chunk.random)
            observations = view.begin(rows)
            reset_policy(policy)
            for step in range(self.scenario.max_cycles):
                actions = policy(observations)
                observations = view.step(actions)
                powers_w[step, drops] = env.powers_w
                for array in view.arrays_in(as_chosen(policy, actions)):
                    n_clipped += int(np.count_nonzero(np.abs(np.asarray(array)) > 1 + 1e-6))
            if is_drawn_again and not np.allclose(
                env.gains, chunk.slots[-1].gains[drops], rtol=1e-9, atol=0
            ):
                raise InputError(
                    "The scenario's own channel or movement model gave other gains for the same "
                    "drop. Take every random number from its `random` argument."
                )
        return Played(list(powers_w), clipped=n_clipped / powers_w[:, 0].size)

    def _env(
        self, n_envs: int, asked: ObservationOptions, acting: ActionOptions = PLAIN_ACTIONS
    ) -> BatchEnv:
        # The environment keeps that function alive, so no other gets its id.
        key = (n_envs, asked.neighbours, id(asked.observe), acting)
        if key not in self._envs:
            options = Options(self.scenario)
            simulator = Simulator(
                n_envs, self.source, options, asked, self._stream.name, action_options=acting
            )
            self._envs[key] = BatchEnv(simulator, autoreset=False)
        return self._envs[key]
