"""`allocator`: a method that sees every gain of a drop, and sets every power at once."""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from d2d_env import InputError, Scenario
from d2d_env.game.task import Task
from d2d_env.inputs.arrays import Array, as_real_array, check_power_values

Allocator = Callable[..., Any]

# "Extras" are the optional arguments that an allocator may take after the scenario and the gains.
_KNOWN_EXTRAS = ("objective", "equilibrium")
# This attribute marks a function as an allocator, and lists the extras that it asks for.
_EXTRAS_ATTRIBUTE = "allocator_extras"


def allocator(function: Allocator) -> Allocator:
    """Mark a function as an allocator, so that `evaluate` and `--policy` can score it.

    The function gets the true gains of each scored step, a batch of drops at a time. So the
    results tables say that it knows "everything". If a UE's powers sum to more than its cap, they
    are all scaled down by the same factor.

    Args:
        function: Any callable from `(scenario, gains)` to powers. `gains` is a NumPy array of
            linear gains, (drops, K, links, links), with the transmitter before the receiver. The
            powers are in watts, (drops, K, links). If the function has a parameter `objective`,
            it receives "ee" or "rate". If it has a parameter `equilibrium`, it receives the drops'
            `Equilibrium`.

    Returns:
        A wrapper that calls `function`, and is marked as an allocator.

    Notes:
        A wrong shape, a negative power or a NaN is an error. To load weights first, give `--policy`
        a function of `scenario` that returns the allocator. A model of `D2D/Central-v0` needs no
        allocator. Pass the model to `evaluate` with its environment.
    """
    if not callable(function) or inspect.isclass(function):
        raise InputError(f"allocator takes a function or a callable object, not {function!r:.60}.")
    name = name_of_callable(function)
    signature = inspect.signature(function)
    extras = [extra for extra in _KNOWN_EXTRAS if _asks_for(function, signature, extra)]
    _check_signature(name, signature, extras)

    @functools.wraps(function, updated=())
    def marked(*arguments: Any, **keywords: Any) -> Any:
        return function(*arguments, **keywords)

    marked.__name__ = name
    setattr(marked, _EXTRAS_ATTRIBUTE, extras)
    return marked


def name_of_callable(function: Callable[..., Any]) -> str:
    """Return a function's name, or the class name of a callable object."""
    return getattr(function, "__name__", type(function).__name__)


def _asks_for(function: Allocator, signature: inspect.Signature, extra: str) -> bool:
    """Return whether the function has a parameter that is meant for this extra."""
    fixed_by_partial = getattr(function, "keywords", {})
    if extra not in signature.parameters or extra in fixed_by_partial:
        return False

    default = signature.parameters[extra].default
    if default is None or default is inspect.Parameter.empty:
        return True
    # A parameter with any other default is the extra only if that default is an objective's name.
    # Otherwise the parameter just happens to share the extra's name.
    return isinstance(default, str) and default in Task.objectives


def _check_signature(name: str, signature: inspect.Signature, extras: list[str]) -> None:
    """Raise unless the function can be called with a scenario, gains and these extras."""
    try:
        signature.bind("scenario", "gains", **dict.fromkeys(extras))
    except TypeError as error:
        raise InputError(
            f"The allocator {name} must take (scenario, gains): {error}. For a method or a "
            "network, mark a function that calls it."
        ) from None


def is_allocator(candidate: Any) -> bool:
    return inspect.isfunction(candidate) and hasattr(candidate, _EXTRAS_ATTRIBUTE)


def ask_allocator(
    method: Allocator, scenario: Scenario, gains: Array, extras: Mapping[str, Callable[[], Any]]
) -> Array:
    """Call an allocator, and return its checked powers in watts, (drops, K, links).

    `extras` maps each extra's name to a function that computes it. Only the extras that the
    allocator asks for are computed.
    """
    # The allocator gets copies, so that it cannot modify the data that it is scored on.
    wanted_extras = getattr(method, _EXTRAS_ATTRIBUTE)
    keywords = {name: copy.deepcopy(extras[name]()) for name in wanted_extras}
    result = method(scenario, gains.copy(), **keywords)

    if isinstance(result, tuple):
        raise InputError(f"The allocator {method.__name__} returned a tuple. Return powers alone.")
    powers_w = as_real_array(result, f"the powers of {method.__name__}")
    if powers_w.shape != gains.shape[:-1]:
        raise InputError(
            f"The allocator {method.__name__} returned shape {powers_w.shape} for gains of shape "
            f"{gains.shape}. Return watts of shape {gains.shape[:-1]}: drop, channel, link."
        )
    check_power_values(powers_w, f"In the result of {method.__name__}, powers")
    return powers_w.copy()  # The allocator may fill the same array again for the next slot.
