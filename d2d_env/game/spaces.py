"""The Gymnasium spaces of a role and of the state, and the metadata that they carry."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from d2d_env.game.action_options import ActionOptions
from d2d_env.game.guard import GuardOption
from d2d_env.game.layout import Layout
from d2d_env.game.scales import BOUND
from d2d_env.game.simulator import Simulator
from d2d_env.game.task import task_of
from d2d_env.inputs.versioned import check_version
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.roles import roles_of

ATTRIBUTE, VERSION = "d2d_env", 2


@dataclass(frozen=True)
class SpaceMetadata:
    """What a model learns on, as an attribute of its observation space.

    A saved model keeps its spaces, and Stable-Baselines3 also writes their attributes as JSON.
    """

    role: str | None  # "pair", "cellular", "all" or "central". None if roles share the space.
    scenario: dict[str, Any]
    max_cycles: int  # The environment's own, which may not be the scenario's.
    fields: list[str]
    n_channels: int
    neighbours: int
    n_observed: int
    objective: str = "ee"  # Which the players beside the model followed.
    had_own_data: bool = False
    earlier_scenarios: Sequence[dict[str, Any]] = ()  # Of a curriculum.
    guard: GuardOption = False
    levels: int | list[float] | None = None
    environment_version: int = 0

    @classmethod
    def of(cls, role: str | None, simulator: Simulator, layout: Layout) -> "SpaceMetadata":
        acting = simulator.action_options
        return cls(
            role=role,
            scenario=simulator.scenario.model_dump(mode="json"),
            max_cycles=simulator.max_cycles,
            fields=[field.key for field in layout.fields],
            n_channels=layout.n_channels,
            neighbours=layout.neighbours,
            n_observed=layout.n_observed,
            objective=simulator.options.aim,
            earlier_scenarios=[s.model_dump(mode="json") for s in simulator.earlier_scenarios],
            had_own_data=simulator.source.traces is not None or bool(simulator.source.positions),
            guard=acting.guard,
            levels=list(acting.levels) if isinstance(acting.levels, tuple) else acting.levels,
            environment_version=layout.version,
        )

    @classmethod
    def find(cls, attributes: dict[str, Any]) -> "SpaceMetadata | None":
        """Among a space's attributes."""
        if ATTRIBUTE not in attributes:
            return None
        stored = dict(attributes[ATTRIBUTE])
        check_version("The metadata of the model's space", stored.pop("version", None), VERSION)
        return cls(**stored)

    @property
    def action_options(self) -> ActionOptions:
        return ActionOptions(self.guard, self.levels)

    def put_on(self, space: Box) -> Box:
        stored = {"version": VERSION, **vars(self)}
        # Release 0.3 then reads it too.
        if not self.environment_version and self.guard != "feasible":
            stored["version"] = 1
            del stored["environment_version"]
        setattr(space, ATTRIBUTE, stored)
        return space


def observation_space(layout: Layout) -> Box:
    return Box(-layout.bounds(), layout.bounds(), dtype=np.float32)


def metadata_of_role(simulator: Simulator, role: str, pad: bool = False) -> SpaceMetadata:
    """Where both roles have one space, a model may learn for either or for both."""
    scenario, layouts = simulator.scenario, simulator.version.layouts
    is_shared = pad or (len(roles_of(scenario)) > 1 and layouts["pair"] == layouts["cellular"])
    return SpaceMetadata.of(None if is_shared else role, simulator, layouts[role])


def action_space(simulator: Simulator, role: str) -> Any:
    return simulator.action_options.space(simulator.version.layouts[role].n_channels)


def state_space(scenario: Scenario) -> Box:
    size = math.prod(scenario.gains_shape) + math.prod(scenario.powers_shape)
    size += task_of(scenario)(scenario).state_size
    return Box(-BOUND, BOUND, (size,), np.float32)
