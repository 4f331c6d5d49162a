"""A supervised process: it reports over a private pipe, leaves Ctrl-C to its supervisor, and never outlives it."""

import ctypes
import gc
import importlib
import io
import logging
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from daq.errors import InputError
from estimator.errors import ModelError
from shakeid.analysis.interrupts import shielding_new_processes
from shakeid.live.plan import Failed, Note, Report, SharedState
from shakeid.live.watchdog import Watchdog

SPAWN = multiprocessing.get_context("spawn")
ORPHAN_GRACE = 3.0  # s in which to close a recording once the supervisor has gone
STARTING_COLLECTIONS, USUAL_COLLECTIONS = 200_000, gc.get_threshold()[0]  # new objects between them
# What a terminal sends to its whole group of processes.
TERMINAL_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGBREAK", "SIGHUP") if hasattr(signal, name)]


class _Queued(NamedTuple):
    messages: list[bytes | pickle.PickleBuffer]  # a pickle, and then its out-of-band buffers
    size: int
    delivered: Callable[[], None] | None


class ParentPipe:
    """Sends a child's reports in order, on a thread of its own, so that the child never waits for its supervisor."""

    def __init__(self, pipe: Connection, beats: ctypes.c_int64) -> None:
        self._pipe, self._beats = pipe, beats
        self._queue: queue.SimpleQueue[_Queued | None] = queue.SimpleQueue()
        self._queued_bytes = self._sent_bytes = 0
        self._thread = threading.Thread(target=self._send_queued, name="reports", daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        """Bytes not yet delivered."""
        return self._queued_bytes - self._sent_bytes

    def beat(self) -> None:
        """Show that the main loop is turning. Once it has been called, it must be called every second or so."""
        self._beats.value += 1

    def send(self, report: Report, delivered: Callable[[], None] | None = None, *, by_reference: bool = False) -> None:
        """With `by_reference`, the report's buffers are not copied, and must not change until it is `delivered`."""
        buffers: list[pickle.PickleBuffer] = []
        pickled = pickle.dumps(
            report, pickle.HIGHEST_PROTOCOL, buffer_callback=buffers.append if by_reference else None
        )
        size = len(pickled) + sum(buffer.raw().nbytes for buffer in buffers)
        self._queued_bytes += size
        self._queue.put(_Queued([pickled, *buffers], size, delivered))

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join()

    def _send_queued(self) -> None:
        while queued := self._queue.get():
            with suppress(OSError):  # the supervisor has gone, and this process is about to
                while queued.messages:  # a buffer that we still held would stay locked against its owner
                    self._pipe.send_bytes(queued.messages.pop(0))
                if queued.delivered:
                    queued.delivered()
            self._sent_bytes += queued.size


class Child:
    """The supervisor's handle. It runs `module.function(shared, parent, *arguments)`, given as "module:function".

    `report(child, report)` is called on a thread of the handle's own, and with None once the process has ended.
    """

    def __init__(
        self,
        name: str,
        target: str,
        shared: SharedState,
        arguments: tuple[Any, ...],
        report: Callable[["Child", Any], None],
        patience: float,
    ) -> None:
        self.name, self.started = name, time.monotonic()
        reader, writer = SPAWN.Pipe(duplex=False)
        # The arguments have a pipe of their own: `start` would wait for ever if the child died before reading them.
        their_end, our_end = SPAWN.Pipe(duplex=False)
        self._beats = SPAWN.RawValue(ctypes.c_int64)
        self.process = SPAWN.Process(target=_main, args=(target, shared, their_end, writer, self._beats), daemon=True)
        with shielding_new_processes(own_console=True):
            self.process.start()
        self._watchdog = Watchdog(self.process.pid or 0, patience)
        writer.close()
        their_end.close()
        threading.Thread(target=_hand_over, args=(our_end, pickle.dumps(arguments)), daemon=True).start()
        threading.Thread(target=self._listen, args=(reader, report), name=name, daemon=True).start()

    @property
    def frozen(self) -> bool:
        """Ask often."""
        return self._watchdog.frozen(self._beats.value)

    def kill(self) -> None:
        self.process.kill()
        self.process.join(5)

    def _listen(self, reader: Connection, report: Callable[["Child", Any], None]) -> None:
        with reader:
            while True:
                try:
                    received = pickle.loads(reader.recv_bytes(), buffers=iter(reader.recv_bytes, None))
                except (EOFError, OSError):
                    break
                report(self, received)
        report(self, None)


def end_start_up() -> None:
    """End a child's start-up, so that the collector never walks the libraries' objects between two samples."""
    gc.freeze()
    gc.set_threshold(USUAL_COLLECTIONS)


def _hand_over(pipe: Connection, arguments: bytes) -> None:
    with suppress(OSError), pipe:
        pipe.send_bytes(arguments)


class _Notes(io.TextIOBase):
    """Replaces standard output, because only the supervisor may write to the terminal."""

    def __init__(self, parent: ParentPipe) -> None:
        self._parent, self._partial = parent, ""

    def write(self, text: str) -> int:
        *lines, self._partial = (self._partial + text).split("\n")
        for line in lines:
            self._parent.send(Note(line))
        return len(text)


def _main(target: str, shared: SharedState, arguments: Connection, pipe: Connection, beats: ctypes.c_int64) -> None:
    for number in TERMINAL_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    # SIGINT also stays blocked, as inherited, which holds even if the target sets a handler of its own.
    threading.Thread(target=_follow_supervisor, args=(shared,), name="orphan", daemon=True).start()
    gc.set_threshold(STARTING_COLLECTIONS)  # collecting during the imports takes an eighth of the start
    parent = ParentPipe(pipe, beats)
    sys.stdout = sys.stderr = _Notes(parent)
    logging.basicConfig(format="%(message)s", stream=sys.stderr)
    for package in ("daq", "estimator", "replay", "shakeid"):
        logging.getLogger(package).setLevel(logging.INFO)
    status = 1
    try:
        module, function = target.split(":")
        getattr(importlib.import_module(module), function)(shared, parent, *pickle.loads(arguments.recv_bytes()))
        status = 0
    except (InputError, ModelError) as error:
        parent.send(Failed(str(error), bad_input=True))
    except Exception:
        parent.send(Failed(traceback.format_exc().rstrip(), bad_input=False))
    parent.close()
    os._exit(status)  # everything is closed; a library's thread or socket must not hold up the end


def _follow_supervisor(shared: SharedState) -> None:
    supervisor = multiprocessing.parent_process()
    assert supervisor is not None
    supervisor.join()
    shared.stop = shared.closing = shared.cutoff = True
    time.sleep(ORPHAN_GRACE)
    os._exit(1)
