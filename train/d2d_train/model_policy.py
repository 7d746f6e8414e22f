"""`as_policy`: a user's own Stable-Baselines3 model as a policy for `evaluate`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from d2d_baselines import Policy, make_policy
from d2d_baselines.policies.adapters import for_batch, reset_policy
from d2d_baselines.policies.base import PolicyFunction
from d2d_baselines.policies.catalogue import PolicyLike
from d2d_env import InputError, Scenario, load_scenario
from d2d_env.toolkit import (
    GAINS,
    ROLES,
    Array,
    ScenarioLike,
    observation_space,
    pad_observation,
    role_of,
)


class ModelPolicy(Policy):
    def __init__(
        self,
        model: BaseAlgorithm,
        scenario: Scenario,
        role: str,
        others: PolicyFunction,
        normalize: VecNormalize | None,
        deterministic: bool,
    ) -> None:
        super().__init__(scenario)
        self._model, self._role, self._normalize = model, role, normalize
        self._others, self._deterministic = others, deterministic
        self.reset()

    def reset(self) -> None:
        self._memory: dict[str, Any] = {}
        self._batched_others: PolicyFunction | None = None
        reset_policy(self._others)

    def act(self, role: str, observations: Array) -> Array:
        shape = observations[..., GAINS].shape
        if self._role == "all" and role == "cellular":
            observations = pad_observation(observations, self.scenario.n_channels)
        rows: Any = observations.reshape(-1, observations.shape[-1])
        if self._normalize is not None:
            rows = self._normalize.normalize_obs(rows)
        starts = np.full(len(rows), role not in self._memory)
        actions, self._memory[role] = self._model.predict(
            rows, self._memory.get(role), starts, self._deterministic
        )
        return actions[:, : shape[-1]].reshape(shape)

    def __call__(self, observations: Mapping[str, Array]) -> dict[str, Array]:
        if self._role == "all":
            return super().__call__(observations)
        others = self._others
        if any(role in observations for role in ROLES):
            if self._batched_others is None:
                self._batched_others = for_batch(others, observations)
                reset_policy(self._batched_others)
            others = self._batched_others
        own = {key: value for key, value in observations.items() if role_of(key) == self._role}
        return {**others(observations), **super().__call__(own)}


def _role_of_model(model: BaseAlgorithm) -> str:
    env = model.get_env()
    if env is None or not env.has_attr("role"):
        raise InputError(
            'The model does not say which role it learnt. Pass role="pair", "cellular" or "all".'
        )
    return str(env.get_attr("role", 0)[0])


def as_policy(
    model: BaseAlgorithm,
    scenario: ScenarioLike | None = None,
    role: str | None = None,
    others: PolicyLike = "dinkelbach",
    *,
    normalize: VecNormalize | None = None,
    deterministic: bool = True,
) -> Policy:
    """The model plays every UE of `role`, and `others` plays the rest.

    While the model holds its training environment, the scenario, the role and a `VecNormalize`
    are found there. A loaded model holds none, so pass them. Recurrent models keep their state.
    """
    env = model.get_env()
    if scenario is None:
        if env is None or not env.has_attr("scenario"):
            raise InputError("The model does not say which scenario it learnt. Pass scenario=.")
        scenario = env.get_attr("scenario", 0)[0]
    scenario, role = load_scenario(scenario), role or _role_of_model(model)
    if role not in (*ROLES, "all"):
        raise InputError(f'A policy plays role "pair", "cellular" or "all", not {role!r}.')
    shape = observation_space(scenario, "pair" if role == "all" else role).shape
    if model.observation_space.shape != shape:
        raise InputError(
            f"The model takes observations of shape {model.observation_space.shape}, but role "
            f"{role!r} with n_cellular = {scenario.n_channels} has {shape}. Check both."
        )
    normalize = normalize or model.get_vec_normalize_env()
    fixed = make_policy(others, scenario, seed=0)
    return ModelPolicy(model, scenario, role, fixed, normalize, deterministic)
