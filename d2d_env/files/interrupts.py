"""Defers Ctrl-C during a short write that must not stop halfway."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType


@contextlib.contextmanager
def ctrl_c_deferred() -> Iterator[None]:
    """Defer Ctrl-C inside the block, and let it take effect as the block ends."""
    handler = signal.getsignal(signal.SIGINT)
    # Only a handler written in Python can be called later, and only the main thread can set one.
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not callable(handler) or not is_main_thread:
        yield
        return

    interrupts = []

    def postpone(signal_number: int, frame: FrameType | None) -> None:
        interrupts.append((signal_number, frame))

    signal.signal(signal.SIGINT, postpone)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if interrupts:
            signal_number, frame = interrupts[0]
            handler(signal_number, frame)
