"""The layout of one UE's observation: which columns hold each declared field.

An observation holds, in this order:

1. The fields per channel, for each of the UE's channels in turn.
2. The fields per UE.
3. With `neighbours`: a victim's and an interferer's report for each channel and neighbour, and then
   the number of neighbours.
4. With `observe`: the numbers that the user's function returned.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from d2d_env.game.fields import (
    OWN_SCOPES,
    REPLACED_IN_VERSION_1,
    REPORT_FIELDS,
    REPORT_SCOPES,
    ROLE_FIELD,
    SCOPES,
    Field,
    Fields,
    Scope,
)
from d2d_env.game.scales import BOUND
from d2d_env.game.task import task_named
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.roles import role_shape

MAX_NEIGHBOURS = 64
NEIGHBOURS_PER_UNIT = 8  # The stored count of neighbours is divided by this, to fit within BOUND.
OBSERVED = "observed"  # The key for the numbers that `observe` returns.


class _FieldBlock(NamedTuple):
    """Adjacent columns in which a group of fields repeats, such as once per channel.

    The last axis of `shape` has one entry for each of `keys`.
    """

    keys: list[str]
    columns: slice
    shape: tuple[int, ...]


@dataclass(frozen=True)
class Layout:
    """The layout of the observation of a UE with `n_channels` channels, in the named task.

    `n_observed` is how many numbers `observe` returns for each UE. The noise power is needed only
    for decoding.
    """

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
        """Return version 0's layout for a UE of this role."""
        _, n_channels = role_shape(scenario, role)
        return _cached_layout(
            scenario.task, scenario.noise_power_w, n_channels, neighbours, n_observed
        )

    def with_extras(self, neighbours: int, n_observed: int) -> "Layout":
        """Return a copy of this layout with the given `neighbours` and `n_observed`."""
        return _cached_layout(
            self.task, self.noise_power_w, self.n_channels, neighbours, n_observed, self.version
        )

    def in_version(self, version: int, n_channels: int) -> "Layout":
        """Return a copy of this layout with the given `version` and `n_channels`."""
        return _cached_layout(
            self.task, self.noise_power_w, n_channels, self.neighbours, self.n_observed, version
        )

    @functools.cached_property
    def fields_by_scope(self) -> dict[Scope, list[Field]]:
        declared = [*REPORT_FIELDS, *task_named(self.task).fields]
        if self.version == 1:
            declared = [REPLACED_IN_VERSION_1.get(field.key, field) for field in declared]
            declared.append(ROLE_FIELD)

        scopes = SCOPES if self.neighbours else OWN_SCOPES
        return {scope: [field for field in declared if field.per == scope] for scope in scopes}

    @functools.cached_property
    def fields(self) -> list[Field]:
        return [field for fields in self.fields_by_scope.values() for field in fields]

    @functools.cached_property
    def size(self) -> int:
        """The number of columns in an observation."""
        n_columns = self._end_of_fields + self.n_observed
        if self.neighbours:
            n_columns += 1  # This column holds the number of neighbours.
        return n_columns

    @property
    def columns(self) -> Fields:
        """The columns of each field, by its key."""
        return self.split(np.arange(self.size))

    def split(self, observations: Array) -> Fields:
        """Return a view of each field of the observations (..., size), by its key."""
        leading_shape = observations.shape[:-1]
        views = {}
        for keys, columns, shape in self._blocks:
            block = observations[..., columns].reshape(leading_shape + shape)
            for index, key in enumerate(keys):
                views[key] = block[..., index]

        if self.n_observed:
            views[OBSERVED] = observations[..., -self.n_observed :]
        return views

    def filled(self, encoded: Mapping[str, float]) -> Array:
        """Return one observation with each field set to `encoded[key]`, or to 0 if not given."""
        observation = np.zeros(self.size, np.float32)
        for key, view in self.split(observation).items():
            view[...] = encoded.get(key, 0.0)

        if self.neighbours:
            observation[self._end_of_fields] = self.neighbours / NEIGHBOURS_PER_UNIT
        return observation

    def bounds(self) -> Array:
        """Return the largest absolute value that each column can hold."""
        bound_by_key = {field.key: field.scale.bound for field in self.fields}
        bound_by_key[OBSERVED] = np.inf

        bounds = np.full(self.size, BOUND, np.float32)
        for key, view in self.split(bounds).items():
            view[...] = bound_by_key[key]
        return bounds

    def convert(self, observations: Array, wanted: "Layout") -> Array:
        """Return the observations in the wanted layout.

        Columns that `wanted` lacks are removed, and any channels that it adds are filled with 0.
        """
        if wanted is self or wanted == self:
            return observations

        conversion = _plan_conversion(self, wanted)
        converted = np.empty((*observations.shape[:-1], wanted.size), np.float32)
        converted[...] = conversion.empty_observation
        converted[..., conversion.target_columns] = observations[..., conversion.source_columns]
        return converted

    @functools.cached_property
    def _blocks(self) -> list[_FieldBlock]:
        channel_block = self._block(("channel",), repeats=(self.n_channels,), start=0)
        ue_block = self._block(("ue",), repeats=(), start=channel_block.columns.stop)
        if not self.neighbours:
            return [channel_block, ue_block]

        report_block = self._block(
            REPORT_SCOPES, repeats=(self.n_channels, self.neighbours), start=ue_block.columns.stop
        )
        return [channel_block, ue_block, report_block]

    def _block(
        self, scopes: tuple[Scope, ...], repeats: tuple[int, ...], start: int
    ) -> _FieldBlock:
        """Return the block that holds the fields of these scopes and begins at column `start`.

        The fields repeat once for each entry of an array whose shape is `repeats`.
        """
        keys = [field.key for field in self.fields if field.per in scopes]
        shape = (*repeats, len(keys))
        return _FieldBlock(keys, slice(start, start + math.prod(shape)), shape)

    @property
    def _end_of_fields(self) -> int:
        """The first column after the declared fields."""
        return self._blocks[-1].columns.stop

    def __getstate__(self) -> dict[str, Any]:
        """Omit the cached properties, whose `Field`s may hold lambdas that cannot be pickled."""
        return asdict(self)


# Equal layouts share one object, so that their cached properties are computed only once.
_cached_layout = functools.lru_cache(maxsize=256)(Layout)


class _Conversion(NamedTuple):
    """A recipe for `Layout.convert`: start from the empty observation, and copy the columns."""

    empty_observation: Array
    source_columns: Array
    target_columns: Array


@functools.lru_cache(maxsize=64)
def _plan_conversion(original: Layout, wanted: Layout) -> _Conversion:
    original_columns = original.columns
    sources = []
    targets = []
    for key, target in wanted.columns.items():
        source = original_columns[key]
        # Only the channels and neighbours that both layouts have are copied.
        common_shape = np.minimum(source.shape, target.shape)
        common_part = tuple(slice(length) for length in common_shape)
        sources.append(source[common_part].ravel())
        targets.append(target[common_part].ravel())
    return _Conversion(wanted.filled({}), np.concatenate(sources), np.concatenate(targets))
