"""Draws drops in advance, in batches, since dozens of small drops cost little more than one."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from d2d_env.channels.episodes import Slot, is_static
from d2d_env.channels.modelled import ModelledSlot
from d2d_env.channels.positions import Positions
from d2d_env.channels.randomness import DropRandom
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.unused import own_models

_GAINS_PER_BATCH = 4096


class DropPrefetcher:
    """Serves single drops from a batch. Results are unchanged, as no drop depends on its batch."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._batch: ModelledSlot | None = None

        # A user's model is never prefetched, since it may rely on being called once per episode.
        if is_static(scenario) and not own_models(scenario):
            self._batch_size = _GAINS_PER_BATCH // math.prod(scenario.gains_shape)
        else:
            self._batch_size = 0

    def can_serve(self, random: DropRandom) -> bool:
        """Return whether `random` asks for a single drop that is worth drawing in a batch."""
        # Drop 0 follows a new seed, and is not prefetched. Otherwise, a caller that seeds every
        # reset would draw a whole batch each time, and use only one drop of it.
        return self._batch_size > 1 and random.n_drops == 1 and random.drops.item() > 0

    def take(self, random: DropRandom) -> Slot:
        """Return slot 0 of the one drop in `random`, drawing its batch first if necessary."""
        drop = random.drops.item()
        row = drop % self._batch_size
        batch = self._get_batch(random.key, first_drop=drop - row)
        rows = slice(row, row + 1)
        return _PrefetchedSlot(batch.gains[rows].copy(), batch, rows)

    def _get_batch(self, key: np.uint64, first_drop: int) -> ModelledSlot:
        """Return the batch that starts at `first_drop`. The last batch is reused if it matches."""
        if self._batch is not None:
            batch_random = self._batch.model.random
            if batch_random.key == key and batch_random.drops[0] == first_drop:
                return self._batch

        drops = np.arange(first_drop, first_drop + self._batch_size)
        self._batch = ModelledSlot.first(self._scenario, DropRandom(key, drops))
        return self._batch


@dataclass
class _PrefetchedSlot:
    """One drop of a batch. The rarely used positions and mean gains are sliced on demand."""

    gains: Array
    batch: ModelledSlot
    rows: slice

    @property
    def positions(self) -> Positions:
        return self.batch.positions.select(self.rows)

    @functools.cached_property
    def mean_gains(self) -> Array:
        return self.batch.mean_gains[self.rows]

    def next_slot(self) -> "_PrefetchedSlot":
        return self  # Only static scenarios are prefetched, so the gains never change.
