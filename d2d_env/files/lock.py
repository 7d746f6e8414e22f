"""A lock for one writer at a time. The operating system frees it if the process is killed."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from d2d_env.errors import InputError, warn


@contextlib.contextmanager
def locked(lock_file: Path, guarded: Path, wait_s: float = 0) -> Iterator[None]:
    """Hold the lock inside the block, or raise if another run still holds it after `wait_s`.

    `guarded` is the file or folder that the lock protects. It is used only in messages.
    """
    import filelock  # This import is slow, and most programs write nothing.

    # A soft lock is only a marker file, which would stay forever if its job on another machine were
    # killed. So never fall back to a soft lock.
    lock = filelock.FileLock(lock_file, thread_local=False, fallback_to_soft=False)
    try:
        lock.acquire(timeout=wait_s)
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing {guarded}. Wait until it ends, or choose another place."
        ) from None
    except (OSError, NotImplementedError) as error:  # Some clusters' disks have no locks.
        warn(f"Cannot lock {guarded} ({error}). See that no other run writes there meanwhile.")

    holder_pid = os.getpid()
    try:
        yield
    finally:
        if os.getpid() == holder_pid:  # A forked child must not release its parent's lock.
            # Remove the file before releasing the lock, or another run could lock it in between.
            with contextlib.suppress(OSError):
                lock_file.unlink()
            lock.release()
