"""The decorators that compile a function with Numba on first use, with strict IEEE arithmetic.

Use `kernel` for a function that Python calls, and `subroutine` for one that only kernels call.
`inlined`, `fused` and `absorbed` are variants of `subroutine` that are tuned for speed.

A subroutine is compiled again inside each kernel that calls it, so deep call chains compile slowly.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from d2d_env.jit import cache
from d2d_env.jit.fingerprint import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function for Python to call, and cache it on disk with its subroutines."""
    _add_fingerprint_to_name(function, nogil=True)
    compiled = numba.njit(nogil=True, **_COMMON_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        cache.attach_cache(compiled, function)
    return cast(Function, compiled)


def subroutine(function: Function, **options: Any) -> Function:
    """Compile a function for kernels to call. Called from Python, it runs as plain Python."""
    _add_fingerprint_to_name(function, **options)
    return cast(Function, register_jitable(**_COMMON_OPTIONS, **options)(function))


def inlined(function: Function) -> Function:
    """Inline a function into each kernel that calls it, which avoids compiling it separately."""
    _add_fingerprint_to_name(function, inline="always")
    return cast(Function, numba.njit(inline="always", **_COMMON_OPTIONS)(function))


def fused(function: Function) -> Function:
    """Compile a subroutine for vector loops. Its multiply-adds may round once instead of twice."""
    return subroutine(function, forceinline=True, fastmath={"contract"})


def absorbed(function: Function) -> Function:
    """Compile a subroutine that LLVM always inlines, which avoids reference counting."""
    return subroutine(function, forceinline=True)


def _add_fingerprint_to_name(function: Function, **options: Any) -> None:
    """Append a fingerprint of the function and its compiler options to the function's name.

    Numba uses the name as the machine code's symbol, so different code needs a different name.
    """
    vars(function)["compiler_options"] = _COMMON_OPTIONS | options  # `fingerprint` reads this.
    function.__qualname__ += f"_{fingerprint(function)[:8]}"
