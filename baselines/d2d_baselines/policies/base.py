"""`Policy`: write `act` for arrays of one role, and get a policy by agent and by role."""

import abc
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from d2d_env import InputError, Scenario, load_scenario
from d2d_env.toolkit import (
    ROLES,
    Array,
    ScenarioLike,
    observation_size,
    role_of,
    role_shape,
    unpad_observation,
)

PolicyFunction = Callable[[Any], Mapping[str, Any]]
# What a policy must know because no observation shows it.
UNOBSERVED_FIELDS = ("noise_power_w", "circuit_power_w", "pa_efficiency")


def describe_differences(made_for: Scenario, used_on: Scenario, fields: tuple[str, ...]) -> str:
    return ", ".join(
        f"{field} is {getattr(used_on, field)} here but {getattr(made_for, field)} there"
        for field in fields
        if getattr(made_for, field) != getattr(used_on, field)
    )


class Policy(abc.ABC):
    """Maps observations to actions, keyed by agent (`pair_0`) or by role (`pair`)."""

    batched = True

    def __init__(self, scenario: ScenarioLike = "paper") -> None:
        self.scenario = load_scenario(scenario)

    @abc.abstractmethod
    def act(self, role: str, observations: Array) -> Array:
        """Actions (..., channels) for one role's observations (..., 3 * channels + 2)."""

    def reset(self) -> None:  # noqa: B027 (optional: only a policy with memory needs it)
        """Called as each episode starts."""

    def __call__(self, observations: Mapping[str, Array]) -> dict[str, Array]:
        if not isinstance(observations, Mapping):
            raise InputError(
                f"A policy takes a dict of observations, not {type(observations).__name__}. "
                "PettingZoo's reset() returns (observations, infos): pass the first."
            )
        agents: dict[str, list[str]] = {}
        actions = {}
        for key, value in observations.items():
            if key in ROLES:
                actions[key] = self._act_checked(key, np.asarray(value))
            elif role_of(key) in ROLES:
                agents.setdefault(role_of(key), []).append(key)
            else:
                raise InputError(f"{key!r} is neither an agent such as 'pair_0' nor a role.")
        for role, names in agents.items():
            stacked = np.stack([observations[name] for name in names], axis=-2)
            chosen = np.moveaxis(self._act_checked(role, stacked), -2, 0)
            actions.update(zip(names, chosen, strict=True))
        return actions

    def check_fits(self, scenario: Scenario) -> None:
        fields = (*UNOBSERVED_FIELDS, "n_cellular")
        if differences := describe_differences(self.scenario, scenario, fields):
            raise InputError(
                f"This policy was made for another scenario: {differences}. "
                "Make it again for the scenario you play."
            )

    def _act_checked(self, role: str, observations: Array) -> Array:
        n_channels = role_shape(self.scenario, role)[1]
        size, pair_size = observations.shape[-1], observation_size(self.scenario.n_channels)
        if size == observation_size(n_channels):
            if observations.size == 0:
                return np.zeros((*observations.shape[:-1], n_channels), np.float32)
            return self.act(role, observations)
        if size == pair_size:  # From an environment with pad=True.
            actions = self.act(role, unpad_observation(observations))
            return np.repeat(actions, self.scenario.n_channels, axis=-1)
        raise InputError(
            f"This policy was made for n_cellular = {self.scenario.n_channels}, where a {role} "
            f"observation has {observation_size(n_channels)} numbers, but this one has {size}. "
            "Make it again with make_policy(name, env.scenario)."
        )
