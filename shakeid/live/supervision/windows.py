"""What a run must ask of Windows. Elsewhere these do nothing."""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

CLOSE_EVENT = 2  # those above it are a logoff and a shutdown; those below, Ctrl-C and Ctrl-Break
CONTINUOUS, SYSTEM_REQUIRED, DISPLAY_REQUIRED = 0x80000000, 1, 2


@contextmanager
def outlasting_the_console(closed: Callable[[], None]) -> Iterator[None]:
    """Call `closed` if the console closes. Windows ends the process when the handler returns, or after 5 s."""
    if sys.platform == "win32":
        done, kernel = threading.Event(), ctypes.windll.kernel32

        @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)
        def handler(event: int) -> bool:
            if event >= CLOSE_EVENT:
                closed()
                done.wait()
            return event >= CLOSE_EVENT

        kernel.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            done.set()
            kernel.SetConsoleCtrlHandler(handler, False)
    else:
        yield


@contextmanager
def staying_awake() -> Iterator[None]:
    """The display too, since a laptop with Modern Standby sleeps as soon as that goes off."""
    _require(SYSTEM_REQUIRED | DISPLAY_REQUIRED)
    try:
        yield
    finally:
        _require(0)


def _require(state: int) -> None:
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetThreadExecutionState(ctypes.c_ulong(CONTINUOUS | state))
