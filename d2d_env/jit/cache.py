"""Attaches a disk cache to each kernel. If the cache fails, the only cost is a recompile."""

import functools
import sys
from collections.abc import Callable
from typing import Any

import numba

from d2d_env.errors import warn

_failures: list[Exception] = []


def attach_cache(compiled: Any, function: Callable[..., Any]) -> None:
    """Replace Numba's cache with a `KernelCache`. `compiled` is the kernel made from `function`."""
    try:
        # Even the import can fail, since that module uses private parts of Numba.
        from d2d_env.jit.kernel_cache import KernelCache

        compiled._cache = _FailSafeCache(KernelCache(function), null_cache=compiled._cache)
    except RuntimeError:  # Numba found no writable folder, so the kernel stays uncached.
        pass
    except Exception as error:
        _stop_caching(error)


def awaits_compiling(compiled: Any) -> bool:
    """Return whether a kernel's cache works, but holds no up-to-date compiled code."""
    cache = getattr(compiled, "_cache", None)
    return isinstance(cache, _FailSafeCache) and cache.has_current_code() is False


class _FailSafeCache:
    """A wrapper of a `KernelCache` that stops all caching at the first error, and never raises.

    We set no upper bound on Numba's version, and a later version may change the private APIs that
    `KernelCache` uses. Once caching has stopped, each method returns None.
    """

    def __init__(self, cache: Any, null_cache: Any) -> None:
        self._cache = cache
        self._null_cache = null_cache

    def load_overload(self, *args: Any, **kwargs: Any) -> Any:
        loaded = self._call_safely("load_overload", *args, **kwargs)
        if loaded is None:
            _announce_compiling()
        return loaded

    def save_overload(self, *args: Any, **kwargs: Any) -> Any:
        return self._call_safely("save_overload", *args, **kwargs)

    def has_current_code(self) -> bool | None:
        return self._call_safely("has_current_code")

    def __getattr__(self, name: str) -> Any:
        """Delegate the rest of the interface to Numba's null cache, which does nothing."""
        return getattr(self._null_cache, name)

    def _call_safely(self, method: str, *args: Any, **kwargs: Any) -> Any:
        if not _is_caching():
            return None
        try:
            return getattr(self._cache, method)(*args, **kwargs)
        except Exception as error:
            _stop_caching(error)
            return None


def _is_caching() -> bool:
    return not _failures


def _stop_caching(error: Exception) -> None:
    """Stop caching for all kernels, with a warning the first time."""
    if _is_caching():
        warn(
            f"d2d-env cannot cache its compiled code with Numba {numba.__version__} ({error!r}), "
            "so each run compiles it again. No result changes. Upgrade d2d-env, or use an older "
            "Numba."
        )
    _failures.append(error)


@functools.cache
def _announce_compiling() -> None:
    """Print a notice of compiling, once per process, to explain the slow start."""
    reuse_note = "; later runs reuse it" if _is_caching() else ""
    print(f"d2d-env: compiling the simulator{reuse_note}.", file=sys.stderr)
