"""The Gymnasium spaces of a role, and of the state."""

import math

import numpy as np
from gymnasium.spaces import Box

from d2d_env.game.delivery import TASKS
from d2d_env.game.observations import BOUND
from d2d_env.game.shapes import ObservationShape
from d2d_env.scenario.fields import Scenario
from d2d_env.scenario.roles import role_shape


def observation_space(scenario: Scenario, role: str, neighbours: int = 0) -> Box:
    return Box(
        -BOUND, BOUND, (ObservationShape.of_role(scenario, role, neighbours).size,), np.float32
    )


def action_space(scenario: Scenario, role: str) -> Box:
    return Box(-1.0, 1.0, (role_shape(scenario, role)[1],), np.float32)


def state_space(scenario: Scenario) -> Box:
    size = math.prod(scenario.gains_shape) + math.prod(scenario.powers_shape)
    size += TASKS[scenario.task](scenario).state_size
    return Box(-BOUND, BOUND, (size,), np.float32)
