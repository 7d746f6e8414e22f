"""`Layout`: where each declared field stands in one UE's observation.

the fields per channel          for each of the UE's channels, in turn
the fields per UE               once
a victim's and an interferer's  for each channel and neighbour; and then the number of neighbours
the numbers of `observe`        once
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from d2d_env.game.fields import (
    PLACES,
    RENAMED_IN_VERSION_1,
    REPORT_FIELDS,
    REPORTERS,
    ROLE_FIELD,
    Field,
    Fields,
    Place,
)
from d2d_env.game.scales import BOUND
from d2d_env.game.task import task_named
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.roles import role_shape

MAX_NEIGHBOURS = 64
NEIGHBOURS_PER_UNIT = 8  # So that their number stays within the bounds.
OBSERVED = "observed"  # The key of the numbers of `observe`.


class _Block(NamedTuple):
    """Adjacent columns, which repeat the fields with these keys along some axes."""

    keys: list[str]
    columns: slice
    shape: tuple[int, ...]


@dataclass(frozen=True)
class Layout:
    task: str
    noise_power_w: float
    n_channels: int
    neighbours: int = 0
    n_observed: int = 0
    version: int = 0

    @classmethod
    def of(
        cls, scenario: Scenario, role: str, neighbours: int = 0, n_observed: int = 0
    ) -> "Layout":
        n_channels = role_shape(scenario, role)[1]
        return _layout(scenario.task, scenario.noise_power_w, n_channels, neighbours, n_observed)

    def having(self, neighbours: int, n_observed: int) -> "Layout":
        sizes = (self.n_channels, neighbours, n_observed)
        return _layout(self.task, self.noise_power_w, *sizes, self.version)

    def in_version(self, version: int, n_channels: int) -> "Layout":
        sizes = (n_channels, self.neighbours, self.n_observed)
        return _layout(self.task, self.noise_power_w, *sizes, version)

    @functools.cached_property
    def fields_per(self) -> dict[Place, list[Field]]:
        declared = (*REPORT_FIELDS, *task_named(self.task).fields)
        if self.version == 1:
            declared = (*(RENAMED_IN_VERSION_1.get(f.key, f) for f in declared), ROLE_FIELD)
        places = PLACES if self.neighbours else ("channel", "ue")
        return {place: [field for field in declared if field.per == place] for place in places}

    @functools.cached_property
    def fields(self) -> list[Field]:
        return [field for fields in self.fields_per.values() for field in fields]

    @functools.cached_property
    def size(self) -> int:
        return self._blocks[-1].columns.stop + (self.neighbours > 0) + self.n_observed

    @property
    def columns(self) -> Fields:
        """Where each field stands."""
        return self.split(np.arange(self.size))

    def split(self, observations: Array) -> Fields:
        """Views of observations (..., size), by field."""
        encoded, leading = {}, observations.shape[:-1]
        for keys, columns, shape in self._blocks:
            block = observations[..., columns].reshape(leading + shape)
            for place, key in enumerate(keys):
                encoded[key] = block[..., place]
        if self.n_observed:
            encoded[OBSERVED] = observations[..., -self.n_observed :]
        return encoded

    def filled(self, encoded: Mapping[str, float]) -> Array:
        """An observation with these numbers by key, its number of neighbours, and else zeros."""
        observation = np.zeros(self.size, np.float32)
        if self.neighbours:
            observation[self._blocks[-1].columns.stop] = self.neighbours / NEIGHBOURS_PER_UNIT
        for key, view in self.split(observation).items():
            view[...] = encoded.get(key, 0.0)
        return observation

    def bounds(self) -> Array:
        """For each column, the largest size of a number."""
        bounds = np.full(self.size, BOUND, np.float32)
        by_key = {field.key: field.scale.bound for field in self.fields} | {OBSERVED: np.inf}
        for key, view in self.split(bounds).items():
            view[...] = by_key[key]
        return bounds

    def convert(self, observations: Array, wanted: "Layout") -> Array:
        """Without what `wanted` lacks, and with zeros for the channels that it adds."""
        if wanted is self or wanted == self:
            return observations
        empty, sources, targets = _conversion(self, wanted)
        converted = np.empty((*observations.shape[:-1], len(empty)), np.float32)
        converted[...] = empty
        converted[..., targets] = observations[..., sources]
        return converted

    @functools.cached_property
    def _blocks(self) -> list[_Block]:
        groups: list[tuple[tuple[Place, ...], tuple[int, ...]]] = [
            (("channel",), (self.n_channels,)),
            (("ue",), ()),
        ]
        if self.neighbours:
            groups.append((REPORTERS, (self.n_channels, self.neighbours)))
        blocks, start = [], 0
        for places, axes in groups:
            keys = [field.key for field in self.fields if field.per in places]
            shape = (*axes, len(keys))
            blocks.append(_Block(keys, slice(start, start + math.prod(shape)), shape))
            start += math.prod(shape)
        return blocks

    def __getstate__(self) -> dict[str, Any]:
        """Without what was worked out, since a field may hold a lambda."""
        return asdict(self)


_layout = functools.lru_cache(maxsize=256)(Layout)  # So that each is worked out once.


@functools.lru_cache(maxsize=64)
def _conversion(given: Layout, wanted: Layout) -> tuple[Array, Array, Array]:
    """An empty observation as wanted, and the columns to copy from and to."""
    sources, targets, given_columns = [], [], given.columns
    for key, target in wanted.columns.items():
        source = given_columns[key]
        shared = tuple(map(slice, map(min, source.shape, target.shape)))
        sources.append(source[shared].ravel())
        targets.append(target[shared].ravel())
    return wanted.filled({}), np.concatenate(sources), np.concatenate(targets)
