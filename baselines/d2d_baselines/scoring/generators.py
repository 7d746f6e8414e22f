"""`Generators`: the sources of random numbers that a policy can reach, and where each stands."""

import contextlib
import gc
import inspect
import random
import sys
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from d2d_env.inputs.plugins import is_users_file

_MOST_OBJECTS = 100_000


class _Access(NamedTuple):
    get_state: Callable[[], Any]
    set_state: Callable[[Any], Any]


def _access_to(candidate: Any) -> _Access | None:
    kind = type(candidate)
    if issubclass(kind, np.random.Generator):
        bits = candidate.bit_generator
        return _Access(lambda: bits.state, lambda state: setattr(bits, "state", state))
    if issubclass(kind, np.random.RandomState):
        return _Access(lambda: candidate.get_state(legacy=False), candidate.set_state)
    if kind is random.Random:
        return _Access(candidate.getstate, candidate.setstate)
    if "torch" in sys.modules and kind is sys.modules["torch"].Generator:
        return _Access(candidate.get_state, candidate.set_state)
    return None


def _held_by(holder: Any) -> list[Any]:
    """What an object refers to. Of a module's names, only those that a user's function uses."""
    if inspect.isfunction(holder):
        held = [holder.__closure__, holder.__defaults__]
        if is_users_file(holder.__code__.co_filename):
            held += [holder.__globals__.get(name) for name in _names_in(holder.__code__)]
        return held
    return [] if inspect.ismodule(holder) else gc.get_referents(holder)


def _names_in(code: Any) -> list[str]:
    inner = [name for part in code.co_consts if inspect.iscode(part) for name in _names_in(part)]
    return [*code.co_names, *inner]


def _reachable_from(policy: Any) -> Iterator[Any]:
    """The nearest first."""
    queue, found = deque([policy]), {id(policy): policy}
    while queue and len(found) < _MOST_OBJECTS:
        for held in _held_by(queue.popleft()):
            if id(held) not in found:
                found[id(held)] = held
                queue.append(held)
    yield from found.values()


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, dict):
        return all(_is_same(first[key], second[key]) for key in first)
    return first == second if isinstance(first, tuple) else np.array_equal(first, second)


class Generators:
    """Those that the policy holds, and the global ones of Python, NumPy and torch."""

    def __init__(self, policy: Any) -> None:
        self._accesses = [
            _Access(random.getstate, random.setstate),
            _Access(lambda: np.random.get_state(legacy=False), np.random.set_state),  # noqa: NPY002
            *filter(None, map(_access_to, _reachable_from(policy))),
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
