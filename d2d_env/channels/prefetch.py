"""Draws drops ahead in batches, since drawing one small drop costs almost as much as dozens."""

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

        # A user's model may rely on being called once for each episode.
        if is_static(scenario) and not own_models(scenario):
            self._batch_size = _GAINS_PER_BATCH // math.prod(scenario.gains_shape)
        else:
            self._batch_size = 0

    def can_serve(self, random: DropRandom) -> bool:
        """Return whether `random` asks for a single drop that is worth drawing in a batch."""
        # Drop 0 means a new seed. A caller that seeds every reset would waste a batch each time.
        return self._batch_size > 1 and random.n_drops == 1 and random.drops.item() > 0

    def take(self, random: DropRandom) -> Slot:
        """Return slot 0 of the one drop in `random`, drawing its batch first if necessary."""
        drop = random.drops.item()
        row = drop % self._batch_size
        batch = self._batch_from(random.key, first_drop=drop - row)
        rows = slice(row, row + 1)
        return _PrefetchedSlot(batch.gains[rows].copy(), batch, rows)

    def _batch_from(self, key: np.uint64, first_drop: int) -> ModelledSlot:
        """Return the batch that starts at `first_drop`. The last batch is reused if it matches."""
        if self._batch is not None:
            last = self._batch.model.random
            if last.key == key and last.drops[0] == first_drop:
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
        return self  # Only static scenarios are drawn ahead.
