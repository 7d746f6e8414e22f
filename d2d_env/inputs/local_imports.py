"""Which of a user's own files a file imports, read from its source: also inside its functions."""

import ast
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path


def local_imports(
    file: Path, folders: Sequence[Path], is_own: Callable[[Path], bool] = Path.is_file
) -> dict[str, Path]:
    """Those in these folders that it imports, or that they do, by their path in the folder."""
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
