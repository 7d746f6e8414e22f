"""The Gymnasium spaces of a role, and of the state."""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from d2d_env.game.layout import Layout
from d2d_env.game.mark import Mark
from d2d_env.game.scales import BOUND
from d2d_env.game.simulator import Simulator
from d2d_env.game.task import task_of
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.roles import role_shape, roles_of


def observation_space(layout: Layout) -> Box:
    return Box(-layout.bounds(), layout.bounds(), dtype=np.float32)


def mark_of_role(simulator: Simulator, role: str, pad: bool = False) -> Mark:
    """Where both roles have one space, a model may learn for either or for both."""
    scenario, layouts = simulator.scenario, simulator.layouts
    is_shared = pad or (len(roles_of(scenario)) > 1 and layouts["pair"] == layouts["cellular"])
    return Mark.of(None if is_shared else role, simulator, layouts[role])


def action_space(simulator: Simulator, role: str) -> Any:
    return simulator.action_options.space(role_shape(simulator.scenario, role)[1])


def state_space(scenario: Scenario) -> Box:
    size = math.prod(scenario.gains_shape) + math.prod(scenario.powers_shape)
    size += task_of(scenario)(scenario).state_size
    return Box(-BOUND, BOUND, (size,), np.float32)
