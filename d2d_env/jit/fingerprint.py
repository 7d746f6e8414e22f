"""A digest of everything that Numba freezes into a kernel.

Numba reads each global when it compiles, wherever that global was defined. So the digest follows
the names in the code: to constants, into modules, and on through the functions that it calls.

Each `_describe` function yields lines of text, and the digest is the hash of all those lines.
Their `visited` holds the functions and modules that are described already, which ends any cycle.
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

# Numba compiles these libraries' functions from code of its own. The digest does not look inside
# them, and holds the versions instead.
_LIBRARIES = ("numba", "numpy")
_VERSIONS = (numba.__version__, llvmlite.__version__, np.__version__)
_NUMBA_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DISABLE_INTEL_SVML")


def fingerprint(function: Callable[..., Any]) -> str:
    """Return a hash that two processes share only if they would compile the function alike."""
    settings = [getattr(numba.config, name, None) for name in _NUMBA_SETTINGS]
    lines = [repr((_VERSIONS, settings))]
    lines.extend(_describe(function, names=(), visited=set()))
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


def describe_type(argument_type: Any) -> str:
    """Return a text that identifies a Numba type, or a tuple of such types.

    Numba's own name would not do, since for a named tuple it leaves out the order of the fields.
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

    `names` are all the names in the code that uses the value. If the value is a module, that code
    can read no other attributes of it.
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
    # A repr that holds a memory address costs a recompile in each process, but no wrong result.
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
        # Numba's own decorators hide their options and overloads, so the whole file stands in.
        yield "".join(linecache.getlines(code.co_filename))

    names = _names_in(code)
    closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
    yield from _describe((code, function.__defaults__, closure), names, visited)
    yield from _describe_globals(function.__globals__, names, visited)


def _describe_globals(
    namespace: dict[str, Any], names: tuple[str, ...], visited: set[Any]
) -> Iterator[str]:
    """Yield the lines that describe each of the names that a module's namespace defines."""
    for name in names:
        if name in namespace:
            yield name
            yield from _describe(namespace[name], names, visited)


def _names_in(code: CodeType) -> tuple[str, ...]:
    """Return the globals and attributes that code names, even in inner functions, sorted."""
    names = set(code.co_names)
    for constant in code.co_consts:
        # The code of an inner function or a comprehension is one of the constants.
        if isinstance(constant, CodeType):
            names.update(_names_in(constant))
    return tuple(sorted(names))


def _is_library(module_name: str | None) -> bool:
    package, _, _ = (module_name or "").partition(".")
    return package in _LIBRARIES
