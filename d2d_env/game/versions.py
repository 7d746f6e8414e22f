"""The versions of the environment, which translate between the simulator and the learners.

The simulator itself always works with version 0's observations and actions. version_1.py has the
equations of version 1.
"""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_env.errors import InputError
from d2d_env.game import version_1
from d2d_env.game.layout import Layout
from d2d_env.game.rows import RowLayout, RowWriter
from d2d_env.game.task import Task, task_of
from d2d_env.game.version_1_kernels import convert_rows, plan_row_conversion, take_steps
from d2d_env.inputs.arrays import Array
from d2d_env.jit.threads import run_over_drops
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.radio import links_of_role

UEsByRole = Mapping[str, slice]


class Version:
    """The base class, which is version 0. It passes observations and actions on unchanged.

    Attributes:
        layouts: The layout of each role's observations, as the learners get them.
        rows: The position of each UE's observation in the rows that the learners get.
    """

    number = 0
    default_reward = "ee"

    def __init__(
        self,
        scenario: Scenario,
        layouts: dict[str, Layout],
        rows: RowWriter,
        stepping_ues: UEsByRole,
    ) -> None:
        self.layouts = layouts
        self.rows: RowLayout = rows

    @staticmethod
    def name_of(task: Task | type[Task]) -> str:
        """Return the name of the task's environment in this version, such as "d2d_v0"."""
        return task.environment

    def to_learner_rows(self, rows: Array, is_reset: bool) -> Array:
        """Convert the simulator's rows of observations to the rows that the learners get."""
        return rows

    def to_version_0_actions(self, actions: Array) -> Array:
        """Convert the learners' actions to version 0's actions, (copies, all links)."""
        return actions

    def for_fixed_players(self, observations: dict[str, Array]) -> dict[str, Array]:
        """Return version 0's observations by role, for the UEs that a fixed policy plays.

        `observations` must be the learners' latest observations.
        """
        return observations


class Version1(Version):
    """Version 1, in which an action of one of the `stepping_ues` moves its power up or down.

    Any other UEs use version 0's actions.
    """

    number = 1
    default_reward = "scaled"

    def __init__(
        self,
        scenario: Scenario,
        layouts: dict[str, Layout],
        rows: RowWriter,
        stepping_ues: UEsByRole,
    ) -> None:
        self.check_fits(scenario)
        self.layouts = {
            role: layout.in_version(1, scenario.n_channels) for role, layout in layouts.items()
        }
        self.rows = RowLayout(scenario, self.layouts)
        self._row_layout_0 = rows
        self._conversion = plan_row_conversion(scenario, rows, self.rows)

        self._last_power_columns = rows.columns["last_power_w"].ravel()
        self._acts_in_steps = np.zeros(len(self._last_power_columns), bool)
        for role, ues in stepping_ues.items():
            stepping_links = links_of_role(scenario, role)[ues]
            self._acts_in_steps[stepping_links] = True

    @staticmethod
    def check_fits(scenario: Scenario) -> None:
        """Raise unless the scenario's task is the paper's game."""
        if scenario.task != Task.name:
            reason = task_of(scenario).why_no_version_1
            raise InputError(
                f"Version 1 is only for the paper's game, and this task is {scenario.task!r}. "
                f"{reason}"
            )

    @staticmethod
    def name_of(task: Task | type[Task]) -> str:
        return "d2d_v1"

    def to_learner_rows(self, rows: Array, is_reset: bool) -> Array:
        self._latest_rows_0 = rows
        if is_reset:
            # Nothing has been sent yet, so show the learners their starting power instead.
            rows = rows.copy()
            rows[:, self._last_power_columns] = version_1.START
        self._rows_with_last_power = rows

        rows_1 = np.empty((len(rows), self.rows.size), np.float32)
        run_over_drops(convert_rows, self.rows.size, self._conversion, rows, rows_1)
        return rows_1

    def to_version_0_actions(self, actions: Array) -> Array:
        actions_0 = np.empty(actions.shape)
        take_steps(
            self._last_power_columns,
            self._acts_in_steps,
            self._rows_with_last_power,
            actions,
            actions_0,
        )
        return actions_0

    def for_fixed_players(self, observations: dict[str, Array]) -> dict[str, Array]:
        # The fixed players get a copy, since they may write to their observations.
        return self._row_layout_0.by_role(self._latest_rows_0.copy())


def version_numbered(number: Any) -> type[Version]:
    """Check the option `version`, and return the class of that version."""
    is_integer = isinstance(number, numbers.Integral) and not isinstance(number, bool)
    if not is_integer or number not in (0, 1):
        raise InputError(f"version is 0 or 1, not {number!r:.40}.")
    return Version1 if number == 1 else Version
