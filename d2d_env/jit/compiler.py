"""The decorators that compile a function with Numba on first use, with strict IEEE arithmetic.

A kernel is compiled again inside each kernel that calls it, so shallow calls start quickest.
Use `kernel` for what Python calls, and `subroutine` for the rest. The other three tune that.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from d2d_env.jit import cache
from d2d_env.jit.fingerprint import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])


_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def _name_by_content(function: Function, **options: Any) -> None:
    """The name becomes the machine code's symbol, which must differ when that code does."""
    vars(function)["compiler_options"] = _OPTIONS | options
    function.__qualname__ += f"_{fingerprint(function)[:8]}"


def kernel(function: Function) -> Function:
    """For Python to call. It is cached on disk, with all that it calls."""
    _name_by_content(function, nogil=True)
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        cache.attach_cache(compiled, function)
    return cast(Function, compiled)


def subroutine(function: Function, **options: Any) -> Function:
    """Compiled only for kernels to call. From Python it runs as it is written."""
    _name_by_content(function, **options)
    return cast(Function, register_jitable(**_OPTIONS, **options)(function))


def inlined(function: Function) -> Function:
    """Copied into each kernel that calls it, which saves compiling it on its own."""
    _name_by_content(function, inline="always")
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def fused(function: Function) -> Function:
    """A subroutine for vector loops, whose multiply-adds may round once instead of twice."""
    return subroutine(function, forceinline=True, fastmath={"contract"})


def absorbed(function: Function) -> Function:
    """A subroutine whose machine code joins its caller's, which spares its reference counts."""
    return subroutine(function, forceinline=True)
