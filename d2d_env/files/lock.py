"""One writer at a time. The operating system holds the lock, so it ends with a killed process."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from d2d_env.errors import InputError, warn


@contextlib.contextmanager
def locked(lock_file: Path, guarded: Path, wait_s: float = 0) -> Iterator[None]:
    """`guarded` is the file or folder that a second writer is told about."""
    import filelock  # Slow to import, and most programs write nothing.

    # Its fallback is a marker file, which a killed job on another machine would leave for good.
    lock = filelock.FileLock(lock_file, thread_local=False, fallback_to_soft=False)
    try:
        lock.acquire(timeout=wait_s)
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing {guarded}. Wait until it ends, or choose another place."
        ) from None
    except (OSError, NotImplementedError) as error:  # Some clusters' disks have no locks.
        warn(f"Cannot lock {guarded} ({error}). See that no other run writes there meanwhile.")
    holder = os.getpid()
    try:
        yield
    finally:
        if os.getpid() == holder:  # A forked child must leave its parent's lock alone.
            # While it is still held, so that no one else has just locked this very file.
            with contextlib.suppress(OSError):
                lock_file.unlink()
            lock.release()
