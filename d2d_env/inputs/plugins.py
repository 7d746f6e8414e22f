"""A user's own function, from `module:name` or `path/file.py:name`, and the files it imports."""

import ast
import functools
import hashlib
import importlib
import importlib.util
import pkgutil
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from d2d_env.errors import InputError

# The files of the modules that users named, so that an error raised in one can be told from ours.
imported_files: set[str] = set()
# On a machine that was sent a user's files, where each path that the user typed now stands.
moved_files: dict[str, Path] = {}
_NAME = r"(?:[^\W\d]\w*|<\w+>)"
_REFERENCE = re.compile(rf"(.+\.py|{_NAME}(\.{_NAME})*)(:{_NAME}(\.{_NAME})*)")


def is_reference(text: str) -> bool:
    """Also true of a closure's name, which can be stored though not imported."""
    return bool(_REFERENCE.fullmatch(text))


def import_modules_of(package: str) -> None:
    """Import each module in one of our own folders, so that it can register what it defines."""
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
        importlib.import_module(f"{package}.{module.name}")


def _check_modules_beside(path: Path, folders: list[Path]) -> None:
    """Python has one module for each name, so a file may get another in place of its neighbour."""
    for inside, beside in local_imports(path, folders).items():
        name = module_name(inside)
        if name in sys.modules:
            origin = getattr(sys.modules[name], "__file__", None)
        else:
            spec = None if "." in name else importlib.util.find_spec(name)
            origin = spec and spec.origin
        if not origin or Path(origin).resolve() == beside.resolve():
            continue
        if not Path(origin).is_file():  # Python takes a built-in module first in a script too.
            continue
        source = beside.read_bytes()
        # A copy does the same, unless it reads the files beside itself.
        if Path(origin).read_bytes() != source or b"__file__" in source:
            raise InputError(
                f"{path} imports {name}, and would get {origin} in place of {beside}. Rename "
                "yours, or if both are yours, score each in a run of its own with the same seed."
            )


def _import_file(path: Path) -> ModuleType:
    path = path.resolve(strict=True)
    name = f"{path.stem}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
    if name not in sys.modules:
        spec: Any = importlib.util.spec_from_file_location(name, path)
        _check_modules_beside(path, [path.parent])
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        sys.path.append(str(path.parent))  # For the files beside it.
        try:
            searched = set(sys.path)
            spec.loader.exec_module(module)
            if added := [Path(entry).resolve() for entry in sys.path if entry not in searched]:
                _check_modules_beside(path, added)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def module_of(reference: str) -> ModuleType:
    place = reference.rpartition(":")[0]
    try:
        if place.endswith(".py"):
            if not moved_files.get(place, Path(place)).is_file():
                raise InputError(f"Cannot import {reference!r}: from this folder, it is no file.")
            module = _import_file(moved_files.get(place, Path(place)))
        else:
            module = importlib.import_module(place)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"Cannot import {reference!r}: {describe_error(error)}. Mend the module, or give its "
            "path, as in folder/mine.py:name."
        ) from error
    if file := getattr(module, "__file__", None):
        imported_files.add(file)
    return module


def import_object(reference: str) -> Any:
    place, _, name = reference.rpartition(":")
    if "<" in name:
        raise InputError(
            f"{reference!r} is a lambda, a closure or an object, so it cannot be imported by name. "
            "Pass the scenario that holds it, or define it as a function at the top of a module."
        )
    try:
        return functools.reduce(getattr, name.split("."), module_of(reference))
    except AttributeError:
        raise InputError(f"Module {place!r} has no {name!r}. Check the name.") from None


def import_callable(reference: str) -> Callable[..., Any]:
    if not callable(found := import_object(reference)):
        raise InputError(f"{reference!r} is not callable. Name a function or a class.")
    return found


def reference_to(function: Callable[..., Any]) -> str:
    if hasattr(function, "__qualname__") and not hasattr(function, "__self__"):
        return f"{function.__module__}:{function.__qualname__}"
    # Its class alone would import, and be another model.
    return f"{type(function).__module__}:{type(function).__qualname__}.<object>"


def file_of(reference: str) -> Path | None:
    file = getattr(module_of(reference), "__file__", None)
    return Path(file) if file else None


def imported_by(reference: str) -> dict[str, Path]:
    """The user's own files that the file behind a reference imports, by their path as modules."""

    def is_own(path: Path) -> bool:
        return is_users_file(str(path), named=False)

    if not ((file := file_of(reference)) and is_own(file)):
        return {}
    return local_imports(file, [Path(entry).resolve() for entry in sys.path], is_own)


def module_name(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def is_users_file(file: str, named: bool = True) -> bool:
    """Whether a source file is neither ours, nor Python's, nor an installed library's.

    With `named`, one that a user named counts wherever it is.
    """
    return (named and file in imported_files) or _lies_outside_libraries(file)


@functools.cache
def _our_folders() -> list[Path]:
    specs = map(importlib.util.find_spec, ("d2d_env", "d2d_baselines", "d2d_train", "d2d_cli"))
    return [Path(spec.origin).resolve().parent for spec in specs if spec and spec.origin]


@functools.cache
def _lies_outside_libraries(file: str) -> bool:
    parts = Path(file).parts
    is_ours = any(Path(file).resolve().is_relative_to(folder) for folder in _our_folders())
    is_installed = {"site-packages", "dist-packages"} & set(parts)
    is_pythons = file.startswith("<") or Path(file).is_relative_to(Path(traceback.__file__).parent)
    return not (is_ours or is_installed or is_pythons)


def describe_error(error: BaseException) -> str:
    """The error, with the last line of the user's own code that it passed."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if is_users_file(frame.filename):
            return f"{frame.filename}, line {frame.lineno}, raised {error!r}"
    return repr(error)


def local_imports(
    file: Path, folders: Sequence[Path], is_own: Callable[[Path], bool] = Path.is_file
) -> dict[str, Path]:
    """Those in these folders that it imports, or that they do, by their path in the folder.

    They are read from the source, so imports inside a function count too.
    """
    found: dict[str, Path] = {}
    to_read = [file]
    while to_read:
        for path, folder in _imported_files(to_read.pop(), folders):
            if path != file and is_own(path) and path not in found.values():
                found[path.relative_to(folder).as_posix()] = path
                to_read.append(path)
    return found


def _imported_files(file: Path, folders: Sequence[Path]) -> Iterator[tuple[Path, Path]]:
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (SyntaxError, ValueError, OSError):  # Importing it will say what is wrong.
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            names, level = [alias.name for alias in node.names], 0
        elif isinstance(node, ast.ImportFrom):
            names, level = [f"{node.module or ''}.{alias.name}" for alias in node.names], node.level
        else:
            continue
        for name in names:
            for start in file.parents[level - 1 : level] if level else folders:
                if paths := _files_along(start, name.strip(".").split(".")):
                    holding = [folder for folder in folders if start.is_relative_to(folder)]
                    home = max(holding, key=lambda folder: len(folder.parts), default=start)
                    yield from ((path, home) for path in paths)
                    break


def _files_along(folder: Path, parts: list[str]) -> list[Path]:
    """Importing a.b runs a's own file, and then b's."""
    paths = []
    for part in parts:
        folder = folder / part
        candidates = (folder / "__init__.py", folder.parent / f"{part}.py")
        paths += [path for path in candidates if path.is_file()][:1]
    return paths
