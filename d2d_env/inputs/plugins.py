"""Finding a user's own function from the text `module:name`."""

import functools
import importlib
from collections.abc import Callable
from typing import Any

from d2d_env.errors import InputError

# The files of the modules that users named, so that an error raised in one can be told from ours.
imported_files: set[str] = set()


def is_reference(text: str) -> bool:
    module, _, name = text.partition(":")
    return all(part.isidentifier() for part in [*module.split("."), *name.split(".")])


def import_callable(reference: str) -> Callable[..., Any]:
    module_name, _, name = reference.partition(":")
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise InputError(
            f"Cannot import {reference!r}: {error!r}. Mend the module, or put it on PYTHONPATH."
        ) from error
    if file := getattr(module, "__file__", None):
        imported_files.add(file)
    try:
        found = functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        raise InputError(f"Module {module_name!r} has no {name!r}. Check the name.") from None
    if not callable(found):
        raise InputError(f"{reference!r} is not callable. Name a function or a class.")
    return found


def reference_to(function: Callable[..., Any]) -> str:
    owner = function if hasattr(function, "__qualname__") else type(function)
    return f"{owner.__module__}:{owner.__qualname__}"
