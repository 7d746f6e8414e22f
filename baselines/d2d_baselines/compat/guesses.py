"""What is guessed of a policy that does not declare it, or whose attributes could mean two things.

Many agents have an `observe`, `guard` or `levels` for ends of their own. Those must go on working.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from d2d_env import InputError, Scenario
from d2d_env.errors import warn
from d2d_env.game.action_options import ActionOptions, PowerLevels
from d2d_env.game.guard import GuardOption
from d2d_env.game.layout import Layout
from d2d_env.game.observation_options import ObservationOptions, ObserveFunction, takes_one_argument
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.inputs.plugins import describe_error
from d2d_env.scenario.roles import ROLES

# Users of earlier releases were free to give these to a folder or a row, which then keeps the name.
LATER_NAMES = {
    *("fp", "water-level", "sb3-ppo", "ppo-capped-rate"),
    *("sb3-selfish", "constant", "fixed-price", "probed-price", "paced", "matching"),
}
_IF_ALLOCATOR = " If it maps gains to powers, pass d2d_baselines.allocator(it)."
_MEMO = "_remembered_layouts"


def takes_roles(
    policy: Callable[[Any], Any],
    reset: Callable[[], None],
    by_agent: Mapping[str, Array],
    by_role: Mapping[str, Array],
) -> bool:
    """Whether a policy is written by role, from a trial call on one copy's observations.

    By agent is tried first, since code written for one UE can misread a batch without failing.
    """
    try:
        reset()
        actions = policy(by_agent)
    except Exception as by_agent_error:
        try:
            reset()
            policy(by_role)
        except Exception as by_role_error:
            # Code written by role stumbles over the agents' names first, which hides its own bug.
            is_by_role = isinstance(by_agent_error, KeyError) and by_agent_error.args[:1] in [
                (role,) for role in ROLES
            ]
            error = by_role_error if is_by_role else by_agent_error
            hint = "" if takes_one_argument(policy) else _IF_ALLOCATOR
            raise InputError(
                f"The policy failed on its first observations, a dict by "
                f"{'role' if is_by_role else 'agent'}: {describe_error(error)}.{hint}"
            ) from error
        return True
    if not isinstance(actions, Mapping):
        raise InputError(
            f"The policy returned {type(actions).__name__}. Return a dict of actions with the "
            "keys of the observations."
        )
    return any(role in actions for role in ROLES)


def meant_guard(name: str, guard: Any) -> GuardOption:
    """Only a truth value, or "feasible", asks for the guard."""
    if isinstance(guard, bool | np.bool_):
        return bool(guard)
    if isinstance(guard, str) and guard == "feasible":
        return "feasible"
    if isinstance(guard, int | np.integer | str) and guard:
        warn(f"{name}.guard has no effect, because it is {guard!r:.20} and not True or 'feasible'.")
    return False


def meant_levels(name: str, levels: Any) -> PowerLevels:
    """Only what an environment takes as `levels` asks for discrete actions."""
    try:
        return ActionOptions(levels=levels).levels
    except InputError as error:
        warn(f"{name}.levels has no effect. {error}")
    except Exception:  # NumPy cannot read it, as with a network's own tables.
        warn(f"{name}.levels has no effect, because it is no count and no list of powers.")
    return None


def are_choices(name: str, actions: Any) -> bool:
    """Of a policy with `levels`, only integers are discrete. So some UEs may act in floats."""
    as_real_array(actions, f"the actions of {name}")
    return np.asarray(actions).dtype.kind in "iu"


def says_version_1(policy: Any) -> bool:
    """That attribute is never obeyed, since an agent may number its own versions."""
    version = getattr(policy, "version", None)
    return type(version) is int and version == 1


def meant_make_env(policy: Any, name: str) -> Callable[[Scenario], Any] | None:
    """Only a function of the scenario makes the environment in which a policy is scored."""
    if (make_env := getattr(policy, "make_env", None)) is None:
        return None
    make_env = _as_written(make_env)
    if takes_one_argument(make_env) and (
        _parameters(make_env)[:1] == ["scenario"] or not inspect.ismethod(make_env)
    ):
        return make_env
    warn(f"{name}.make_env has no effect. For that, give it one argument, named `scenario`.")
    return None


def may_be_for_other_ends(policy: Any) -> bool:
    """Whether its `make_env` could be an agent's own helper, which must not stop a score."""
    if inspect.isfunction(policy) or not callable(policy):  # Then it was set on purpose.
        return False
    is_of_the_class = "make_env" not in getattr(policy, "__dict__", {})
    return is_of_the_class or _parameters(policy.make_env)[:1] != ["scenario"]


def _as_written(function: Any) -> Any:
    """`name = function` in a class's body makes a method of a function of one argument."""
    with_self = _parameters(function.__func__) if inspect.ismethod(function) else []
    is_function = len(with_self) == 1 and with_self[0] not in ("self", "cls")
    return function.__func__ if is_function else function


def meant_observe(name: str, observe: Any, scenario: Scenario) -> ObserveFunction | None:
    """Only a function of `links` adds to the observation."""
    ignored = f"{name}.observe adds nothing to the observation"
    if observe is None:
        return None
    observe = _as_written(observe)
    if not takes_one_argument(observe):
        warn(f"{ignored}, because it is no function of one argument, `links`.")
        return None
    if _parameters(observe)[:1] == ["links"]:
        return observe
    if inspect.ismethod(observe):  # A trial call could change the agent.
        warn(f"{ignored}. For a method to do so, name its argument `links`.")
        return None
    try:
        ObservationOptions(observe=observe).layouts(scenario)
    except Exception as error:
        warn(f"{ignored}, because it fails as a function of `links`: {describe_error(error)}.")
        return None
    return observe


def _parameters(function: Any) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:  # Some callables do not say.
        return []


@dataclass
class _Memo:
    """Spares the trial call of `observe` at each step. A copy of the policy starts without it."""

    made_for: tuple[Any, ...] = ()
    layouts: dict[str, Layout] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Memo, ()


def remembered_layouts(policy: Any) -> dict[str, Layout]:
    """Each role's, for a `Policy` that has an `observe`."""
    memo, scenario = vars(policy).setdefault(_MEMO, _Memo()), policy.scenario
    if memo.made_for != (wanted := (policy.observe, policy.neighbours, scenario)):
        observe = meant_observe(type(policy).__name__, policy.observe, scenario)
        memo.layouts = ObservationOptions(policy.neighbours, observe).layouts(scenario)
        memo.made_for = wanted
    return memo.layouts


def forget_layouts(policy: Any) -> None:
    """Its `observe` may now give another count of numbers."""
    getattr(policy, "__dict__", {}).get(_MEMO, _Memo()).made_for = ()
