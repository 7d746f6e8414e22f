"""`Mark`: what a model learns on, as an attribute of its observation space.

A saved model keeps its spaces, and Stable-Baselines3 also writes their attributes as plain JSON.
"""

from dataclasses import dataclass
from typing import Any

from gymnasium.spaces import Box

from d2d_env.game.layout import Layout
from d2d_env.game.simulator import Simulator
from d2d_env.inputs.versioned import check_version

ATTRIBUTE, VERSION = "d2d_env", 1


@dataclass(frozen=True)
class Mark:
    role: str | None  # "pair", "cellular", "all" or "central". None if roles share the space.
    scenario: dict[str, Any]
    max_cycles: int  # The environment's own, which may not be the scenario's.
    fields: list[str]
    n_channels: int
    neighbours: int
    n_observed: int
    objective: str = "ee"  # Which the players beside the model followed.

    @classmethod
    def of(cls, role: str | None, simulator: Simulator, layout: Layout) -> "Mark":
        return cls(
            role=role,
            scenario=simulator.scenario.model_dump(mode="json"),
            max_cycles=simulator.max_cycles,
            fields=[field.key for field in layout.fields],
            n_channels=layout.n_channels,
            neighbours=layout.neighbours,
            n_observed=layout.n_observed,
            objective=simulator.options.aim,
        )

    @classmethod
    def find(cls, attributes: dict[str, Any]) -> "Mark | None":
        """Among a space's attributes."""
        if ATTRIBUTE not in attributes:
            return None
        stored = dict(attributes[ATTRIBUTE])
        check_version("The model's mark", stored.pop("version", None), VERSION)
        return cls(**stored)

    def put_on(self, space: Box) -> Box:
        setattr(space, ATTRIBUTE, {"version": VERSION, **vars(self)})
        return space
