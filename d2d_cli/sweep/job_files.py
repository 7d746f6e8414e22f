"""The user's files that a sweep needs, which are sent with each job to another machine."""

import atexit
import importlib
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from d2d_baselines.policies.trained.folder import DESCRIPTION_FILE, WEIGHTS_FILE
from d2d_baselines.versions import release
from d2d_cli.sweep.plan import Plan
from d2d_env import InputError
from d2d_env.inputs.plugins import imported_by, is_users_file, module_name, module_of, moved_files

_UNPACKING_LOCK = threading.Lock()
_last_unpacked: "JobFiles | None" = None  # The files that this worker unpacked most recently.


@dataclass(frozen=True)
class JobFiles:
    """A user's code and data, packed for a worker that cannot read the user's disk.

    Attributes:
        release: The release of d2d-env that the worker must also have.
        files: Each file's contents, by its *packed path*, which is relative to the worker's folder.
        modules: The names under which the packed code is imported.
        packed_paths: Maps each path that the user typed to its packed path.
    """

    release: str
    files: dict[str, bytes]
    modules: list[str]
    packed_paths: dict[str, str]

    # Packing, on the user's machine

    @classmethod
    def of(cls, plan: Plan) -> "JobFiles":
        """Return the files that the plan's jobs read."""
        dependencies = plan.dependencies()
        job_files = cls(release(), files={}, modules=[], packed_paths={})
        if dependencies.code:
            job_files._pack_loaded_modules(dependencies.code)
            job_files._pack_modules_imported_later(dependencies.code)
        job_files._pack_data(dependencies.paths)
        return job_files

    def _pack_loaded_modules(self, references: Collection[str]) -> None:
        """Pack all the user's loaded modules, and record the packed path of each file.py:name."""
        module_by_typed_path = {}
        for reference in references:
            typed_path = reference.rpartition(":")[0]
            module_by_typed_path[typed_path] = module_of(reference)

        for name, module in list(sys.modules.items()):
            file = _users_source_file(module)
            if file is None or name in ("__main__", "__mp_main__"):
                continue

            is_package = hasattr(module, "__path__")
            stem = name.replace(".", "/")
            packed_path = f"{stem}/__init__.py" if is_package else f"{stem}.py"
            self.files[packed_path] = file.read_bytes()
            self.modules.append(name)
            for typed_path, named_module in module_by_typed_path.items():
                if named_module is module:
                    self.packed_paths[typed_path] = packed_path

    def _pack_modules_imported_later(self, references: Collection[str]) -> None:
        """Pack the modules that the code imports inside functions, which may not be loaded yet."""
        for reference in references:
            for packed_path, file in imported_by(reference).items():
                self.files.setdefault(packed_path, file.read_bytes())
                self.modules.append(module_name(packed_path))

    def _pack_data(self, typed_paths: Collection[str]) -> None:
        """Pack each data file. From a trained folder, pack only the description and weights."""
        for number, typed_path in enumerate(sorted(typed_paths)):
            path = Path(typed_path)
            packed_path = f"data-{number}{path.suffix}"
            self.packed_paths[typed_path] = packed_path
            if path.is_file():
                self.files[packed_path] = path.read_bytes()
            else:
                for name in (DESCRIPTION_FILE, WEIGHTS_FILE):
                    self.files[f"{packed_path}/{name}"] = (path / name).read_bytes()

    # Unpacking, on the worker

    def run(self, job: Callable[..., Any], *arguments: Any) -> Any:
        """Unpack the files on this worker if needed, run the job, and return its result.

        A worker may join at any time, so each job checks the release and the files for itself.
        """
        global _last_unpacked
        if release() != self.release:
            raise InputError(
                f"A worker has d2d-env {release()}, not {self.release}. Install the same on every "
                "machine."
            )

        with _UNPACKING_LOCK:
            if _last_unpacked != self:
                self._unpack()
                _last_unpacked = self
        return job(*arguments)

    def _unpack(self) -> None:
        """Write the files to a temporary folder, and redirect imports and typed paths to it."""
        folder = Path(tempfile.mkdtemp(prefix="d2d-sweep-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        for packed_path, content in self.files.items():
            file = folder / packed_path
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content)

        # Unload these modules, since an earlier sweep may have sent other code with the same names.
        for name in self.modules:
            sys.modules.pop(name, None)
        sys.path.insert(0, str(folder))
        importlib.invalidate_caches()

        moved_files.clear()
        for typed_path, packed_path in self.packed_paths.items():
            moved_files[typed_path] = folder / packed_path


def _users_source_file(module: object) -> Path | None:
    """Return the .py file of an entry in `sys.modules` if it is the user's code, otherwise None."""
    if not isinstance(module, ModuleType):
        return None

    file = vars(module).get("__file__")
    if not (isinstance(file, str) and file.endswith(".py")):
        return None
    if is_users_file(file, named=False) and Path(file).is_file():
        return Path(file)
    return None
