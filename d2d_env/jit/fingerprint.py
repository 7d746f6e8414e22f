"""A digest of everything that Numba freezes into a kernel.

Numba reads each global when it compiles, wherever that global was defined. So the digest follows
the names in the code: to constants, into modules, and on through the functions that it calls.

Each `_describe` function yields lines of text, and the digest is the hash of all those lines.
The argument `visited` holds the functions and modules already described, to stop at any cycle.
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

# Numba has its own implementations of these libraries' functions. The digest therefore includes the
# libraries' versions instead of their code.
_LIBRARIES = ("numba", "numpy")
_VERSIONS = (numba.__version__, llvmlite.__version__, np.__version__)
_NUMBA_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DISABLE_INTEL_SVML")


def fingerprint(function: Callable[..., Any]) -> str:
    """Return a hash that is equal in two processes only if they would compile the same code."""
    settings = [getattr(numba.config, name, None) for name in _NUMBA_SETTINGS]
    lines = [repr((_VERSIONS, settings))]
    lines.extend(_describe(function, names=(), visited=set()))
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


def describe_type(argument_type: Any) -> str:
    """Return a text that identifies a Numba type, or a tuple of such types.

    Numba's name for the type is not enough, since it omits the order of a named tuple's fields.
    """
    if isinstance(argument_type, tuple | numba.types.BaseTuple):
        field_names = getattr(argument_type, "fields", "")
        item_types = ", ".join(map(describe_type, argument_type))
        return f"{field_names}({item_types})"
    if isinstance(argument_type, numba.types.EnumMember):
        return repr(list(argument_type.instance_class))
    return repr(argument_type)


def _describe(value: Any, names: tuple[str, ...], visited: set[Any]) -> Iterator[str]:
    """Yield the lines that describe a value, and everything that it refers to.

    `names` holds the global and attribute names of the function that refers to the value. If the
    value is a module, only its attributes in `names` are described, since no others can be read.
    """
    if callable(value) and _is_library(type(value).__module__):
        value = getattr(value, "__wrapped__", value)  # Numba's object wraps a Python function.

    if isinstance(value, FunctionType):
        yield from _describe_function(value, visited)
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_names, value.co_varnames))
        yield from _describe(value.co_consts, names, visited)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if not _is_library(value.__name__) and (value, names) not in visited:
            visited.add((value, names))
            yield from _describe_globals(vars(value), names, visited)
    elif isinstance(value, tuple):
        field_names = getattr(value, "_fields", "")
        yield f"{field_names} of {len(value)}"
        for item in value:
            yield from _describe(item, names, visited)
    else:
        yield _describe_constant(value)


def _describe_constant(value: Any) -> str:
    """Return the one line that describes a value which refers to no code."""
    if isinstance(value, frozenset):
        return repr(sorted(map(repr, value)))
    if isinstance(value, np.ndarray | np.generic):
        contents = hashlib.sha256(value.tobytes()).digest()
        return repr((value.dtype, value.shape, contents))
    if isinstance(value, enum.EnumType):
        return repr(value.__members__)
    if isinstance(value, type) and hasattr(value, "_fields"):  # The value is a named tuple's class.
        return repr((value._fields, getattr(value, "_field_defaults", None)))
    # If this repr holds a memory address, each process recompiles. That is slow, but still correct.
    return repr(value)


def _describe_function(function: FunctionType, visited: set[Any]) -> Iterator[str]:
    """Yield the lines that describe a function's options, code, defaults, closure and globals."""
    yield f"{function.__module__}.{function.__name__}"
    if function in visited or _is_library(function.__module__):
        return
    visited.add(function)

    code = function.__code__
    if hasattr(function, "compiler_options"):
        yield repr(function.compiler_options)
    else:
        # Numba's own decorators hide their options and overloads, so hash the whole source file.
        yield "".join(linecache.getlines(code.co_filename))

    names = _names_used(code)
    closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
    yield from _describe((code, function.__defaults__, closure), names, visited)
    yield from _describe_globals(function.__globals__, names, visited)


def _describe_globals(
    namespace: dict[str, Any], names: tuple[str, ...], visited: set[Any]
) -> Iterator[str]:
    """Yield the lines that describe the value of each of `names` that `namespace` defines."""
    for name in names:
        if name in namespace:
            yield name
            yield from _describe(namespace[name], names, visited)


def _names_used(code: CodeType) -> tuple[str, ...]:
    """Return the sorted names of the globals and attributes in code and its inner functions."""
    names = set(code.co_names)
    for constant in code.co_consts:
        # The code of an inner function or a comprehension is one of the constants.
        if isinstance(constant, CodeType):
            names.update(_names_used(constant))
    return tuple(sorted(names))


def _is_library(module_name: str | None) -> bool:
    package, _, _ = (module_name or "").partition(".")
    return package in _LIBRARIES
