"""What a policy sees of a batch, and how it acts on it: by role, or as one controller."""

from typing import Any

from d2d_env import BatchEnv
from d2d_env.envs.central import Controller
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.roles import roles_of


class RoleView:
    def __init__(self, batch: BatchEnv) -> None:
        self.batch = batch

    def begin(self, rows: Array) -> Any:
        """The first observations, for those with which the simulator began its episodes."""
        return self.batch.simulator.rows.by_role(rows)

    def step(self, actions: Any) -> Any:
        return self.batch.step(actions)[0]

    def arrays_in(self, actions: Any) -> list[Any]:
        return [actions[role] for role in roles_of(self.batch.scenario)]


class CentralView:
    """As `D2D/Central-v0` has it."""

    def __init__(self, batch: BatchEnv) -> None:
        self.batch, self._controller = batch, Controller(batch)

    def begin(self, rows: Array) -> Any:
        return self._controller.begin(rows)[:, 0]

    def step(self, actions: Any) -> Any:
        return self._controller.step(actions)[0][:, 0]

    def arrays_in(self, actions: Any) -> list[Any]:
        return [] if self.batch.levels else [actions]
