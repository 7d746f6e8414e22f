"""`Snapshot`: the state of an environment or a policy, to be put back after it has played.

It is put back in place, so whatever shares an array or a list with it goes on sharing it.
"""

import contextlib
import functools
import sys
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from types import CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from d2d_baselines.scoring.generators import MOST_COPIED_BYTES, access_to, own_globals
from d2d_env.inputs.plugins import is_users_file

# Other libraries' objects, such as figures and loggers, are tied to state outside Python.
_MODULES = (
    "d2d_env.",
    "d2d_baselines.",
    "d2d_train.",
    "gymnasium.",
    "stable_baselines3.",
    "torch.nn.",
)
_MOST_ITEMS_ENTERED = 2000  # A longer list is a log or a replay buffer, whose items do not change.


class Snapshot:
    """Of the attributes of some objects, and of all that those hold.

    With `enters_functions`, also of the closures and the globals that a user's functions read.
    """

    def __init__(self, roots: Iterable[Any], enters_functions: bool = False) -> None:
        to_visit, self._enters_functions = list(roots), enters_functions
        self._modules = (*_MODULES, *(f"{_package_of(type(root))}." for root in to_visit))
        self._undo: list[Callable[[], Any]] = []
        visited: dict[int, Any] = {}
        while to_visit:
            if id(held := to_visit.pop()) not in visited:
                visited[id(held)] = held
                if len(inner := self._keep(held)) <= _MOST_ITEMS_ENTERED:
                    to_visit += inner

    def restore(self) -> None:
        for undo in self._undo:
            undo()

    @contextlib.contextmanager
    def restored_afterwards(self) -> Iterator[None]:
        try:
            yield
        finally:
            self.restore()

    def _keep(self, held: Any) -> Collection[Any]:
        """Note how to put one object back, and give those that it holds."""
        if isinstance(held, tuple):
            return held
        if isinstance(held, dict):
            self._later(_refill, held, held.update, dict(held))
            return held.values()
        if isinstance(held, list | deque | set):
            self._later(
                _refill, held, held.update if isinstance(held, set) else held.extend, list(held)
            )
            return held
        if isinstance(held, FunctionType | MethodType | functools.partial | CellType):
            return self._keep_function(held) if self._enters_functions else ()
        if isinstance(held, np.ndarray):
            if held.flags.writeable and held.nbytes <= MOST_COPIED_BYTES:
                self._later(_overwrite, held, held.copy())
        elif generator := access_to(held):
            self._later(generator.set_state, generator.get_state())
        elif self._may_enter(type(held)):
            return [getattr(held, "__dict__", None)]
        return ()

    def _keep_function(self, held: Any) -> list[Any]:
        if isinstance(held, MethodType):
            return [held.__self__, held.__func__]
        if isinstance(held, functools.partial):
            return [held.func, held.args, held.keywords]
        if isinstance(held, CellType):
            with contextlib.suppress(ValueError):  # Its name is not bound yet.
                self._later(setattr, held, "cell_contents", held.cell_contents)
                return [held.cell_contents]
            return []
        self._later(held.__globals__.update, named := own_globals(held))
        return [vars(held), held.__closure__, held.__defaults__, *named.values()]

    def _later(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._undo.append(functools.partial(function, *arguments))

    def _may_enter(self, kind: type) -> bool:
        if issubclass(kind, type | ModuleType):
            return False
        if _package_of(kind) in sys.stdlib_module_names:
            return kind is SimpleNamespace
        file = getattr(sys.modules.get(kind.__module__), "__file__", None)
        return f"{kind.__module__}.".startswith(self._modules) or not file or is_users_file(file)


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
