"""Ctrl-C goes to a terminal's whole group of processes, but only the command itself should act on it."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker


@contextmanager
def shielding_new_processes() -> Iterator[None]:
    """A process started meanwhile inherits a shield from Ctrl-C, which lasts until it can shield itself."""
    with ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):  # blocking only defers our own Ctrl-C; ignoring would lose it
            resource_tracker.ensure_running()  # its launch would unblock the signal
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        else:
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN))
        yield
