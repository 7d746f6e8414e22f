"""`Predictor`: a model with Stable-Baselines3's `predict`, as a policy for its own environment."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from d2d_baselines.sb3.provenance import distribution_of
from d2d_env import InputError
from d2d_env.game.spaces import SpaceMetadata

UNTRAINED = (
    "has learnt for no steps, as its num_timesteps is 0. Unless you set its weights, it is "
    "untrained: `load` returns a new model, and does not change the old."
)


class Model(Protocol):
    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]: ...


def _arguments_of_predict(model: Any) -> list[str]:
    predict = getattr(model, "predict", None)
    return list(inspect.signature(predict).parameters) if inspect.ismethod(predict) else []


def is_model(candidate: Any) -> bool:
    """Of Stable-Baselines3, or the `policy` of one. Any other callable is called, as a policy."""
    is_called = callable(candidate) and not hasattr(candidate, "squash_output")
    return not is_called and "episode_start" in _arguments_of_predict(candidate)


def takes_masks(model: Any) -> bool:
    return "action_masks" in _arguments_of_predict(model)


def metadata_of(model: Any) -> SpaceMetadata | None:
    space = getattr(model, "observation_space", None) if is_model(model) else None
    return SpaceMetadata.find(getattr(space, "__dict__", {}))


class Predictor:
    """It takes the likeliest action, and keeps a recurrent model's state through each episode."""

    def __init__(self, model: Any, env: Any) -> None:
        self._model, self._env, self._takes_masks = model, env, takes_masks(model)
        self._is_by_agent = hasattr(env, "possible_agents") and not hasattr(env, "num_envs")
        self.training_distribution = distribution_of(metadata_of(model))
        self.reset()

    def reset(self) -> None:
        self._memory: Any = None

    def __call__(self, observations: Any) -> Any:
        if not self._is_by_agent:
            return self._predict(observations)
        rows = list(observations.values())
        if any(isinstance(row, Mapping) or row.shape != rows[0].shape for row in rows):
            raise InputError(
                "One model plays these agents, so their observations must be arrays of one shape. "
                "Pass the padded environment in which it learnt, or a function of the observations."
            )
        return dict(zip(observations, self._predict(np.stack(rows)), strict=True))

    def _predict(self, rows: Any) -> Any:
        masks = {"action_masks": self._masks()} if self._takes_masks else {}
        actions, self._memory = self._model.predict(rows, self._memory, deterministic=True, **masks)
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

    def __deepcopy__(self, memo: dict[int, Any]) -> "Predictor":
        return copy.copy(self)  # Playing does not change the model.
