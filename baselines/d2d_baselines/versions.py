"""The versions that a stored policy or result records."""

import contextlib
import functools
import hashlib
import importlib.util
import platform
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

_PACKAGES = ("d2d_env", "d2d_baselines", "d2d_train", "d2d_cli")


@functools.cache
def release() -> str:
    """Our version, and a hash of our source and agents, since two checkouts can share a version."""
    digest = hashlib.sha256()
    for package in _PACKAGES:  # Found, and not imported: d2d_train needs torch.
        spec: Any = importlib.util.find_spec(package)
        for file in sorted(Path(spec.origin).parent.rglob("*"), key=Path.as_posix):
            if file.suffix in (".py", ".json"):
                digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
            elif file.suffix == ".safetensors":
                digest.update(file.read_bytes())
    return f"{version('d2d-env')} ({digest.hexdigest()[:8]})"


def installed_versions(*more_packages: str) -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("d2d-env", "numpy", "scipy", "numba", *more_packages):
        with contextlib.suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions
