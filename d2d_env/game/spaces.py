"""The Gymnasium spaces of each role and of the state, and the label on an observation space."""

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

_LABEL_ATTRIBUTE = "d2d_env"
_LABEL_VERSION = 3


class SpaceLabel(NamedTuple):
    """Options that cannot be inferred from the spaces, attached to the observation space.

    A saved model keeps its spaces, so the label records the options that the model was trained
    with.

    Attributes:
        role: The role that learns: "pair", "cellular" or "all".
        action_options: The guard and the levels.
        data_sha256: The hash of the recorded drops that the environment plays, or None.
    """

    role: str
    action_options: ActionOptions
    data_sha256: str | None = None

    def attach_to(self, space: Box) -> Box:
        """Attach this label to the space, and return the space."""
        # Only plain values are stored, so that the model loads where d2d-env is not installed.
        stored = {
            "version": _LABEL_VERSION,
            "role": self.role,
            **vars(self.action_options),
            "data_sha256": self.data_sha256,
        }
        setattr(space, _LABEL_ATTRIBUTE, stored)
        return space

    @classmethod
    def read_from(cls, space: Any) -> "SpaceLabel | None":
        """Return the label that the space carries, or None if it has none."""
        if not hasattr(space, _LABEL_ATTRIBUTE):
            return None

        stored = _upgraded(getattr(space, _LABEL_ATTRIBUTE))
        action_options = ActionOptions(stored["guard"], stored["levels"])
        return cls(stored["role"], action_options, stored.get("data_sha256"))


def _upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """Convert a stored label of any version to the current format."""
    check_version("The label of the model's space", stored.get("version"), _LABEL_VERSION)
    if stored["version"] < 3 and stored["role"] in (None, "central"):
        return stored | {"role": "all"}
    return stored


def observation_space(simulator: Simulator, role: str, learning_role: str = "all") -> Box:
    """Return the observation space of one UE of `role`, labelled with the role that learns."""
    bounds = simulator.version.layouts[role].bounds()
    space = Box(-bounds, bounds, dtype=np.float32)
    label = SpaceLabel(learning_role, simulator.action_options, simulator.source.digest())
    return label.attach_to(space)


def action_space(simulator: Simulator, role: str) -> Any:
    """Return the action space of one UE of this role."""
    n_channels = simulator.version.layouts[role].n_channels
    return simulator.action_options.space(n_channels)


def state_space(scenario: Scenario) -> Box:
    """Return the space of one copy's `state()`: all gains, all powers, and what the task adds."""
    task_class = task_of(scenario)
    n_gains = math.prod(scenario.gains_shape)
    n_powers = math.prod(scenario.powers_shape)
    size = n_gains + n_powers + task_class(scenario).state_size
    return Box(-BOUND, BOUND, (size,), np.float32)
