"""What a policy asks for, by its attributes `neighbours`, `observe`, `guard` and `levels`.

Many agents have an `observe` or `levels` for ends of their own. Those must go on working.
"""

import inspect
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from d2d_env import InputError, Scenario
from d2d_env.errors import warn
from d2d_env.game.action_options import ActionOptions
from d2d_env.game.layout import Layout
from d2d_env.game.observation_options import ObservationOptions, ObserveFunction, takes_one_argument
from d2d_env.game.scales import from_log_scale
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.inputs.plugins import describe_error

_MEMO = "_remembered_layouts"


@dataclass
class _Memo:
    """Spares the trial call at each step. A copy of the policy starts without it."""

    asked: tuple[Any, ...] = ()
    layouts: dict[str, Layout] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Memo, ()


def observation_options_of(policy: Any, scenario: Scenario) -> ObservationOptions:
    getattr(policy, "__dict__", {}).get(_MEMO, _Memo()).asked = ()  # Its function may have changed.
    observe = getattr(policy, "observe", None)
    function = None if observe is None else _as_function_of_links(policy, observe, scenario)
    return ObservationOptions(getattr(policy, "neighbours", 0), function)


def remembered_layouts(policy: Any, scenario: Scenario) -> dict[str, Layout]:
    memo = vars(policy).setdefault(_MEMO, _Memo())
    asked = (policy.observe, policy.neighbours, scenario)
    if memo.asked != asked:
        memo.layouts = observation_options_of(policy, scenario).layouts(scenario)
        memo.asked = asked
    return memo.layouts


def _as_function_of_links(policy: Any, observe: Any, scenario: Scenario) -> ObserveFunction | None:
    name = _name_of(policy)
    ignored = f"{name}.observe adds nothing to the observation"
    if inspect.ismethod(observe):
        with_self = _parameters(observe.__func__)
        if len(with_self) == 1 and with_self[0] not in ("self", "cls"):
            observe = observe.__func__  # It was `observe = function` in a class's body.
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


def _name_of(policy: Any) -> str:
    return getattr(policy, "__name__", type(policy).__name__)


def _parameters(function: Any) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:  # Some callables do not say.
        return []


def asks_for_guard(policy: Any) -> bool:
    """Whether its actions still have to be guarded. Any other value is the policy's own affair."""
    guard = getattr(policy, "guard", False)
    if isinstance(guard, bool | np.bool_):
        return bool(guard) and not getattr(policy, "guards_itself", False)
    if isinstance(guard, int | np.integer | str) and guard:
        warn(f"{_name_of(policy)}.guard has no effect, because it is {guard!r:.20} and not True.")
    return False


def is_guarded(policy: Any) -> bool:
    return asks_for_guard(policy) or getattr(policy, "guards_itself", False) is True


def continuous(policy: Any, layout: Layout, observations: Array, actions: Any) -> Any:
    """One role's actions in [-1, 1]. `levels` counts only if they come as integers."""
    if (levels := getattr(policy, "levels", None)) is None:
        return actions
    name = _name_of(policy)
    as_real_array(actions, f"the actions of {name}")
    if np.asarray(actions).dtype.kind not in "iu":
        warn(f"{name}.levels has no effect, because its actions are no integers.")
        return actions
    try:
        options, shape = ActionOptions(levels=levels), observations.shape[:-1]
    except InputError as error:
        warn(f"{name}.levels has no effect. {error}")
        return actions
    choices = options.check_choices(f"the actions of {name}", actions, shape, layout.n_channels)
    return from_choices(options, layout, observations, choices)


def from_choices(
    options: ActionOptions, layout: Layout, observations: Array, choices: Array
) -> Array:
    cap_w = from_log_scale(layout.split(observations)["max_power_w"])
    return options.from_choices(choices, layout.n_channels, cap_w)
