"""`ControllerPolicy`: what learnt on `D2D/Central-v0`, and is scored on that same view."""

import abc
from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_baselines.policies.base import describe_differences
from d2d_baselines.policies.trained.training_distribution import TrainingDistribution
from d2d_env import InputError, Scenario
from d2d_env.game.action_options import ActionOptions
from d2d_env.game.observation_options import ObserveFunction
from d2d_env.inputs.arrays import Array

CENTRAL = "central"  # Its role, in a model's metadata.
SIZE_FIELDS = ("n_pairs", "n_cells", "n_channels", "task")


class ControllerPolicy(abc.ABC):
    """Maps the observations of `D2D/Central-v0` to its actions, for one copy or a batch."""

    centralised = True
    observe: ObserveFunction | None = None

    def __init__(
        self, scenario: Scenario, options: ActionOptions, distribution: TrainingDistribution | None
    ) -> None:
        self.scenario, self.training_distribution = scenario, distribution
        self.guard, self.levels = options.guard, options.levels

    @abc.abstractmethod
    def act(self, states: Array) -> Array:
        """For (copies, size): actions (copies, all links), or with `levels` (copies, UEs)."""

    def reset(self) -> None:  # noqa: B027 (optional: only a policy with memory needs it)
        """Called as each episode starts."""

    def __call__(self, observations: Any) -> Array:
        if isinstance(observations, Mapping):
            raise InputError(
                "This model learnt on D2D/Central-v0, so it cannot act on the UEs' observations. "
                "Pass it to evaluate, or give it that environment's."
            )
        states = np.asarray(observations)
        actions = self.act(states.reshape(-1, states.shape[-1]))
        return actions.reshape(*states.shape[:-1], -1)

    def check_fits(self, scenario: Scenario) -> None:
        if differences := describe_differences(self.scenario, scenario, SIZE_FIELDS):
            raise InputError(
                f"A controller plays one size of network and one task: {differences}. Train "
                "another for this scenario."
            )
