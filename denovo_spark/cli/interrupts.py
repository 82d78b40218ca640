"""Ctrl-C and a scheduler's SIGTERM as a KeyboardInterrupt, raised only where Python can take one.

A signal that arrives during a kernel is handled in the next Python code to run. That is often the code
with which numba wraps the kernel's result, whose errors numba does not check: raising there is a segfault.
"""

import contextlib
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from types import FrameType

# Named tuples are made in a module of this name. llvmlite's callbacks would swallow the interrupt.
_CALLED_NATIVELY = ("namedtuple_", "llvmlite.", "numba.core.serialize", "numba.typed.")


@contextlib.contextmanager
def interrupted_safely() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # A shell starts a background job with Ctrl-C ignored.
    numbers = [signal.SIGTERM, *[signal.SIGINT] * (signal.getsignal(signal.SIGINT) != signal.SIG_IGN)]
    previous = {number: signal.signal(number, _on_signal) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _on_signal(number: int, frame: FrameType | None) -> None:
    if _is_safe(frame):
        raise KeyboardInterrupt
    sys.setprofile(_interrupt_once_safe)


def _interrupt_once_safe(frame: FrameType, event: str, argument: object) -> None:
    if event == "call" and _is_safe(frame):
        sys.setprofile(None)
        raise KeyboardInterrupt


def _is_safe(frame: FrameType | None) -> bool:
    callers = traceback.walk_stack(frame) if frame else ()
    return not any(each.f_globals.get("__name__", "").startswith(_CALLED_NATIVELY) for each, _ in callers)
