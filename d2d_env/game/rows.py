"""The rows in which the simulator keeps observations, and the code that fills them.

Each copy has one row, which holds its UEs' observations end to end, with the pairs first:

    | pair_0 | pair_1 | ... | cellular_0 | cellular_1 | ... |

layout.py defines the position of each field within one UE's observation.
"""

import itertools

import numpy as np

from d2d_env.game.layout import OBSERVED, Layout
from d2d_env.game.observation_options import ObserveFunction, observed_numbers
from d2d_env.game.scales import fill_log_scale_above_noise
from d2d_env.game.state import Columns
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import inlined, kernel
from d2d_env.jit.threads import run_over_drops
from d2d_env.physics.links import Links
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import Radio, links_by_ue, radio_of
from d2d_env.scenario.roles import batch_roles, role_shape

# These fields never change in an episode. `Radio` has their values under the same names.
CONSTANT_FIELDS = ("max_power_w", "min_rate")


class RowLayout:
    """The positions, within a row, of each UE's observation and of each field.

    Attributes:
        layouts: The layout of one UE's observation, by role.
        ends: The end column (exclusive) of each UE's observation.
        size: The number of columns in a row.
        columns: The columns of each field, by its key.
    """

    def __init__(self, scenario: Scenario, layouts: dict[str, Layout]) -> None:
        self.layouts = layouts

        self._n_ues_by_role: dict[str, int] = {}
        observation_sizes: list[int] = []
        for role in batch_roles(scenario):
            n_ues, _ = role_shape(scenario, role)
            self._n_ues_by_role[role] = n_ues
            observation_sizes += [layouts[role].size] * n_ues

        self.ends = list(itertools.accumulate(observation_sizes))
        self.size = self.ends[-1]
        self.columns = self._find_columns(scenario)

    def by_role(self, rows: Array) -> dict[str, Array]:
        """Return each role's observations as a view of the rows, (copies, UEs, size)."""
        views = {}
        start = 0
        for role, n_ues in self._n_ues_by_role.items():
            size = self.layouts[role].size
            stop = start + n_ues * size
            views[role] = rows[:, start:stop].reshape(len(rows), n_ues, size)
            start = stop
        return views

    def _find_columns(self, scenario: Scenario) -> Columns:
        """Return each field's columns, by splitting up a row that holds its own column numbers."""
        # The column numbers are unsigned, so that kernels skip Numba's check for negative indices.
        numbered_row = np.arange(self.size, dtype=np.uint32)
        columns_by_role = {
            role: self.layouts[role].split(column_numbers[0])
            for role, column_numbers in self.by_role(numbered_row[None]).items()
        }
        per_link_keys = {field.key for field in self.layouts["pair"].fields if field.per != "ue"}
        # `_join_channels` orders the links by UE. This index reorders them as (channel, link).
        link_order = np.argsort(links_by_ue(scenario)).reshape(scenario.powers_shape)

        columns = {}
        for key in columns_by_role["pair"]:
            parts = {role: role_columns[key] for role, role_columns in columns_by_role.items()}
            if key in per_link_keys:
                columns[key] = _join_channels(parts)[link_order]
            else:
                columns[key] = np.concatenate(list(parts.values()))
        return columns


def _join_channels(columns_by_role: dict[str, Array]) -> Array:
    """Join each role's (UEs, channels, ...) columns into one array, (all links, ...)."""
    parts = []
    for role, columns in columns_by_role.items():
        # A cellular UE has one channel. Any further channels in its observation are padding.
        unpadded = columns[:, :1] if role == "cellular" else columns
        parts.append(unpadded.reshape(-1, *unpadded.shape[2:]))
    return np.concatenate(parts)


class RowWriter(RowLayout):
    """A `RowLayout` that also writes the rows of version 0.

    Attributes:
        blank: The row before anything is measured. It already holds each UE's cap and minimum rate.
        measured_columns: The columns to which measurement noise and delay apply.
        reads_links: Whether `write_from_links` has anything to write.
    """

    def __init__(
        self, scenario: Scenario, layouts: dict[str, Layout], observe: ObserveFunction | None
    ) -> None:
        super().__init__(scenario, layouts)
        self._noise_w = scenario.noise_power_w
        self._observe = observe
        self._layout = layouts["pair"]  # All roles have the same fields.
        fields = self._layout.fields

        self.blank = self._make_blank_row(radio_of(scenario))
        self.measured_columns = np.concatenate(
            [np.sort(self.columns[field.key].ravel()) for field in fields if field.is_measured]
        )

        # These are the fields that `write_from_links` writes. A field may hold a lambda, which
        # cannot be pickled, so store each field's index instead of the field.
        self._indices_of_read_fields = [
            index
            for index, field in enumerate(fields)
            if not (field.has_own_writer or field.is_reported)
        ]
        self.reads_links = bool(self._indices_of_read_fields) or observe is not None

    def _make_blank_row(self, radio: Radio) -> Array:
        blanks = {field.key: field.blank for field in self._layout.fields}
        parts = [
            np.tile(self.layouts[role].filled(blanks), n_ues)
            for role, n_ues in self._n_ues_by_role.items()
        ]
        row = np.concatenate(parts)

        for field in self._layout.fields:
            if field.key in CONSTANT_FIELDS:
                row[self.columns[field.key]] = field.encode(getattr(radio, field.key), radio)
        return row

    def observe_silence(self, own_gain: Array) -> Array:
        """Return the rows that the UEs observe while all are silent, given their own gains."""
        rows = np.empty((len(own_gain), self.size), np.float32)
        work_per_drop = self.size
        shared_arguments = (self._noise_w, self.blank, self.columns["gain"])
        run_over_drops(_write_silent_rows, work_per_drop, shared_arguments, own_gain, rows)
        return rows

    def write_from_links(self, links: Links, rows: Array) -> None:
        """Write the fields that are read from the links, and the numbers that `observe` returns."""
        for index in self._indices_of_read_fields:
            field = self._layout.fields[index]
            rows[:, self.columns[field.key]] = field.read_encoded(links)

        if self._observe is not None:
            numbers = observed_numbers(self._observe, links, self._layout.n_observed)
            rows[:, self.columns[OBSERVED]] = numbers


@kernel
def _write_silent_rows(
    noise_w: float, blank: Array, gain_columns: Array, own_gain: Array, rows: Array
) -> None:
    """Fill each drop's row from the blank row, and then write each link's own gain."""
    columns = gain_columns.ravel()
    encoded_gain = np.empty((len(rows), gain_columns.size), np.float32)
    fill_log_scale_above_noise(noise_w, own_gain.ravel(), encoded_gain.ravel())

    for drop in range(len(rows)):
        for column in range(len(blank)):
            rows[drop, column] = blank[column]
        for link in range(len(columns)):
            rows[drop, columns[link]] = encoded_gain[drop, link]


def find_step_columns(columns: Columns) -> Array:
    """Return the columns of each link's interference and last power, (all links, 2)."""
    return np.stack([columns["interference_w"].ravel(), columns["last_power_w"].ravel()], axis=1)


@inlined
def write_step_fields(
    noise_w: float, step_columns: Array, interference_w: Array, last_actions: Array, rows: Array
) -> None:
    """Write each link's interference and last power, at the columns from `find_step_columns`."""
    encoded_interference = np.empty(last_actions.shape, np.float32)
    fill_log_scale_above_noise(noise_w, interference_w.ravel(), encoded_interference.ravel())

    columns = step_columns.ravel()  # Each link has two consecutive entries.
    for drop in range(len(rows)):
        for link in range(len(step_columns)):
            rows[drop, columns[2 * link]] = encoded_interference[drop, link]
            rows[drop, columns[2 * link + 1]] = last_actions[drop, link]
