"""The Gymnasium spaces of a role and of the state, and the label that they carry."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from d2d_env.game.action_options import ActionOptions
from d2d_env.game.scales import BOUND
from d2d_env.game.simulator import Simulator
from d2d_env.game.task import task_of
from d2d_env.inputs.versioned import check_version
from d2d_env.scenario.fields import Scenario

ATTRIBUTE, VERSION = "d2d_env", 3


class SpaceLabel(NamedTuple):
    """The options that no space shows, as an attribute of the observation space.

    A saved model keeps its spaces, so it can be held to the options with which it learnt.
    """

    role: str  # "pair", "cellular" or "all".
    action_options: ActionOptions
    data_sha256: str | None = None  # Of any recorded drops that the environment plays.

    def put_on(self, space: Box) -> Box:
        # Plain values, so that the model loads where d2d-env is not installed.
        stored = {"version": VERSION, "role": self.role, **vars(self.action_options)}
        setattr(space, ATTRIBUTE, stored | {"data_sha256": self.data_sha256})
        return space

    @classmethod
    def on(cls, space: Any) -> "SpaceLabel | None":
        if not hasattr(space, ATTRIBUTE):
            return None
        stored = _upgraded(getattr(space, ATTRIBUTE))
        options = ActionOptions(stored["guard"], stored["levels"])
        return cls(stored["role"], options, stored.get("data_sha256"))


def _upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """Return a label of any version as one of today's."""
    check_version("The label of the model's space", stored.get("version"), VERSION)
    if stored["version"] < 3 and stored["role"] in (None, "central"):
        return stored | {"role": "all"}
    return stored


def observation_space(simulator: Simulator, role: str, learning_role: str = "all") -> Box:
    """Return the space of one UE of that role, labelled for a model of the `learning_role`."""
    bounds = simulator.version.layouts[role].bounds()
    space = Box(-bounds, bounds, dtype=np.float32)
    label = SpaceLabel(learning_role, simulator.action_options, simulator.source.digest())
    return label.put_on(space)


def action_space(simulator: Simulator, role: str) -> Any:
    return simulator.action_options.space(simulator.version.layouts[role].n_channels)


def state_space(scenario: Scenario) -> Box:
    size = math.prod(scenario.gains_shape) + math.prod(scenario.powers_shape)
    size += task_of(scenario)(scenario).state_size
    return Box(-BOUND, BOUND, (size,), np.float32)
