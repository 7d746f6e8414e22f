"""Giving a kernel its cache. Whatever goes wrong with that costs a recompile, and no more."""

import functools
import sys
from collections.abc import Callable
from typing import Any

import numba

from d2d_env.errors import warn

_failures: list[Exception] = []


def works() -> bool:
    return not _failures


def _give_up(error: Exception) -> None:
    if works():
        warn(
            f"d2d-env cannot cache its compiled code with Numba {numba.__version__} ({error!r}), "
            "so each run compiles it again. No result changes. Upgrade d2d-env, or use an older "
            "Numba."
        )
    _failures.append(error)


@functools.cache
def _announce_compiling() -> None:
    """Say once why a first start is slow."""
    later = "; later runs reuse it" if works() else ""
    print(f"d2d-env: compiling the simulator{later}.", file=sys.stderr)


class _Guarded:
    """Numba has no upper bound, so a later one may change the parts that the cache uses."""

    def __init__(self, cache: Any, no_cache: Any) -> None:
        self.cache, self._no_cache = cache, no_cache

    def load_overload(self, *arguments: Any, **named: Any) -> Any:
        loaded = self._try("load_overload", *arguments, **named)
        if loaded is None:
            _announce_compiling()
        return loaded

    def save_overload(self, *arguments: Any, **named: Any) -> Any:
        return self._try("save_overload", *arguments, **named)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._no_cache, name)

    def _try(self, method: str, *arguments: Any, **named: Any) -> Any:
        try:
            return getattr(self.cache, method)(*arguments, **named) if works() else None
        except Exception as error:
            _give_up(error)
            return None


def attach_cache(compiled: Any, function: Callable[..., Any]) -> None:
    try:
        from d2d_env.jit.kernel_cache import KernelCache

        compiled._cache = _Guarded(KernelCache(function), no_cache=compiled._cache)
    except RuntimeError:  # No folder is writable.
        pass
    except Exception as error:
        _give_up(error)


def awaits_compiling(compiled: Any) -> bool:
    """Whether it has a cache that holds none of its current code."""
    guarded = getattr(compiled, "_cache", None)
    return isinstance(guarded, _Guarded) and guarded._try("has_current_code") is False
