"""Ctrl-C goes to a terminal's whole group of processes, but only the command itself should act on it."""

import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

CREATION_FLAGS = 5  # their place among the arguments of CreateProcess


@contextmanager
def shielding_new_processes(*, own_console: bool = False) -> Iterator[None]:
    """A process started meanwhile is shielded from Ctrl-C from its first instruction, and our own is not lost.

    On Windows, one with its `own_console`, which is hidden, also outlasts the closing of ours.
    """
    with ExitStack() as stack:
        if sys.platform == "win32":
            import _winapi

            create, flags = _winapi.CreateProcess, subprocess.CREATE_NEW_PROCESS_GROUP
            flags |= subprocess.CREATE_NO_WINDOW * own_console

            def create_shielded(*arguments: Any) -> Any:  # multiprocessing has no way to pass flags
                changed = list(arguments)
                changed[CREATION_FLAGS] |= flags
                return create(*changed)

            stack.callback(setattr, _winapi, "CreateProcess", create)
            _winapi.CreateProcess = create_shielded
        else:  # blocking only defers our own Ctrl-C; ignoring would lose it
            resource_tracker.ensure_running()  # its launch would unblock the signal
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield
