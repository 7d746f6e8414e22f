"""The software versions that are recorded with a stored policy or result."""

import contextlib
import functools
import hashlib
import importlib.util
import platform
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from d2d_env.inputs.plugins import OUR_PACKAGES

_N_HASH_DIGITS = 8


@functools.cache
def release() -> str:
    """Return our version number, with a hash of our source and shipped agents.

    The hash distinguishes two checkouts that have the same version number.
    """
    digest = hashlib.sha256()
    for package in OUR_PACKAGES:
        for file in _package_files(package):
            if file.suffix in (".py", ".json"):  # Windows and Unix line ends must hash the same.
                digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
            elif file.suffix == ".safetensors":
                digest.update(file.read_bytes())
    short_hash = digest.hexdigest()[:_N_HASH_DIGITS]
    return f"{version('d2d-env')} ({short_hash})"


def _package_files(package: str) -> list[Path]:
    """Return the paths of everything in a package's folder, in sorted order."""
    # The package is located without importing it, since d2d_train needs torch.
    spec: Any = importlib.util.find_spec(package)
    folder = Path(spec.origin).parent
    return sorted(folder.rglob("*"), key=Path.as_posix)


def installed_versions(*more_packages: str) -> dict[str, str]:
    """Return the versions of Python, our main packages and `more_packages`. Skip missing ones."""
    versions = {"python": platform.python_version()}
    for package in ("d2d-env", "numpy", "scipy", "numba", *more_packages):
        with contextlib.suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions
