"""`Parcel`: the user's files that a sweep needs, sent along with each job to another machine."""

import atexit
import functools
import hashlib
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

import d2d_baselines
import d2d_cli
import d2d_env
from d2d_baselines.policies.catalogue import trained_folder
from d2d_baselines.policies.trained.folder import DESCRIPTION_FILE, WEIGHTS_FILE
from d2d_baselines.policies.trained.sb3_file import sb3_archive
from d2d_cli.sweep.plan import Plan
from d2d_env import InputError
from d2d_env.files.atomic import write_atomically
from d2d_env.inputs.plugins import is_reference, is_users_file, module_of, moved_files

_UNPACKING = threading.Lock()
_unpacked: list["Parcel"] = []


@functools.cache
def release() -> str:
    """The version and a hash of the source, since two checkouts can share a version."""
    digest = hashlib.sha256()
    for package in (d2d_env, d2d_baselines, d2d_cli):
        for file in sorted(Path(str(package.__file__)).parent.rglob("*.py"), key=Path.as_posix):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{d2d_env.__version__} ({digest.hexdigest()[:8]})"


@dataclass(frozen=True)
class Parcel:
    release: str
    files: dict[str, bytes]  # By their path inside the parcel.
    modules: list[str]
    typed_paths: dict[str, str]  # Where each path that the user typed lies in the parcel.

    @classmethod
    def of(cls, plan: Plan) -> "Parcel":
        policies = [run for runs in plan.entrants.values() for run in runs if run not in plan.saved]
        references = [
            *plan.references(),
            *(run for run in policies if is_reference(run) and not sb3_archive(run)),
        ]
        named = {reference.rpartition(":")[0]: module_of(reference) for reference in references}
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
        others = [
            runs[0]["others"]
            for runs in plan.recipes.values()
            if trained_folder(runs[0]["others"], plan.base)
        ]
        archives = [run.rpartition(".zip")[0] + ".zip" for run in policies if sb3_archive(run)]
        for number, typed in enumerate(
            path for path in (*others, *archives) if Path(path).exists()
        ):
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
            write_atomically(folder / inside, content)
        for name in self.modules:  # An earlier sweep may have sent other code under this name.
            sys.modules.pop(name, None)
        sys.path.insert(0, str(folder))
        importlib.invalidate_caches()
        moved_files.clear()
        moved_files.update({typed: folder / inside for typed, inside in self.typed_paths.items()})
        _unpacked[:] = [self]
