"""A simulator's `Version`: what stands between its rows and actions, and those of the learners.

The simulator itself always works in version 0's terms. version_1.py has version 1's equations.
"""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_env.errors import InputError
from d2d_env.game import version_1
from d2d_env.game.layout import Layout
from d2d_env.game.rows import RowLayout, Rows
from d2d_env.game.scales import BOUND
from d2d_env.game.task import Task, task_of
from d2d_env.game.version_1 import MOST_STEP, channel_numbers
from d2d_env.inputs.arrays import Array
from d2d_env.jit.compiler import kernel
from d2d_env.jit.threads import run_over_drops
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import links_of_role, radio_of

LearningUEs = Mapping[str, slice]  # By role.


class Version:
    """Version 0, which changes nothing.

    Attributes:
        layouts: Of each role's observations, as the learners get them.
        rows: Likewise, where each UE's observation stands in a row.
    """

    number, default_reward = 0, "ee"

    def __init__(
        self, scenario: Scenario, layouts: dict[str, Layout], rows: Rows, stepping: LearningUEs
    ) -> None:
        self.layouts = layouts
        self.rows: RowLayout = rows

    @staticmethod
    def name_of(task: Task | type[Task]) -> str:
        return task.environment

    def shown(self, rows: Array, is_first: bool) -> Array:
        return rows

    def absolute(self, actions: Array) -> Array:
        """Version 0's actions for the learners', (copies, all links)."""
        return actions

    def for_fixed_players(self, shown: dict[str, Array]) -> dict[str, Array]:
        """Version 0's observations, for the latest that the learners got."""
        return shown


class Version1(Version):
    """The UEs in `stepping` act in steps. Any others give version 0's actions."""

    number, default_reward = 1, "scaled"

    def __init__(
        self, scenario: Scenario, layouts: dict[str, Layout], rows: Rows, stepping: LearningUEs
    ) -> None:
        self.check_fits(scenario)
        self.layouts = {
            role: each.in_version(1, scenario.n_channels) for role, each in layouts.items()
        }
        self.rows, self._plain_rows = RowLayout(scenario, self.layouts), rows
        self._last_power_columns = rows.columns["last_power_w"].ravel()
        self._is_step = np.zeros(len(self._last_power_columns), bool)
        for role, ues in stepping.items():
            self._is_step[links_of_role(scenario, role)[ues]] = True
        self._tables = _tables(scenario, rows, self.rows)

    @staticmethod
    def check_fits(scenario: Scenario) -> None:
        if scenario.task != Task.name:
            raise InputError(
                f"Version 1 is only for the paper's game, and this task is {scenario.task!r}. "
                + task_of(scenario).why_no_version_1
            )

    @staticmethod
    def name_of(task: Task | type[Task]) -> str:
        return "d2d_v1"

    def shown(self, rows: Array, is_first: bool) -> Array:
        self._latest = self._stepped_from = rows
        if is_first:
            self._stepped_from = rows = rows.copy()
            rows[:, self._last_power_columns] = version_1.START
        shown = np.empty((len(rows), self.rows.ends[-1]), np.float32)
        run_over_drops(_show, shown.shape[1], self._tables, rows, shown)
        return shown

    def absolute(self, actions: Array) -> Array:
        absolute = np.empty(actions.shape)
        _take_steps(self._last_power_columns, self._is_step, self._stepped_from, actions, absolute)
        return absolute

    def for_fixed_players(self, shown: dict[str, Array]) -> dict[str, Array]:
        return self._plain_rows.by_role(self._latest.copy())  # They may write to theirs.


def _tables(scenario: Scenario, plain: Rows, shown: RowLayout) -> tuple[Array, ...]:
    """For `_show`: the numbers that never change, the columns to copy, and each link's columns."""
    blank = np.zeros(shown.ends[-1], np.float32)
    for role, seen in shown.by_role(blank[None]).items():
        seen[...] = shown.layouts[role].filled({"is_cellular": version_1.role_flag(role)})
    of_channel, copied = ("gain", "interference_w", "last_power_w"), [np.empty((0, 2), np.uint32)]
    for key, columns in plain.columns.items():
        if key in ("max_power_w", "min_rate"):
            blank[shown.columns[key]] = plain.blank[columns]
        elif key not in of_channel:
            copied.append(np.stack([columns.ravel(), shown.columns[key].ravel()], axis=1))
    by_link = [plain.columns[key] for key in of_channel]
    by_link += [shown.columns[key] for key in ("sinr_at_cap", *of_channel[1:])]
    caps = plain.blank[plain.columns["max_power_w"]][radio_of(scenario).owner].astype(np.float64)
    return blank, np.concatenate(copied), np.stack([c.ravel() for c in by_link], 1), caps.ravel()


@kernel
def _show(
    blank: Array, copied: Array, by_link: Array, caps: Array, rows: Array, shown: Array
) -> None:
    """`version_1.from_version_0` for all UEs at once."""
    for drop in range(len(rows)):
        for column in range(len(blank)):
            shown[drop, column] = blank[column]
        for n in range(len(copied)):
            shown[drop, copied[n, 1]] = rows[drop, copied[n, 0]]
        for link in range(len(by_link)):
            sinr_at_cap, interference, last_power = channel_numbers(
                np.float64(rows[drop, by_link[link, 0]]),
                np.float64(rows[drop, by_link[link, 1]]),
                np.float64(rows[drop, by_link[link, 2]]),
                caps[link],
            )
            shown[drop, by_link[link, 3]] = min(max(sinr_at_cap, -BOUND), BOUND)
            shown[drop, by_link[link, 4]] = min(max(interference, -BOUND), BOUND)
            shown[drop, by_link[link, 5]] = last_power


@kernel
def _take_steps(columns: Array, is_step: Array, rows: Array, actions: Array, out: Array) -> None:
    """`version_1.stepped`. Whatever takes these actions clips them."""
    for drop in range(len(actions)):
        for link in range(len(columns)):
            action = actions[drop, link]
            moved = rows[drop, columns[link]] + MOST_STEP * min(max(action, -1.0), 1.0)
            out[drop, link] = moved if is_step[link] else action


def version_numbered(number: Any) -> type[Version]:
    if isinstance(number, bool) or not isinstance(number, numbers.Integral) or number not in (0, 1):
        raise InputError(f"version is 0 or 1, not {number!r:.40}.")
    return Version1 if number else Version
