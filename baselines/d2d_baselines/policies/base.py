"""`Policy`: write `act` for arrays of one role, and get a policy by agent and by role."""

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

# What a policy must know because no observation shows it.
UNOBSERVED_FIELDS = ("noise_power_w", "circuit_power_w", "pa_efficiency")


def describe_differences(made_for: Scenario, used_on: Scenario, fields: tuple[str, ...]) -> str:
    there, here = (s.model_dump(mode="json", include=set(fields)) for s in (made_for, used_on))
    return ", ".join(
        f"{name} is {here[name]} here but {there[name]} there"
        for name in fields
        if here[name] != there[name]
    )


class Policy(abc.ABC):
    """A policy that declares its own environment, and so can be scored on a bare scenario.

    Write `act`, and set any attribute below. Scoring makes a `batch_env` with those options, and
    they also hold where it plays as `others`. Calling the policy maps a dict of observations to a
    dict of actions, keyed by agent (`pair_0`) or by role (`pair`).

    | Attribute     | Default | Says                                                        |
    | ------------- | ------- | ----------------------------------------------------------- |
    | `version`     | 0       | The version of the environment that `act` is written for    |
    | `neighbours`  | 0       | How many neighbours' reports it reads on each channel       |
    | `observe`     | None    | A method of `links`, whose numbers end each observation     |
    | `guard`       | False   | True or "feasible": the guard that its actions pass         |
    | `levels`      | None    | As in the environment. `act` then gives whole numbers.      |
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

        In version 0, a cellular UE has one channel. In version 1, it is padded to a pair's.
        """

    def reset(self) -> None:  # noqa: B027 (optional: only a policy with memory needs it)
        """Forget the last episode. It is called as each one starts."""

    def __call__(self, observations: Mapping[str, Array]) -> dict[str, Array]:
        check_is_by_agent_or_role(observations)
        agents: dict[str, list[str]] = {}
        actions = {}
        for key, value in observations.items():
            if key in ROLES:
                actions[key] = self._act_checked(key, np.asarray(value))
            else:
                agents.setdefault(role_of(key), []).append(key)
        for role, names in agents.items():
            stacked = np.stack([observations[name] for name in names], axis=-2)
            chosen = np.moveaxis(self._act_checked(role, stacked), stacked.ndim - 2, 0)
            actions.update(zip(names, chosen, strict=True))
        return actions

    def check_fits(self, scenario: Scenario) -> None:
        """Raise if the policy was made for a scenario that differs in what it cannot observe."""
        if not hasattr(self, "scenario"):
            raise InputError(
                f"{type(self).__name__} has no scenario. Call super().__init__(scenario) in its "
                "__init__."
            )
        fields = (*UNOBSERVED_FIELDS, "n_cellular", "task")
        if differences := describe_differences(self.scenario, scenario, fields):
            raise InputError(
                f"This policy was made for another scenario: {differences}. "
                "Make it again for the scenario you play."
            )

    @functools.cached_property
    def _n_observed(self) -> int:
        return ObservationOptions(observe=self.observe).layouts(self.scenario)["pair"].n_observed

    def _act_checked(self, role: str, observations: Array) -> Array:
        """Act on observations that may be padded, or have more reports than were declared."""
        wanted = declared_layout(self, role)
        if observations.size == 0:
            action_shape = () if self.levels is not None else (wanted.n_channels,)
            return np.zeros(observations.shape[:-1] + action_shape, np.float32)
        given = layout_given_to(self, role, observations)
        if given == wanted:
            return self.act(role, observations)
        padding = given.split(observations)["gain"][..., wanted.n_channels :]
        if given.n_channels not in (wanted.n_channels, self.scenario.n_channels) or padding.any():
            raise _misfit(self, role, observations)
        if given.neighbours < wanted.neighbours:
            raise InputError(
                f"This policy reads {wanted.neighbours} neighbours' reports, but the observation "
                f"has {given.neighbours}. Make the environment with neighbours={wanted.neighbours}."
            )
        actions = self.act(role, given.convert(observations, wanted))
        if np.ndim(actions) < observations.ndim:  # With `levels`, a UE has one whole number.
            return actions
        return np.repeat(actions, given.n_channels // wanted.n_channels, axis=-1)  # For pad=True.


def check_is_by_agent_or_role(observations: Any) -> None:
    if not isinstance(observations, Mapping):
        raise InputError(
            f"A policy takes a dict of observations, not {type(observations).__name__}. "
            "PettingZoo's reset() returns (observations, infos): pass the first."
        )
    for key in observations:
        if role_of(key) not in ROLES:
            raise InputError(f"{key!r} is neither an agent such as 'pair_0' nor a role.")


def declared_options(policy: Policy) -> dict[str, Any]:
    """Return the checked keywords of `batch_env` for the environment that the policy declares."""
    # A policy that has guarded its own actions leaves nothing for the environment to do.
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
    return layout.in_version(1, policy.scenario.n_channels) if policy.version else layout


def layout_given_to(policy: Policy, role: str, observations: Array) -> Layout:
    """Return the declared layout, unless these observations are padded or have more reports."""
    declared = declared_layout(policy, role)
    if observations.shape[-1] == declared.size:
        return declared
    inferred = infer_layout(policy.scenario, observations, declared.n_observed)
    if inferred is None or policy.version:
        raise _misfit(policy, role, observations)
    return inferred


def _misfit(policy: Policy, role: str, observations: Array) -> InputError:
    return InputError(
        f"This policy was made for version {policy.version} with n_cellular = "
        f"{policy.scenario.n_channels}, where its {role} observation has "
        f"{declared_layout(policy, role).size} numbers, but this one has {observations.shape[-1]}. "
        "Make it again with make_policy(it, env.scenario), and for version 1 add version=1. If "
        "either has an observe function, give both the same: policy.observe = function."
    )
