"""Compiled code on disk, keyed by its `fingerprint`. It rests on private parts of Numba."""

import contextlib
import hashlib
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching, serialize

from d2d_env.jit.fingerprint import describe_type, fingerprint


class KernelCache(caching.NullCache):
    """One checksummed file for each signature.

    Numba's own cache has an index that two processes can race for, trusts damaged files, and
    misses edits to the kernels and constants of other files.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._numba = caching.CompileResultCacheImpl(function)
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with contextlib.suppress(OSError):
            stored = self._path(signature, context.codegen()).read_bytes()
            checksum, code = stored[:32], stored[32:]
            if checksum == self._checksum(code):
                return self._numba.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._numba.check_cachable(compiled):
            return
        path = self._path(signature, compiled.codegen)
        scratch = path.with_suffix(f".{uuid.uuid4().hex}")
        code = serialize.dumps(self._numba.reduce(compiled))
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(self._checksum(code) + code)
            scratch.replace(path)
        except OSError:
            with contextlib.suppress(OSError):
                scratch.unlink()

    def has_current_code(self) -> bool:
        """Whether any signature of this source is on disk."""
        with contextlib.suppress(OSError):
            for path in Path(self._numba.locator.get_cache_path()).glob(
                f"{self._numba.filename_base}.*.nbc"
            ):
                if (stored := path.read_bytes())[:32] == self._checksum(stored[32:]):
                    return True
        return False

    def _checksum(self, code: bytes) -> bytes:
        # Taken anew each time, since Numba reads the globals when it compiles, not at the import.
        return hashlib.sha256(fingerprint(self._function).encode() + code).digest()

    def _path(self, signature: Any, codegen: Any) -> Path:
        target = (describe_type(signature), codegen.magic_tuple())
        key = hashlib.sha256(repr(target).encode()).hexdigest()[:16]
        return Path(self._numba.locator.get_cache_path(), f"{self._numba.filename_base}.{key}.nbc")
