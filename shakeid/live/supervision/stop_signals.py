"""Turns whatever would end the command into a request to end the run, until its files and its result are safe."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, Self

import msgspec

from shakeid.live.child import TERMINAL_SIGNALS
from shakeid.live.supervision.windows import outlasting_the_console
from shakeid.output.console import say

ECHO = 0.5  # s within which a second signal is the first one, delivered twice


class Ending:
    """Enter it on the main thread. `listener(urgent)` hears each request, perhaps in a signal handler."""

    def __init__(self) -> None:
        self.listener: Callable[[bool], None] = lambda urgent: None
        self.requested: float | None = None
        self.terminal_closed = False
        self.dismissed = False  # by anything but Ctrl-C, so nobody is waiting at the screen
        self._stdout = _Stream(sys.stdout)
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        stack = self._stack
        stack.enter_context(redirect_stdout(self._stdout))
        stack.enter_context(redirect_stderr(_Stream(sys.stderr)))
        for number in (*TERMINAL_SIGNALS, signal.SIGTERM):
            # Under nohup, a closed terminal is meant to go unnoticed.
            if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:
                stack.callback(signal.signal, number, signal.signal(number, self._on_signal))
        stack.enter_context(outlasting_the_console(self._on_console_closed))  # last, so that it is asked first
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def unseen(self) -> bool:
        """Whether what was printed has reached nobody."""
        self._stdout.flush()
        return self.terminal_closed or self._stdout.broken.is_set()

    def _on_console_closed(self) -> None:
        self.terminal_closed = self.dismissed = True
        self.requested = self.requested or time.monotonic()
        self.listener(True)

    def _on_signal(self, number: int, _: object) -> None:
        self.terminal_closed |= number == getattr(signal, "SIGHUP", None)
        self.dismissed |= number != signal.SIGINT
        now = time.monotonic()
        self.requested = self.requested or now
        self.listener(now - self.requested > ECHO and not self.terminal_closed)


class _Stream:
    """A standard stream that outlasts its reader. Ctrl-C also ends a `tee`, and a closed terminal fails each write."""

    def __init__(self, stream: Any, broken: threading.Event | None = None) -> None:
        self._stream, self.broken = stream, broken or threading.Event()

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._stream, name)
        return _Stream(found, self.broken) if name == "buffer" else found

    def write(self, data: Any) -> int:
        self._attempt(self._stream.write, data)
        return len(data)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, call: Callable[..., object], *arguments: object) -> None:
        try:
            call(*arguments)
        except OSError:
            self.broken.set()
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:  # or Python's own last flush would fail
                os.dup2(nowhere.fileno(), self._stream.fileno())


def save_result(result: object, beside: Iterable[Path | str | None]) -> None:
    """Write a result that nobody saw into the first folder that takes it: that of one of these files, or ours."""
    name = f"shakeid-result-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.json"
    for folder in [*(Path(path).parent for path in beside if path), Path(), Path.home()]:
        with suppress(OSError):
            with (folder / name).open("xb") as file:
                file.write(msgspec.json.format(msgspec.json.encode(result)) + b"\n")
            say(f"The result could not be shown, so it is in {folder / name}")
            return
