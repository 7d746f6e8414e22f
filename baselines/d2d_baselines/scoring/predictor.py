"""`Predictor`: wraps a Stable-Baselines3 model as a policy."""

import inspect
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from d2d_env import InputError


class Model(Protocol):
    """The part of a Stable-Baselines3 model that scoring uses."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]: ...


def is_model(candidate: Any) -> bool:
    """Return whether the object is a Stable-Baselines3 algorithm, or an algorithm's `policy`."""
    # The classes are compared by name, since scoring does not import torch.
    for base in type(candidate).__mro__:
        package = base.__module__.split(".")[0]
        if package == "stable_baselines3" and base.__name__ in ("BaseAlgorithm", "BasePolicy"):
            return True
    return False


class Predictor:
    """A policy that takes a model's likeliest action, and keeps a recurrent model's state."""

    def __init__(self, model: Any, env: Any) -> None:
        self.model = model
        self._env = env
        self._takes_masks = "action_masks" in inspect.signature(model.predict).parameters
        self._uses_agent_dicts = hasattr(env, "possible_agents") and not hasattr(env, "num_envs")
        self.reset()

    def reset(self) -> None:
        self._memory: Any = None

    def __call__(self, observations: Any) -> Any:
        if not self._uses_agent_dicts:
            return self._predict(observations)
        rows = list(observations.values())
        if any(isinstance(row, Mapping) or row.shape != rows[0].shape for row in rows):
            raise InputError(
                "One model plays these agents, so their observations must be arrays of one shape. "
                "Pass the padded environment in which it learnt, or a function of the observations."
            )
        actions = self._predict(np.stack(rows))
        return dict(zip(observations, actions, strict=True))

    def _predict(self, rows: Any) -> Any:
        masks = {"action_masks": self._masks()} if self._takes_masks else {}
        actions, self._memory = self.model.predict(rows, self._memory, deterministic=True, **masks)
        return actions

    def _masks(self) -> Any:
        try:
            if hasattr(self._env, "env_method"):
                return np.stack(self._env.env_method("action_masks"))
            return self._env.get_wrapper_attr("action_masks")()
        except AttributeError as error:
            raise InputError(
                f"The model learnt with masks, and the environment gives none ({error}). Pass the "
                "one with its ActionMasker, or a function that calls predict with the masks."
            ) from None
