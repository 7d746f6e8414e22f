"""Imports a user's own code, and distinguishes it from the code of d2d-env and of libraries.

A *reference* is the text that names a user's object: `module:name` or `path/file.py:name`.
"""

import functools
import hashlib
import importlib
import importlib.util
import pkgutil
import re
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from d2d_env.errors import InputError
from d2d_env.inputs.import_scan import local_imports

# The files that were imported through a reference. An error in such a file is the user's error.
imported_files: set[str] = set()
# When a sweep runs on another machine, this maps each path that the user typed to the file's copy.
moved_files: dict[str, Path] = {}

OUR_PACKAGES = ("d2d_env", "d2d_baselines", "d2d_train", "d2d_cli")
_NAME = r"(?:[^\W\d]\w*|<\w+>)"  # An identifier, or a placeholder such as <lambda> or <locals>.
_DOTTED_NAME = rf"{_NAME}(\.{_NAME})*"
_REFERENCE = re.compile(rf"(.+\.py|{_DOTTED_NAME}):{_DOTTED_NAME}")


def is_reference(text: str) -> bool:
    """Return whether text has the form of a reference, whether or not it can be imported."""
    return bool(_REFERENCE.fullmatch(text))


def reference_to(function: Callable[..., Any]) -> str:
    """Return the reference under which a function, a class or a callable object is stored."""
    is_bound_method = hasattr(function, "__self__")
    if hasattr(function, "__qualname__") and not is_bound_method:
        return f"{function.__module__}:{function.__qualname__}"
    # Without "<object>", the reference would import the class instead of this instance.
    return f"{type(function).__module__}:{type(function).__qualname__}.<object>"


def import_callable(reference: str) -> Callable[..., Any]:
    """Return the function or class that a reference names."""
    imported = import_object(reference)
    if not callable(imported):
        raise InputError(f"{reference!r} is not callable. Name a function or a class.")
    return imported


def import_object(reference: str) -> Any:
    """Return the object that a reference names."""
    module_or_path, _, name = reference.rpartition(":")
    if "<" in name:
        raise InputError(
            f"{reference!r} is a lambda, a closure or an object, so it cannot be imported by name. "
            "Pass the scenario that holds it, or define it as a function at the top of a module."
        )
    try:
        return functools.reduce(getattr, name.split("."), module_of(reference))
    except AttributeError:
        raise InputError(f"Module {module_or_path!r} has no {name!r}. Check the name.") from None


def module_of(reference: str) -> ModuleType:
    """Import and return the module that a reference names, and record its file as the user's."""
    module_or_path, _, _ = reference.rpartition(":")
    try:
        if module_or_path.endswith(".py"):
            path = moved_files.get(module_or_path, Path(module_or_path))
            if not path.is_file():
                raise InputError(f"Cannot import {reference!r}: from this folder, it is no file.")
            module = _import_file(path)
        else:
            module = importlib.import_module(module_or_path)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"Cannot import {reference!r}: {describe_error(error)}. Mend the module, or give its "
            "path, as in folder/mine.py:name."
        ) from error

    file = getattr(module, "__file__", None)
    if file:
        imported_files.add(file)
    return module


def _import_file(path: Path) -> ModuleType:
    """Import a file once, under a module name that is unique to its path."""
    path = path.resolve(strict=True)
    path_hash = hashlib.sha256(bytes(path)).hexdigest()[:8]
    name = f"{path.stem}_{path_hash}"
    if name in sys.modules:
        return sys.modules[name]

    spec: Any = importlib.util.spec_from_file_location(name, path)
    _check_no_name_clash(path, [path.parent])
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    sys.path.append(str(path.parent))  # This lets the file import the files beside it.

    try:
        old_search_path = set(sys.path)
        spec.loader.exec_module(module)
        # The file may itself have added folders to import from.
        new_folders = [Path(entry).resolve() for entry in sys.path if entry not in old_search_path]
        if new_folders:
            _check_no_name_clash(path, new_folders)
    except BaseException:
        del sys.modules[name]
        raise
    return sys.modules[name]


def _check_no_name_clash(path: Path, folders: list[Path]) -> None:
    """Raise if an import in `path` would get another module instead of a file in `folders`.

    Python keeps only one module for each name, so an earlier module with that name hides the file.
    """
    for relative_path, intended_file in local_imports(path, folders).items():
        name = module_name(relative_path)
        origin = _origin_of_module(name)
        if origin and _is_other_code(Path(origin), intended_file):
            raise InputError(
                f"{path} imports {name}, and would get {origin} in place of {intended_file}. "
                "Rename yours, or if both are yours, score each in a run of its own with the same "
                "seed."
            )


def _origin_of_module(name: str) -> str | None:
    """Return the file that `import name` would now load, or None if that is not known."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__file__", None)
    if "." in name:  # Looking for a submodule would import its package.
        return None
    spec = importlib.util.find_spec(name)
    return spec.origin if spec else None


def _is_other_code(origin: Path, intended_file: Path) -> bool:
    """Return whether the module from `origin` could behave differently from the intended file."""
    if origin.resolve() == intended_file.resolve():
        return False
    if not origin.is_file():  # A built-in module hides the file in any script, so allow it.
        return False
    source = intended_file.read_bytes()
    # An exact copy behaves the same, unless it uses `__file__` to read the files in its folder.
    return origin.read_bytes() != source or b"__file__" in source


def import_modules_of(package: str) -> None:
    """Import each module in one of our own folders, so that it can register what it defines."""
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
        importlib.import_module(f"{package}.{module.name}")


def module_name(path: str) -> str:
    """Convert a relative path to a module name: "tools/noise.py" becomes "tools.noise"."""
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def file_of(reference: str) -> Path | None:
    """Return the file of the module that a reference names, or None if it has no file."""
    file = getattr(module_of(reference), "__file__", None)
    return Path(file) if file else None


def imported_by(reference: str) -> dict[str, Path]:
    """Return the user's own files that a reference's module imports, by their relative paths."""

    def is_users_own(path: Path) -> bool:
        return is_users_file(str(path), named=False)

    file = file_of(reference)
    if file is None or not is_users_own(file):
        return {}
    search_path = [Path(entry).resolve() for entry in sys.path]
    return local_imports(file, search_path, should_follow=is_users_own)


def describe_error(error: BaseException) -> str:
    """Return an error as text, with the last line of the user's own code in its traceback."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if is_users_file(frame.filename):
            return f"{frame.filename}, line {frame.lineno}, raised {error!r}"
    return repr(error)


def is_users_file(file: str, named: bool = True) -> bool:
    """Return whether a source file is outside d2d-env, Python and the installed libraries.

    With `named`, any file that was imported through a reference also counts as the user's.
    """
    return (named and file in imported_files) or _lies_outside_libraries(file)


@functools.cache
def _lies_outside_libraries(file: str) -> bool:
    path = Path(file)
    standard_library = Path(traceback.__file__).parent
    is_ours = any(path.resolve().is_relative_to(folder) for folder in _our_folders())
    is_installed = "site-packages" in path.parts or "dist-packages" in path.parts
    is_part_of_python = file.startswith("<") or path.is_relative_to(standard_library)
    return not (is_ours or is_installed or is_part_of_python)


@functools.cache
def _our_folders() -> list[Path]:
    specs = [importlib.util.find_spec(package) for package in OUR_PACKAGES]
    return [Path(spec.origin).resolve().parent for spec in specs if spec and spec.origin]
