"""`Snapshot`: the state of a wrapped environment, to be put back after a policy is scored in it.

It is put back in place, so whatever shares an array or a list with a wrapper goes on sharing it.
"""

import functools
import sys
from collections import deque
from collections.abc import Callable, Iterable
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from d2d_baselines.scoring.generators import MOST_COPIED_BYTES, access_to
from d2d_env.inputs.plugins import is_users_file

# Other libraries' objects, such as figures and loggers, are tied to state outside Python.
_PACKAGES = {"d2d_env", "d2d_baselines", "d2d_train", "gymnasium", "stable_baselines3"}


class Snapshot:
    """Of the attributes of an environment's layers, and of all that those hold."""

    def __init__(self, layers: Iterable[Any]) -> None:
        to_visit = list(layers)
        self._packages = _PACKAGES | {_package_of(type(layer)) for layer in to_visit}
        self._undo: list[Callable[[], Any]] = []
        visited: dict[int, Any] = {}
        while to_visit:
            if id(held := to_visit.pop()) not in visited:
                visited[id(held)] = held
                to_visit += self._keep(held)

    def restore(self) -> None:
        for undo in self._undo:
            undo()

    def _keep(self, held: Any) -> Iterable[Any]:
        """Note how to put one object back, and give those that it holds."""
        if isinstance(held, tuple):
            return held
        if isinstance(held, dict):
            self._undo.append(functools.partial(_refill, held, held.update, dict(held)))
            return held.values()
        if isinstance(held, list | deque | set):
            add_all = held.update if isinstance(held, set) else held.extend
            self._undo.append(functools.partial(_refill, held, add_all, list(held)))
            return held
        if isinstance(held, np.ndarray):
            if held.flags.writeable and held.nbytes <= MOST_COPIED_BYTES:
                self._undo.append(functools.partial(_overwrite, held, held.copy()))
        elif generator := access_to(held):
            self._undo.append(functools.partial(generator.set_state, generator.get_state()))
        elif self._may_enter(type(held)):
            return [getattr(held, "__dict__", None)]
        return ()

    def _may_enter(self, kind: type) -> bool:
        if issubclass(kind, type | FunctionType | ModuleType):
            return False
        package = _package_of(kind)
        if package in self._packages or kind is SimpleNamespace:
            return True
        file = getattr(sys.modules.get(kind.__module__), "__file__", None)
        return package not in sys.stdlib_module_names and (not file or is_users_file(file))


def _package_of(kind: type) -> str:
    return str(kind.__module__).partition(".")[0]


def _refill(container: Any, add_all: Callable[[Any], Any], content: Any) -> None:
    """One that is as it was is left alone, since it may be shared or frozen."""
    if _identities(container) != _identities(content):
        container.clear()
        add_all(content)


def _identities(container: Any) -> list[int]:
    parts = [*container, *container.values()] if isinstance(container, dict) else container
    return list(map(id, parts))


def _overwrite(array: np.ndarray, content: np.ndarray) -> None:
    if array.flags.writeable and array.tobytes() != content.tobytes():
        array[...] = content
