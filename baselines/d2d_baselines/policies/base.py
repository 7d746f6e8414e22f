"""`Policy`: the base class of all policies, with helpers that read what a policy declares."""

import abc
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from d2d_env import InputError, Scenario, load_scenario
from d2d_env.game.action_options import ActionOptions, PowerLevels
from d2d_env.game.guard import GuardOption
from d2d_env.game.layout import Layout
from d2d_env.game.observation import infer_layout
from d2d_env.game.observation_options import ObservationOptions
from d2d_env.game.versions import version_numbered
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.roles import ROLES, role_of

# No observation shows these scenario fields, so a policy reads them from its own `scenario`.
UNOBSERVED_FIELDS = ("noise_power_w", "circuit_power_w", "pa_efficiency")


def describe_differences(made_for: Scenario, used_on: Scenario, fields: tuple[str, ...]) -> str:
    """Return a description of the `fields` that differ between the scenarios, or "" if none do."""
    made_for_values = made_for.model_dump(mode="json", include=set(fields))
    used_on_values = used_on.model_dump(mode="json", include=set(fields))
    return ", ".join(
        f"{name} is {used_on_values[name]} here but {made_for_values[name]} there"
        for name in fields
        if used_on_values[name] != made_for_values[name]
    )


class Policy(abc.ABC):
    """A policy that declares the environment it needs, so that scoring needs only a scenario.

    In a subclass, write `act`, and set any attribute below. Scoring makes a `batch_env` with these
    options. They also apply when the policy plays as `others`. Calling the policy maps a dict of
    observations to a dict of actions, keyed by agent (`pair_0`) or by role (`pair`).

    | Attribute     | Default | Meaning                                                     |
    | ------------- | ------- | ----------------------------------------------------------- |
    | `version`     | 0       | The version of the environment that `act` is written for    |
    | `neighbours`  | 0       | How many neighbours' reports it reads on each channel       |
    | `observe`     | None    | A method of `links` that appends numbers to the observation |
    | `guard`       | False   | True or "feasible": the guard applied to its actions        |
    | `levels`      | None    | As in the environment. `act` then returns integers.         |
    | `centralised` | False   | Whether it pools the UEs' observations                      |

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.

    Examples:
        >>> class Steady(d2d_baselines.Policy):
        ...     version = 1
        ...     def act(self, role, observations):  # No UE changes its power.
        ...         return np.zeros((*observations.shape[:-1], self.scenario.n_channels))
        >>> d2d_baselines.evaluate(Steady("paper"), "paper", n_drops=10).knows
        'own link'
    """

    version: int = 0
    neighbours: int = 0
    observe: Any = None
    guard: GuardOption = False
    levels: PowerLevels = None
    centralised: bool = False
    guards_itself: GuardOption = False  # The guard that our rules and agents apply within `act`.

    def __init__(self, scenario: ScenarioLike = "paper") -> None:
        self.scenario = load_scenario(scenario)

    @abc.abstractmethod
    def act(self, role: str, observations: Array) -> Array:
        """Return the actions (..., channels) for one role's observations (..., size).

        A cellular UE has one channel in version 0. Version 1 pads it to a pair's channel count.
        """

    def reset(self) -> None:  # noqa: B027 (optional: only a policy with memory needs it)
        """Forget the last episode. Scoring calls this as each episode starts."""

    def __call__(self, observations: Mapping[str, Array]) -> dict[str, Array]:
        """Return the actions under the same keys as the observations: agents or roles."""
        check_is_by_agent_or_role(observations)
        actions = {}
        agents_by_role: dict[str, list[str]] = {}
        for key, rows in observations.items():
            if key in ROLES:
                actions[key] = self._act_checked(key, np.asarray(rows))
            else:
                agents_by_role.setdefault(role_of(key), []).append(key)

        # The agents of a role are stacked, so that `act` gets them all in one call.
        for role, agents in agents_by_role.items():
            stacked = np.stack([observations[agent] for agent in agents], axis=-2)
            role_actions = self._act_checked(role, stacked)
            agent_axis = stacked.ndim - 2
            actions.update(zip(agents, np.moveaxis(role_actions, agent_axis, 0), strict=True))
        return actions

    def check_fits(self, scenario: Scenario) -> None:
        """Raise if `scenario` differs from `self.scenario` in a field that no UE observes."""
        if not hasattr(self, "scenario"):
            raise InputError(
                f"{type(self).__name__} has no scenario. Call super().__init__(scenario) in its "
                "__init__."
            )
        fields = (*UNOBSERVED_FIELDS, "n_cellular", "task")
        differences = describe_differences(self.scenario, scenario, fields)
        if differences:
            raise InputError(
                f"This policy was made for another scenario: {differences}. "
                "Make it again for the scenario you play."
            )

    @functools.cached_property
    def _n_observed(self) -> int:
        """How many numbers `observe` adds to each observation."""
        layouts = ObservationOptions(observe=self.observe).layouts(self.scenario)
        return layouts["pair"].n_observed

    def _act_checked(self, role: str, observations: Array) -> Array:
        """Call `act`, handling observations that are empty, padded or have extra reports."""
        declared = declared_layout(self, role)
        if observations.size == 0:
            action_shape = () if self.levels is not None else (declared.n_channels,)
            return np.zeros(observations.shape[:-1] + action_shape, np.float32)

        actual = actual_layout(self, role, observations)
        if actual == declared:
            return self.act(role, observations)

        _check_can_convert(self, role, observations, actual, declared)
        actions = self.act(role, actual.convert(observations, declared))
        if np.ndim(actions) < observations.ndim:  # With `levels`, a UE's action is one integer.
            return actions
        # With pad=True, a cellular UE's one action is repeated for each of a pair's channels.
        return np.repeat(actions, actual.n_channels // declared.n_channels, axis=-1)


def check_is_by_agent_or_role(observations: Any) -> None:
    """Raise unless the observations are a dict whose keys are agents or roles."""
    if not isinstance(observations, Mapping):
        raise InputError(
            f"A policy takes a dict of observations, not {type(observations).__name__}. "
            "PettingZoo's reset() returns (observations, infos): pass the first."
        )
    for key in observations:
        if role_of(key) not in ROLES:
            raise InputError(f"{key!r} is neither an agent such as 'pair_0' nor a role.")


def declared_options(policy: Policy) -> dict[str, Any]:
    """Check the options that the policy declares, and return them as keywords for `batch_env`."""
    # If the policy applies the guard itself, the environment need not apply it again.
    guard = False if policy.guard == policy.guards_itself else policy.guard
    try:
        return {
            "version": version_numbered(policy.version).number,
            **vars(ObservationOptions(policy.neighbours, policy.observe)),
            **vars(ActionOptions(guard, policy.levels)),
        }
    except InputError as error:
        raise InputError(
            f"The attributes of {type(policy).__name__} are the options of its environment, so "
            "rename any that means something else, and wrap a plain function in staticmethod. "
            f"{error}"
        ) from None


def declared_layout(policy: Policy, role: str) -> Layout:
    """Return the layout of the observations that the policy expects."""
    n_observed = 0 if policy.observe is None else policy._n_observed
    layout = Layout.of(policy.scenario, role, policy.neighbours, n_observed)
    if policy.version:
        return layout.in_version(version=1, n_channels=policy.scenario.n_channels)
    return layout


def actual_layout(policy: Policy, role: str, observations: Array) -> Layout:
    """Return the layout of these observations.

    It is the policy's declared layout, unless the observations are padded or have more reports.
    """
    declared = declared_layout(policy, role)
    if observations.shape[-1] == declared.size:
        return declared
    inferred = infer_layout(policy.scenario, observations, declared.n_observed)
    if inferred is None or policy.version:  # Only a layout of version 0 can be inferred.
        raise _wrong_size_error(policy, role, observations)
    return inferred


def _check_can_convert(
    policy: Policy, role: str, observations: Array, actual: Layout, declared: Layout
) -> None:
    """Raise unless removing the padding and any extra reports leaves the declared layout."""
    padding = actual.split(observations)["gain"][..., declared.n_channels :]
    allowed_channel_counts = (declared.n_channels, policy.scenario.n_channels)
    if actual.n_channels not in allowed_channel_counts or padding.any():
        raise _wrong_size_error(policy, role, observations)
    if actual.neighbours < declared.neighbours:
        raise InputError(
            f"This policy reads {declared.neighbours} neighbours' reports, but the observation "
            f"has {actual.neighbours}. Make the environment with neighbours={declared.neighbours}."
        )


def _wrong_size_error(policy: Policy, role: str, observations: Array) -> InputError:
    return InputError(
        f"This policy was made for version {policy.version} with n_cellular = "
        f"{policy.scenario.n_channels}, where its {role} observation has "
        f"{declared_layout(policy, role).size} numbers, but this one has {observations.shape[-1]}. "
        "Make it again with make_policy(it, env.scenario), and for version 1 add version=1. If "
        "either has an observe function, give both the same: policy.observe = function."
    )
