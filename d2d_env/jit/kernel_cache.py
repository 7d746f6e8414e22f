"""A disk cache of compiled code, keyed by its `fingerprint`. It uses private parts of Numba."""

import contextlib
import hashlib
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

from d2d_env.jit.fingerprint import describe_type, fingerprint

_CHECKSUM_BYTES = 32  # Each file starts with a SHA-256, and the pickled code follows.


class KernelCache(caching.NullCache):
    """The cache of one kernel, with one checksummed file for each signature.

    Numba's own cache has three faults: two processes can race to write its index, it trusts damaged
    files, and it misses edits to kernels and constants in other source files.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._numba_impl = caching.CompileResultCacheImpl(function)
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled code for a signature, or None if the disk has no current copy."""
        context.refresh()
        with contextlib.suppress(OSError):
            code = self._read_current_code(self._path(signature, context.codegen()))
            if code is not None:
                return self._numba_impl.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Write the compiled code for a signature atomically."""
        if not self._numba_impl.check_cachable(compiled):
            return
        path = self._path(signature, compiled.codegen)
        temporary_path = path.with_suffix(f".{uuid.uuid4().hex}")
        code = serialize.dumps(self._numba_impl.reduce(compiled))

        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary_path.write_bytes(self._checksum(code) + code)
            temporary_path.replace(path)
        except OSError:
            with contextlib.suppress(OSError):
                temporary_path.unlink()

    def has_current_code(self) -> bool:
        """Return whether the disk holds the kernel's current code, for any signature."""
        with contextlib.suppress(OSError):
            for path in self._folder().glob(self._file_name(key="*")):
                if self._read_current_code(path) is not None:
                    return True
        return False

    def _read_current_code(self, path: Path) -> bytes | None:
        """Return the pickled code in a file, or None if it is damaged or out of date."""
        contents = path.read_bytes()
        checksum = contents[:_CHECKSUM_BYTES]
        code = contents[_CHECKSUM_BYTES:]
        return code if checksum == self._checksum(code) else None

    def _checksum(self, code: bytes) -> bytes:
        # The fingerprint is recomputed each time, since Numba reads the globals when it compiles,
        # and they may have changed since the import.
        return hashlib.sha256(fingerprint(self._function).encode() + code).digest()

    def _path(self, signature: Any, codegen: Any) -> Path:
        """Return the cache file's path for one signature and this machine's type of processor."""
        target = (describe_type(signature), codegen.magic_tuple())
        key = hashlib.sha256(repr(target).encode()).hexdigest()[:16]
        return self._folder() / self._file_name(key)

    def _folder(self) -> Path:
        return Path(self._numba_impl.locator.get_cache_path())

    def _file_name(self, key: str) -> str:
        return f"{self._numba_impl.filename_base}.{key}.nbc"
