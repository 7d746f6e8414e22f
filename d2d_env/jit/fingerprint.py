"""A digest of all that Numba freezes into a kernel.

Numba reads a global when it compiles, wherever that was defined. So the digest follows the names in
the code: to constants, into modules, and on through the functions that it calls.
"""

import enum
import hashlib
import linecache
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

# Numba compiles these from code of its own, which the versions stand for.
_LIBRARIES = ("numba", "numpy")
_TOOLCHAIN = (numba.__version__, llvmlite.__version__, np.__version__)
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DISABLE_INTEL_SVML")


def fingerprint(function: Callable[..., Any]) -> str:
    """The same in two processes only if both would compile the function to the same code."""
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    text = "\n".join([repr((_TOOLCHAIN, settings)), *_describe(function, (), set())])
    return hashlib.sha256(text.encode()).hexdigest()


def describe_type(argument_type: Any) -> str:
    """Numba's own name for a named tuple leaves out the order of its fields."""
    if isinstance(argument_type, tuple | numba.types.BaseTuple):
        parts = ", ".join(map(describe_type, argument_type))
        return f"{getattr(argument_type, 'fields', '')}({parts})"
    if isinstance(argument_type, numba.types.EnumMember):
        return repr(list(argument_type.instance_class))
    return repr(argument_type)


def _describe(value: Any, names: tuple[str, ...], visited: set[Any]) -> Iterator[str]:
    """`names` are those in the code that refers to the value: the attributes that it can read."""
    if callable(value) and _is_library(type(value).__module__):
        value = getattr(value, "__wrapped__", value)  # From Numba's object to its function.
    if isinstance(value, FunctionType):
        yield from _describe_function(value, visited)
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_names, value.co_varnames))
        yield from _describe(value.co_consts, names, visited)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if not _is_library(value.__name__) and (value, names) not in visited:
            visited.add((value, names))
            yield from _describe_named(vars(value), names, visited)
    elif isinstance(value, tuple):
        yield f"{getattr(value, '_fields', '')} of {len(value)}"
        for item in value:
            yield from _describe(item, names, visited)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, np.ndarray | np.generic):
        yield repr((value.dtype, value.shape, hashlib.sha256(value.tobytes()).digest()))
    elif isinstance(value, enum.EnumType):
        yield repr(value.__members__)
    elif isinstance(value, type) and hasattr(value, "_fields"):  # A named tuple's class.
        yield repr((value._fields, getattr(value, "_field_defaults", None)))
    else:
        # Where this holds an address, it costs a recompile in each process, and no wrong result.
        yield repr(value)


def _describe_function(function: FunctionType, visited: set[Any]) -> Iterator[str]:
    yield f"{function.__module__}.{function.__name__}"
    if function in visited or _is_library(function.__module__):
        return
    visited.add(function)
    names = _names_in(function.__code__)
    enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
    if hasattr(function, "compiler_options"):
        yield repr(function.compiler_options)
    else:  # Numba's own decorators keep their options and overloads out of sight, but in the file.
        yield "".join(linecache.getlines(function.__code__.co_filename))
    yield from _describe((function.__code__, function.__defaults__, enclosed), names, visited)
    yield from _describe_named(function.__globals__, names, visited)


def _describe_named(
    namespace: dict[str, Any], names: tuple[str, ...], visited: set[Any]
) -> Iterator[str]:
    for name in names:
        if name in namespace:
            yield name
            yield from _describe(namespace[name], names, visited)


def _names_in(code: CodeType) -> tuple[str, ...]:
    """Its globals and attributes, with those of the functions and comprehensions inside it."""
    inner = [_names_in(part) for part in code.co_consts if isinstance(part, CodeType)]
    return tuple(sorted(set(code.co_names).union(*inner)))


def _is_library(module_name: str | None) -> bool:
    return (module_name or "").partition(".")[0] in _LIBRARIES
