"""`JobFiles`: the user's files that a sweep needs, sent with each job to another machine."""

import atexit
import importlib
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from d2d_baselines.policies.trained.folder import DESCRIPTION_FILE, WEIGHTS_FILE
from d2d_baselines.versions import release
from d2d_cli.sweep.plan import Plan
from d2d_env import InputError
from d2d_env.inputs.plugins import imported_by, is_users_file, module_name, module_of, moved_files

_UNPACKING = threading.Lock()
_unpacked: list["JobFiles"] = []


@dataclass(frozen=True)
class JobFiles:
    release: str
    files: dict[str, bytes]  # By their path as they are sent.
    modules: list[str]
    typed_paths: dict[str, str]  # Where each path that the user typed lies among them.

    @classmethod
    def of(cls, plan: Plan) -> "JobFiles":
        needs = plan.dependencies()
        named = {reference.rpartition(":")[0]: module_of(reference) for reference in needs.code}
        files, modules = {}, []
        typed_paths: dict[str, str] = {}
        for name, module in list(sys.modules.items()):  # Also those that the named ones import.
            file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
            is_local = (
                isinstance(file, str)
                and file.endswith(".py")
                and is_users_file(file, named=False)
                and Path(file).is_file()
            )
            if is_local and named and name not in ("__main__", "__mp_main__"):
                inside = name.replace(".", "/") + (
                    "/__init__.py" if hasattr(module, "__path__") else ".py"
                )
                files[inside] = Path(str(file)).read_bytes()
                modules.append(name)
                typed_paths |= {place: inside for place in named if named[place] is module}
        for reference in needs.code:  # One imported inside a function is not loaded yet.
            for inside, file in imported_by(reference).items():
                files.setdefault(inside, file.read_bytes())
                modules.append(module_name(inside))
        for number, typed in enumerate(sorted(needs.paths)):
            typed_paths[typed] = inside = f"data-{number}{Path(typed).suffix}"
            if Path(typed).is_file():
                files[inside] = Path(typed).read_bytes()
            else:
                files |= {
                    f"{inside}/{name}": Path(typed, name).read_bytes()
                    for name in (DESCRIPTION_FILE, WEIGHTS_FILE)
                }
        return cls(release(), files, modules, typed_paths)

    def run(self, job: Callable[..., Any], *arguments: Any) -> Any:
        """On the worker. One may join at any time, so each job checks for itself."""
        if release() != self.release:
            raise InputError(
                f"A worker has d2d-env {release()}, not {self.release}. Install the same on every "
                "machine."
            )
        with _UNPACKING:
            if _unpacked != [self]:
                self._unpack()
        return job(*arguments)

    def _unpack(self) -> None:
        folder = Path(tempfile.mkdtemp(prefix="d2d-sweep-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        for inside, content in self.files.items():
            (folder / inside).parent.mkdir(parents=True, exist_ok=True)
            (folder / inside).write_bytes(content)
        for name in self.modules:  # An earlier sweep may have sent other code under this name.
            sys.modules.pop(name, None)
        sys.path.insert(0, str(folder))
        importlib.invalidate_caches()
        moved_files.clear()
        moved_files.update({typed: folder / inside for typed, inside in self.typed_paths.items()})
        _unpacked[:] = [self]
