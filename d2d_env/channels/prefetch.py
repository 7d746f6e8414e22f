"""`DropPrefetcher`: draws ahead, since one small drop costs almost as much as dozens."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from d2d_env.channels.episodes import ModelledSlot, Slot, is_static
from d2d_env.channels.positions import Positions
from d2d_env.channels.randomness import DropRandom
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.unused import own_models

_GAINS_DRAWN_AHEAD = 4096


@dataclass
class _StillSlot:
    """One drop of those drawn ahead. Few episodes ask for more than its gains."""

    gains: Array
    drawn: ModelledSlot
    rows: slice

    @property
    def positions(self) -> Positions:
        return self.drawn.positions.select(self.rows)

    @functools.cached_property
    def mean_gains(self) -> Array:
        return self.drawn.mean_gains[self.rows]

    def following(self) -> "_StillSlot":
        return self


class DropPrefetcher:
    """Serves one drop at a time. A drop is the same in any batch, so no result changes."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        # A user's model may count on being called once for each episode.
        can_draw_ahead = is_static(scenario) and not own_models(scenario)
        self._size = _GAINS_DRAWN_AHEAD // math.prod(scenario.gains_shape) if can_draw_ahead else 0
        self._drawn: ModelledSlot | None = None

    def serves(self, random: DropRandom) -> bool:
        # Drop 0 follows a new seed, and some callers give one at every reset.
        return self._size > 1 and random.n_drops == 1 and random.drops.item() > 0

    def take(self, random: DropRandom) -> Slot:
        drawn, (block, row) = self._drawn, divmod(random.drops.item(), self._size)
        first = block * self._size
        if drawn is None or drawn.random.key != random.key or drawn.random.drops[0] != first:
            ahead = DropRandom(random.key, np.arange(first, first + self._size))
            drawn = ModelledSlot.first(self._scenario, ahead)
            self._drawn = drawn
        rows = slice(row, row + 1)
        return _StillSlot(drawn.gains[rows].copy(), drawn, rows)
