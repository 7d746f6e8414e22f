"""`DropSet`: the drops that every policy plays, handed out in chunks that bound the memory."""

import copy
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from d2d_env import InputError
from d2d_env.channels.episodes import KeptSlot, Slot
from d2d_env.channels.randomness import DropRandom, DropStream
from d2d_env.channels.source import DropSource
from d2d_env.errors import check_count, counted
from d2d_env.inputs.arrays import Array

MAX_DROPS = 100_000_000
_GAINS_PER_CHUNK = 500_000  # In each slot of an episode of the usual length.
_USUAL_STEPS = 20
_MAX_DROPS_PER_CHUNK = 4096
_VALIDATION_UES = 2000


def _slots_from(slot: Slot) -> Iterator[Slot]:
    while True:
        yield slot
        slot = slot.following()


@dataclass(frozen=True, eq=False)
class Chunk:
    """Consecutive drops.

    Attributes:
        start: The slot of the reset.
        slots: Those that the last steps meet: one object where gains hold. They cover every step,
            unless the episode is long and only its end is scored.
        start_again: Draws `start` anew. A user's model may reset its state there.
        pilots: The scenario's. With them, the first step meets `start` itself.
    """

    first_drop: int
    random: DropRandom
    start: Slot
    slots: list[KeptSlot]
    n_steps: int
    start_again: Callable[[], Slot]
    pilots: bool

    def __len__(self) -> int:
        return self.random.n_drops

    def last_slots(self, n_steps: int) -> Iterator[Slot]:
        """Of so many last steps. Those that were not kept are drawn again, one at a time."""
        first = 0 if self.pilots else 1
        if n_steps > len(self.slots):
            end = first + self.n_steps
            yield from itertools.islice(
                _slots_from(self.start_again()), end - n_steps, end - len(self.slots)
            )
        yield from self.slots[-n_steps:]

    def played_gains(self) -> Array:
        """(drops, steps, K, links, links)."""
        return np.stack([slot.gains for slot in self.slots], axis=1)


class DropSet:
    scored_steps: int | None = None  # A benchmark sets this if it scores only the last steps.

    def __init__(
        self,
        source: DropSource,
        seed: int,
        stream: str = "evaluation",
        may_be_training_data: bool = False,
        is_repeat: bool = False,
    ) -> None:
        """A stored run, which `is_repeat` says, is not refused for the data that it was on."""
        self.is_repeat = is_repeat
        self.may_be_training_data = may_be_training_data or is_repeat or stream == "training"
        self.source, self.scenario = source, source.scenario
        self.seed = check_count("seed", seed, minimum=0)
        self._stream = DropStream(stream)
        self._key = self._stream.take(0, self.seed).key
        self._start = functools.partial(source.start, in_order=True)
        self._last_chunk: Chunk | None = None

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

    def count_validation_drops(self) -> int:
        """For a learning curve: few enough to be scored many times in one run."""
        n_drops = max(8, _VALIDATION_UES // self.scenario.n_ues)
        return n_drops if self.source.traces is None else min(n_drops, len(self.source.traces))

    def random_of(self, drops: Array) -> DropRandom:
        """The random numbers of the drops with these numbers."""
        return DropRandom(self._key, drops)

    def start(self, random: DropRandom) -> Slot:
        return self._start(random)

    @property
    def chunk_size(self) -> int:
        """The most drops that are played at once."""
        size = _GAINS_PER_CHUNK // math.prod(self.scenario.gains_shape)
        size = size * _USUAL_STEPS // max(_USUAL_STEPS, self.scenario.max_cycles)
        return min(max(size, 1), _MAX_DROPS_PER_CHUNK)

    def chunks(self, n_drops: int) -> Iterator[Chunk]:
        size = self.chunk_size
        for first in range(0, n_drops, size):
            yield self.chunk(first, min(size, n_drops - first))

    def chunk(self, first_drop: int, n_drops: int) -> Chunk:
        last = self._last_chunk
        if last is None or (last.first_drop, len(last)) != (first_drop, n_drops):
            self._last_chunk = last = self._draw(first_drop, n_drops)
        return last

    def _draw(self, first_drop: int, n_drops: int) -> Chunk:
        random = self.random_of(np.arange(first_drop, first_drop + n_drops))
        start, n_steps, pilots = self.start(random), self.scenario.max_cycles, self.scenario.pilots
        n_kept = n_steps
        if self.scored_steps and n_steps > _USUAL_STEPS and not self.source.is_static:
            n_kept = self.scored_steps
        else:
            start = KeptSlot(start)
        n_before = n_steps - n_kept + (0 if pilots else 1)
        first = next(itertools.islice(_slots_from(start), n_before, None))
        slots = [first if isinstance(first, KeptSlot) else KeptSlot(first)]
        while len(slots) < n_kept:
            slots.append(slots[-1].following())
        if pilots:  # The final observation needs one more, which a short trace must refuse.
            slots[-1].following()
        again = functools.partial(self._start, random)
        return Chunk(first_drop, random, start, slots, n_steps, again, pilots)

    def shortened(self) -> "DropSet":
        """The same drops. A long episode is cut to the usual length, if only its end counts."""
        if not self.scored_steps or self.scenario.max_cycles <= _USUAL_STEPS:
            return self
        short = copy.copy(self)
        short.source = copy.copy(self.source)
        short._last_chunk = None
        short.scenario = short.source.scenario = self.scenario.replace(max_cycles=_USUAL_STEPS)
        return short
