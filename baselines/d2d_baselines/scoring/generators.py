"""`Generators`: the sources of random numbers that a policy can reach, and where each stands."""

import contextlib
import copy
import gc
import inspect
import random
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from d2d_env.inputs.plugins import is_users_file

MOST_COPIED_BYTES = 10_000_000  # A larger array is recorded data or a replay buffer.
_MOST_OBJECTS = 300_000
# Their classes hold no generator, and lead to tens of thousands of other objects.
_UNSEARCHED = {"d2d_env", "d2d_baselines", "d2d_train", "gymnasium", "stable_baselines3", "torch"}


class _Access(NamedTuple):
    get_state: Callable[[], Any]
    set_state: Callable[[Any], Any]


def access_to(candidate: Any) -> _Access | None:
    kind = type(candidate)
    if issubclass(kind, np.random.Generator):
        bits = candidate.bit_generator
        return _Access(lambda: bits.state, lambda state: setattr(bits, "state", state))
    if issubclass(kind, np.random.RandomState):
        return _Access(lambda: candidate.get_state(legacy=False), candidate.set_state)
    if kind is random.Random:
        return _Access(candidate.getstate, candidate.setstate)
    if kind is getattr(sys.modules.get("torch"), "Generator", None):
        return _Access(candidate.get_state, candidate.set_state)
    return None


def _held_by(holder: Any) -> list[Any]:
    """What an object refers to. Of modules, only a user's own are searched."""
    if issubclass(type(holder), type) and str(holder.__module__).partition(".")[0] in _UNSEARCHED:
        return []
    if type(holder) is FunctionType:
        held = [holder.__closure__, holder.__defaults__, holder.__kwdefaults__]
        return [*held, *own_globals(holder).values()]
    if issubclass(type(holder), ModuleType):
        is_users = is_users_file(vars(holder).get("__file__") or "<built-in>")
        return [v for name, v in vars(holder).items() if is_users and not name.startswith("__")]
    return gc.get_referents(holder)


def own_globals(function: FunctionType) -> dict[str, Any]:
    """Those that a user's function names. A library's function has none that count."""
    file, defined = function.__code__.co_filename, function.__globals__
    if not (is_users_file(file) or (file.startswith("<") and not file.startswith("<frozen"))):
        return {}
    return {name: defined[name] for name in _names_in(function.__code__) if name in defined}


def _names_in(code: Any) -> list[str]:
    inner = [name for part in code.co_consts if inspect.iscode(part) for name in _names_in(part)]
    return [*code.co_names, *inner]


def reachable_from(policy: Any) -> list[Any]:
    """The nearest objects first, up to about `_MOST_OBJECTS`."""
    queue, found = deque([policy]), {id(policy): policy}
    while queue and len(found) < _MOST_OBJECTS:
        for held in _held_by(queue.popleft()):
            if type(held) not in (int, float, str) and id(held) not in found:
                found[id(held)] = held
                queue.append(held)
    return list(found.values())


def _is_jax_key(candidate: Any) -> bool:
    if not str(type(candidate).__module__).startswith("jax") or not hasattr(candidate, "shape"):
        return False
    return str(getattr(candidate, "dtype", "")).startswith(("key", "uint32"))


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, dict):
        return all(_is_same(first[key], second[key]) for key in first)
    return first == second if isinstance(first, tuple) else np.array_equal(first, second)


class Generators:
    """Those that the policy holds, and the global ones of Python, NumPy and torch."""

    def __init__(self, policy: Any) -> None:
        reachable = reachable_from(policy)
        # A key has no state to watch, and a search that was cut short may have missed one.
        self.may_be_more = len(reachable) >= _MOST_OBJECTS or any(map(_is_jax_key, reachable))
        self._accesses = [
            _Access(random.getstate, random.setstate),
            _Access(lambda: np.random.get_state(legacy=False), np.random.set_state),  # noqa: NPY002
            *filter(None, map(access_to, reachable)),
        ]
        if torch := sys.modules.get("torch"):
            self._accesses.append(_Access(torch.get_rng_state, torch.set_rng_state))
        self._states = [access.get_state() for access in self._accesses]

    def have_moved(self) -> bool:
        now = [access.get_state() for access in self._accesses]
        return not all(map(_is_same, self._states, now))

    @contextlib.contextmanager
    def kept_as_they_are(self) -> Iterator[None]:
        try:
            yield
        finally:
            for access, state in zip(self._accesses, self._states, strict=True):
                access.set_state(state)


@contextlib.contextmanager
def stand_in(policy: Any, shared: Iterable[Any] = ()) -> Iterator[Any]:
    """A copy to try things on, in silence and with no effect on the policy's next random numbers.

    It shares large arrays, and the objects in `shared`. What cannot be copied stands for itself.
    """
    arrays = [each for each in reachable_from(policy) if type(each) is np.ndarray]
    kept = [*shared, *(array for array in arrays if array.nbytes > MOST_COPIED_BYTES)]
    with Generators(policy).kept_as_they_are(), warnings.catch_warnings(action="ignore"):
        with contextlib.suppress(Exception):  # It holds a process, a lock or the like.
            policy = copy.deepcopy(policy, {id(each): each for each in kept})
        yield policy
