"""`Policy`: write `act` for arrays of one role, and get a policy by agent and by role."""

import abc
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from d2d_baselines.compat.guesses import remembered_layouts
from d2d_env import InputError, Scenario, load_scenario
from d2d_env.errors import warn
from d2d_env.game.layout import Layout
from d2d_env.game.observation import infer_layout
from d2d_env.game.version_1 import is_of_version_1, plain_layout
from d2d_env.inputs.arrays import Array
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.roles import ROLES, role_of

PolicyFunction = Callable[[Any], Mapping[str, Any]]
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
    """Maps observations to actions, keyed by agent (`pair_0`) or by role (`pair`).

    Two attributes say what it observes, and scoring builds an environment that gives just that.
    `neighbours` is how many reports it reads. `observe`, if it has one, is the function of `links`
    whose numbers end each observation. Two more say how it acts. With `guard = True` or
    "feasible", its actions are guarded. With `levels`, `act` gives one integer for each UE.

    Args:
        scenario: A preset's name, the path of a scenario file, or a `Scenario`.

    Notes:
        - A plain function may have the same attributes, for `evaluate(policy, scenario)` and as a
          fixed player. Written by agent, it plays one drop at a time. `batched` is True if it is
          written by role, and False if by agent. Without that, a trial call decides, and by agent
          is tried first.
        - Set `centralised = True` if it pools the UEs' observations.
        - As a method, `observe` must name its argument `links`, and `make_env` must name its
          `scenario`.
        - `guard` and `levels` are read once, after any trial call. A role for which it gives floats
          acts continuously, whatever `levels` says. Actions outside [-1, 1] are clipped, and the
          result says how many.
        - A warning says where it may have been misread: it acts differently by role and by agent,
          its actions could be watts, or an attribute has no effect. Nothing notices a policy that
          pads its observations by hand, and not as `pad=True` did in training.

    Examples:
        >>> class Quiet(d2d_baselines.Policy):
        ...     def act(self, role, observations):
        ...         n_channels = self.scenario.n_channels if role == "pair" else 1
        ...         return np.zeros((*observations.shape[:-1], n_channels))
        >>> d2d_baselines.evaluate(Quiet("paper"), "paper", n_drops=10).knows
        'own link'
    """

    batched = True
    neighbours = 0

    def __init__(self, scenario: ScenarioLike = "paper") -> None:
        self.scenario = load_scenario(scenario)

    @abc.abstractmethod
    def act(self, role: str, observations: Array) -> Array:
        """Actions (..., channels) for one role's observations (..., size)."""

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
            chosen = np.moveaxis(self._act_checked(role, stacked), stacked.ndim - 2, 0)
            actions.update(zip(names, chosen, strict=True))
        return actions

    def check_fits(self, scenario: Scenario) -> None:
        fields = (*UNOBSERVED_FIELDS, "n_cellular", "task")
        if differences := describe_differences(self.scenario, scenario, fields):
            raise InputError(
                f"This policy was made for another scenario: {differences}. "
                "Make it again for the scenario you play."
            )

    def _act_checked(self, role: str, observations: Array) -> Array:
        wanted = declared_layout(self, role)
        if observations.size == 0:
            return np.zeros((*observations.shape[:-1], wanted.n_channels), np.float32)
        if observations.shape[-1] == wanted.size:
            return self.act(role, observations)
        given = layout_given_to(self, role, observations)
        if given.n_channels not in (wanted.n_channels, self.scenario.n_channels):
            raise _misfit(self, role, observations)
        if given.neighbours < wanted.neighbours:
            raise InputError(
                f"This policy reads {wanted.neighbours} neighbours' reports, but the observation "
                f"has {given.neighbours}. Make the environment with neighbours={wanted.neighbours}."
            )
        padding = given.split(observations)["gain"][..., wanted.n_channels :]
        if padding.any():
            warn(
                f"A {role} observation of {given.size} numbers is read as padded, but its padding "
                "is not zero. If the environment has observe=, set policy.observe to the same."
            )
        actions = self.act(role, given.convert(observations, wanted))
        if np.ndim(actions) < observations.ndim:  # With `levels`, a UE has one whole number.
            return actions
        return np.repeat(actions, given.n_channels // wanted.n_channels, axis=-1)  # For pad=True.


def declared_layout(policy: Policy, role: str) -> Layout:
    """That of the observations which the policy asks for."""
    if getattr(policy, "observe", None) is None:
        return Layout.of(policy.scenario, role, policy.neighbours)
    return remembered_layouts(policy)[role]


def layout_given_to(policy: Policy, role: str, observations: Array) -> Layout:
    """The declared one, unless a caller's observations are padded or have more reports."""
    declared = declared_layout(policy, role)
    if observations.shape[-1] == declared.size:
        return declared
    if (inferred := infer_layout(policy.scenario, observations, declared.n_observed)) is None:
        raise _misfit(policy, role, observations)
    return inferred


def _misfit(policy: Policy, role: str, observations: Array) -> InputError:
    of_version_1 = plain_layout(policy.scenario)
    if is_of_version_1(of_version_1, observations):
        fix = (
            "It looks like version 1's, and a Policy is written for version 0. Convert it with "
            "make_policy(it, env.scenario, version=1), or if you wrote it for version 1, make it a "
            "plain function. Else make"
        )
    else:
        fix = "Make"
    return InputError(
        f"This policy was made for n_cellular = {policy.scenario.n_channels}, where its {role} "
        f"observation has {declared_layout(policy, role).size} numbers, but this one has "
        f"{observations.shape[-1]}. {fix} it again with make_policy(name, env.scenario). If either "
        "has an observe function, give both the same: policy.observe = function."
    )
