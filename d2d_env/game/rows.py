"""`Rows`: all UEs' observations end to end, one row for each copy, and the kernels that fill it."""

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
from d2d_env.scenario.radio import links_by_ue, radio_of
from d2d_env.scenario.roles import listed_roles, role_shape


class RowLayout:
    """Where each UE's observation stands in a row, and each field of it."""

    def __init__(self, scenario: Scenario, layouts: dict[str, Layout]) -> None:
        self.layouts = layouts
        self._roles = {
            role: (role_shape(scenario, role)[0], layouts[role].size)
            for role in listed_roles(scenario)
        }
        self.ends: list[int] = np.cumsum(  # Of each UE's observation.
            [size for n_ues, size in self._roles.values() for _ in range(n_ues)]
        ).tolist()
        self.columns = self._find_columns(scenario, layouts)

    def by_role(self, rows: Array) -> dict[str, Array]:
        """Views of the rows, (n_envs, UE, size)."""
        views, start = {}, 0
        for role, (n_ues, size) in self._roles.items():
            stop = start + n_ues * size
            views[role], start = rows[:, start:stop].reshape(len(rows), n_ues, size), stop
        return views

    def _find_columns(self, scenario: Scenario, layouts: dict[str, Layout]) -> Columns:
        # A row that holds its own column numbers, split like any other, shows where each field is.
        # Unsigned, which saves each lookup in a kernel its check for a negative index.
        numbered = self.by_role(np.arange(self.ends[-1], dtype=np.uint32)[None])
        by_role = [layouts[role].split(row[0]) for role, row in numbered.items()]
        by_link = np.argsort(links_by_ue(scenario)).reshape(scenario.powers_shape)
        per_link = {field.key for field in layouts["pair"].fields if field.per != "ue"}
        columns = {}
        for key in by_role[0]:
            parts = [fields[key] for fields in by_role]
            if key in per_link:  # From (UE, its channels) to (channel, link), without any padding.
                parts[1:] = [of_cellular[:, :1] for of_cellular in parts[1:]]
                parts = [part.reshape(-1, *part.shape[2:]) for part in parts]
                columns[key] = np.concatenate(parts)[by_link]
            else:
                columns[key] = np.concatenate(parts)
        return columns


class Rows(RowLayout):
    def __init__(
        self, scenario: Scenario, layouts: dict[str, Layout], observe: ObserveFunction | None
    ) -> None:
        radio, self._noise_w = radio_of(scenario), scenario.noise_power_w
        self._observe, self._layout = observe, layouts["pair"]  # All roles have the same fields.
        super().__init__(scenario, layouts)
        fields = self._layout.fields
        self.measured_columns = np.concatenate(
            [np.sort(self.columns[field.key].ravel()) for field in fields if field.is_measured]
        )
        self._read_places = [
            place
            for place, field in enumerate(fields)
            if not (field.has_own_writer or field.is_reported)
        ]
        self.reads_links = bool(self._read_places) or observe is not None

        blanks = {field.key: field.blank for field in fields}
        self.blank = np.concatenate(
            [np.tile(layouts[role].filled(blanks), n) for role, (n, _) in self._roles.items()]
        )
        for field in fields:
            if field.key in ("max_power_w", "min_rate"):
                limits = getattr(radio, field.key)
                self.blank[self.columns[field.key]] = field.encode(limits, radio)

    def observe_silence(self, own_gain: Array) -> Array:
        """The rows for these own gains while no UE sends."""
        rows = np.empty((len(own_gain), len(self.blank)), np.float32)
        tables = (self._noise_w, self.blank, self.columns["gain"])
        run_over_drops(_observe_gains, len(self.blank), tables, own_gain, rows)
        return rows

    def read_links(self, links: Links, rows: Array) -> None:
        """Write the fields that are read from the links, and the numbers of `observe`."""
        for place in self._read_places:
            field = self._layout.fields[place]
            rows[:, self.columns[field.key]] = field.read_encoded(links)
        if self._observe is not None:
            numbers = observed_numbers(self._observe, links, self._layout.n_observed)
            rows[:, self.columns[OBSERVED]] = numbers


@kernel
def _observe_gains(
    noise_w: float, blank: Array, gain_columns: Array, own_gain: Array, rows: Array
) -> None:
    columns, encoded = gain_columns.ravel(), np.empty((len(rows), gain_columns.size), np.float32)
    fill_log_scale_above_noise(noise_w, own_gain.ravel(), encoded.ravel())
    for drop in range(len(rows)):
        for column in range(len(blank)):
            rows[drop, column] = blank[column]
        for link in range(len(columns)):
            rows[drop, columns[link]] = encoded[drop, link]


@inlined
def observe_step(
    noise_w: float, step_columns: Array, interference_w: Array, played: Array, rows: Array
) -> None:
    """Write each link's interference and last power. `step_columns` is (link, those two)."""
    heard = np.empty(played.shape, np.float32)
    fill_log_scale_above_noise(noise_w, interference_w.ravel(), heard.ravel())
    columns = step_columns.ravel()
    for drop in range(len(rows)):
        for link in range(len(step_columns)):
            rows[drop, columns[2 * link]] = heard[drop, link]
            rows[drop, columns[2 * link + 1]] = played[drop, link]
