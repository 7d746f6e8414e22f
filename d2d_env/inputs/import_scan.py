"""Finds the files that a Python file imports, by reading its source and without running it."""

import ast
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple


class _ImportedName(NamedTuple):
    """One name in an import statement."""

    parts: list[str]  # Both `import a.b` and `from a import b` give ["a", "b"].
    level: int  # The number of leading dots, which is 0 for an absolute import.


def local_imports(
    file: Path, folders: Sequence[Path], should_follow: Callable[[Path], bool] = Path.is_file
) -> dict[str, Path]:
    """Return the files in `folders` that `file` imports, directly or indirectly.

    Each key is a file's path within its folder, such as "tools/noise.py". Imports inside a function
    count too. A file that `should_follow` rejects is left out, and is not read.
    """
    found: dict[str, Path] = {}
    unread_files = [file]
    while unread_files:
        for path, folder in _direct_imports(unread_files.pop(), folders):
            if path != file and should_follow(path) and path not in found.values():
                found[path.relative_to(folder).as_posix()] = path
                unread_files.append(path)
    return found


def _direct_imports(file: Path, folders: Sequence[Path]) -> Iterator[tuple[Path, Path]]:
    """Yield each file that `file` itself imports, with the innermost of `folders` that holds it."""
    for name in _imported_names(file):
        # A relative import starts in the file's folder, and goes up one folder for each extra dot.
        # The slice is empty if that would go above the root.
        start_folders = file.parents[name.level - 1 : name.level] if name.level else folders
        for start_folder in start_folders:
            paths = _files_run_by_import(start_folder, name.parts)
            for path in paths:
                yield path, _innermost_folder(folders, start_folder)
            if paths:
                break  # Python, too, takes the first folder that has the module.


def _imported_names(file: Path) -> Iterator[_ImportedName]:
    """Yield each name in a file's import statements, or nothing if the file cannot be parsed."""
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError, OSError):  # The real import will report the error.
        return

    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield _ImportedName(alias.name.split("."), level=0)
        elif isinstance(node, ast.ImportFrom):
            module_parts = node.module.split(".") if node.module else []
            for alias in node.names:
                yield _ImportedName([*module_parts, alias.name], node.level)


def _files_run_by_import(folder: Path, parts: list[str]) -> list[Path]:
    """Return the files under `folder` that an import runs: `import a.b` runs a and then a.b."""
    paths = []
    for part in parts:
        package_file = folder / part / "__init__.py"
        module_file = folder / f"{part}.py"
        if package_file.is_file():
            paths.append(package_file)
        elif module_file.is_file():
            paths.append(module_file)
        folder = folder / part
    return paths


def _innermost_folder(folders: Sequence[Path], path: Path) -> Path:
    """Return the deepest of `folders` that contains `path`, or `path` itself if none does."""
    ancestors = [folder for folder in folders if path.is_relative_to(folder)]
    return max(ancestors, key=lambda folder: len(folder.parts), default=path)
