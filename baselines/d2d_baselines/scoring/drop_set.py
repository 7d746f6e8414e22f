"""`DropSet`: the drops that every policy plays, handed out in chunks to limit memory use."""

import copy
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from d2d_env import InputError
from d2d_env.channels.episodes import CachedSlot, Slot, slot_of_first_step
from d2d_env.channels.randomness import DropRandom, DropStream
from d2d_env.channels.source import DropSource
from d2d_env.errors import check_count, counted
from d2d_env.inputs.arrays import Array

MAX_DROPS = 100_000_000
_GAINS_PER_CHUNK = 500_000  # In each slot. Episodes longer than `_USUAL_STEPS` get fewer.
_USUAL_STEPS = 20
_MAX_DROPS_PER_CHUNK = 4096
_VALIDATION_UES = 2000  # The validation drops hold about this many UEs in total.
_MIN_VALIDATION_DROPS = 8


def _slots_from(slot: Slot) -> Iterator[Slot]:
    while True:
        yield slot
        slot = slot.next_slot()


@dataclass(frozen=True, eq=False)
class Chunk:
    """Consecutive drops, which are played at once.

    Attributes:
        first_drop: The index of the first drop.
        random: The drops' random numbers.
        start: The slot of the reset.
        slots: The slot of each step. If the gains are static, all entries are the same object. For
            a long episode in which only the end is scored, only the last slots are kept.
        n_steps: The length of an episode.
        redraw_start: Draws `start` again. Calling it may reset the state of a user's channel model.
        pilots: Whether the scenario has pilots, in which case the first step uses `start` itself.
    """

    first_drop: int
    random: DropRandom
    start: Slot
    slots: list[CachedSlot]
    n_steps: int
    redraw_start: Callable[[], Slot]
    pilots: bool

    def __len__(self) -> int:
        return self.random.n_drops

    @property
    def drop_slice(self) -> slice:
        """The slice that selects these drops from an array of all drops."""
        return slice(self.first_drop, self.first_drop + len(self))

    def last_slots(self, n_steps: int) -> Iterator[Slot]:
        """Yield the slots of the last `n_steps` steps, redrawing any that were not kept."""
        if n_steps > len(self.slots):
            end = slot_of_first_step(self.pilots) + self.n_steps
            redrawn = _slots_from(self.redraw_start())
            yield from itertools.islice(redrawn, end - n_steps, end - len(self.slots))
        yield from self.slots[-n_steps:]

    def played_gains(self) -> Array:
        """Return the gains of `slots`, (drops, steps, K, links, links)."""
        return np.stack([slot.gains for slot in self.slots], axis=1)


class DropSet:
    """The numbered drops of one source, seed and stream.

    Args:
        source: The scenario, and any gains or positions that the user supplied.
        seed: The seed of the drops.
        stream: "evaluation", "validation" or "training".
        may_be_training_data: Whether a policy may be scored on data that it learnt on.
        is_repeat: Whether the scoring repeats a stored run. If so, training data are allowed.
    """

    scored_steps: int | None = None  # A benchmark sets this if it scores only the last steps.

    def __init__(
        self,
        source: DropSource,
        seed: int,
        stream: str = "evaluation",
        may_be_training_data: bool = False,
        is_repeat: bool = False,
    ) -> None:
        self.source = source
        self.scenario = source.scenario
        self.seed = check_count("seed", seed, minimum=0)
        self.is_repeat = is_repeat
        self.may_be_training_data = may_be_training_data or is_repeat or stream == "training"
        self._key = DropStream(stream).take(0, self.seed).key
        self._start = functools.partial(source.start, in_order=True)
        self._last_chunk: Chunk | None = None

    def count_drops(self, n_drops: int | None, default: int = 1000) -> int:
        """Validate and return `n_drops`. If it is None, use all recorded drops, or `default`."""
        traces = self.source.traces
        if n_drops is None:
            return default if traces is None else len(traces)

        check_count("The number of drops", n_drops)
        if traces is not None and n_drops > len(traces):
            raise InputError(
                f"The gains hold {counted(len(traces), 'drop')}, not {n_drops}. Playing some "
                f"twice would make the intervals too narrow: ask for at most {len(traces)}."
            )
        if n_drops > MAX_DROPS:
            raise InputError(
                f"n_drops is {n_drops:,}, and each drop's scores are kept in memory. Give at most "
                f"{MAX_DROPS:,}."
            )
        return n_drops

    def count_validation_drops(self) -> int:
        """Return how many drops to validate on: few enough to score often during training."""
        n_drops = max(_MIN_VALIDATION_DROPS, _VALIDATION_UES // self.scenario.n_ues)
        return n_drops if self.source.traces is None else min(n_drops, len(self.source.traces))

    def random_of(self, drops: Array) -> DropRandom:
        """Return the source of random numbers for the drops with these indices."""
        return DropRandom(self._key, drops)

    def start(self, random: DropRandom) -> Slot:
        """Draw the first slot of these drops."""
        return self._start(random)

    @property
    def chunk_size(self) -> int:
        """The maximum number of drops that are played at once."""
        size_for_usual_episodes = _GAINS_PER_CHUNK // math.prod(self.scenario.gains_shape)
        n_steps = max(_USUAL_STEPS, self.scenario.max_cycles)
        size = size_for_usual_episodes * _USUAL_STEPS // n_steps
        return min(max(size, 1), _MAX_DROPS_PER_CHUNK)

    def chunks(self, n_drops: int) -> Iterator[Chunk]:
        size = self.chunk_size
        for first_drop in range(0, n_drops, size):
            yield self.chunk(first_drop, min(size, n_drops - first_drop))

    def chunk(self, first_drop: int, n_drops: int) -> Chunk:
        """Return a chunk of drops. The latest chunk is cached, since several callers need it."""
        chunk = self._last_chunk
        if chunk is None or chunk.first_drop != first_drop or len(chunk) != n_drops:
            chunk = self._draw(first_drop, n_drops)
            self._last_chunk = chunk
        return chunk

    def _draw(self, first_drop: int, n_drops: int) -> Chunk:
        n_steps = self.scenario.max_cycles
        pilots = self.scenario.pilots
        random = self.random_of(np.arange(first_drop, first_drop + n_drops))
        start = self.start(random)

        # To limit memory use, a long episode with changing gains keeps only its scored slots.
        if self.scored_steps and n_steps > _USUAL_STEPS and not self.source.is_static:
            n_kept = self.scored_steps
        else:
            n_kept = n_steps
            start = CachedSlot(start)

        slot = start
        for _ in range(slot_of_first_step(pilots) + n_steps - n_kept):
            slot = slot.next_slot()
        slots = [slot if isinstance(slot, CachedSlot) else CachedSlot(slot)]
        while len(slots) < n_kept:
            slots.append(slots[-1].next_slot())
        if pilots:  # The final observation needs one more slot. This raises if a trace lacks it.
            slots[-1].next_slot()

        redraw_start = functools.partial(self._start, random)
        return Chunk(first_drop, random, start, slots, n_steps, redraw_start, pilots)

    def shortened(self) -> "DropSet":
        """Return the same drops, with episodes cut to `_USUAL_STEPS` if only the end is scored."""
        if not self.scored_steps or self.scenario.max_cycles <= _USUAL_STEPS:
            return self
        short = copy.copy(self)
        short.scenario = self.scenario.replace(max_cycles=_USUAL_STEPS)
        short.source = copy.copy(self.source)
        short.source.scenario = short.scenario
        short._last_chunk = None
        return short
