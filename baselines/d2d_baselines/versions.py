"""The versions that a stored policy or result records."""

import contextlib
import platform
from importlib.metadata import PackageNotFoundError, version


def installed_versions(*more_packages: str) -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in ("d2d-env", "numpy", "scipy", "numba", *more_packages):
        with contextlib.suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions
