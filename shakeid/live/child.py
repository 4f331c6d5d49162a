"""A supervised process: it reports over a private pipe, leaves Ctrl-C to its supervisor, and never outlives it."""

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
from shakeid.interrupts import shielding_new_processes
from shakeid.live.plan import Board, Failed, Note, Report

SPAWN = multiprocessing.get_context("spawn")
ORPHAN_GRACE = 3.0  # s in which to close a recording once the supervisor has gone
STARTING_COLLECTIONS, USUAL_COLLECTIONS = 200_000, gc.get_threshold()[0]  # new objects between them
# What a terminal sends to its whole group of processes.
TERMINAL_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGBREAK", "SIGHUP") if hasattr(signal, name)]


class _Post(NamedTuple):
    messages: list[bytes | pickle.PickleBuffer]  # a pickle, and then the buffers that it was lent
    size: int
    delivered: Callable[[], None] | None


class Courier:
    """Carries a child's reports in order, on a thread of its own, so that the child never waits for its supervisor."""

    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe
        self._queue: queue.SimpleQueue[_Post | None] = queue.SimpleQueue()
        self._posted = self._carried = 0
        self._thread = threading.Thread(target=self._carry, name="courier", daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        """Bytes not yet delivered."""
        return self._posted - self._carried

    def send(self, report: Report, delivered: Callable[[], None] | None = None, *, lend: bool = False) -> None:
        """With `lend`, the report's buffers are not copied, and must be left alone until it is `delivered`."""
        lent: list[pickle.PickleBuffer] = []
        pickled = pickle.dumps(report, pickle.HIGHEST_PROTOCOL, buffer_callback=lent.append if lend else None)
        size = len(pickled) + sum(buffer.raw().nbytes for buffer in lent)
        self._posted += size
        self._queue.put(_Post([pickled, *lent], size, delivered))

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join()

    def _carry(self) -> None:
        while post := self._queue.get():
            with suppress(OSError):  # the supervisor has gone, and this process is about to
                while post.messages:  # a buffer that we still held would stay locked against its owner
                    self._pipe.send_bytes(post.messages.pop(0))
                if post.delivered:
                    post.delivered()
            self._carried += post.size


class Child:
    """The supervisor's handle. It runs `module.function(board, courier, *arguments)`, given as "module:function".

    `report(child, report)` is called on a thread of the handle's own, and with None once the process has ended.
    """

    def __init__(
        self, name: str, target: str, board: Board, arguments: tuple[Any, ...], report: Callable[["Child", Any], None]
    ) -> None:
        self.name, self.started = name, time.monotonic()
        reader, writer = SPAWN.Pipe(duplex=False)
        # The arguments have a pipe of their own: `start` would wait for ever if the child died before reading them.
        their_end, our_end = SPAWN.Pipe(duplex=False)
        self.process = SPAWN.Process(target=_main, args=(target, board, their_end, writer), daemon=True)
        with shielding_new_processes():
            self.process.start()
        writer.close()
        their_end.close()
        threading.Thread(target=_hand_over, args=(our_end, pickle.dumps(arguments)), daemon=True).start()
        threading.Thread(target=self._listen, args=(reader, report), name=name, daemon=True).start()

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


def settle() -> None:
    """End a child's start-up, so that the collector never walks the libraries' objects between two samples."""
    gc.freeze()
    gc.set_threshold(USUAL_COLLECTIONS)


def _hand_over(pipe: Connection, arguments: bytes) -> None:
    with suppress(OSError), pipe:
        pipe.send_bytes(arguments)


class _Notes(io.TextIOBase):
    """Stands in for the terminal, which is the supervisor's alone to draw on."""

    def __init__(self, courier: Courier) -> None:
        self._courier, self._partial = courier, ""

    def write(self, text: str) -> int:
        *lines, self._partial = (self._partial + text).split("\n")
        for line in lines:
            self._courier.send(Note(line))
        return len(text)


def _main(target: str, board: Board, arguments: Connection, pipe: Connection) -> None:
    for number in TERMINAL_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    # SIGINT also stays blocked, as inherited, which holds even if the target sets a handler of its own.
    threading.Thread(target=_follow_supervisor, args=(board,), name="orphan", daemon=True).start()
    gc.set_threshold(STARTING_COLLECTIONS)  # collecting during the imports takes an eighth of the start
    courier = Courier(pipe)
    sys.stdout = sys.stderr = _Notes(courier)
    logging.basicConfig(format="%(message)s", stream=sys.stderr)
    for package in ("daq", "estimator", "replay", "shakeid"):
        logging.getLogger(package).setLevel(logging.INFO)
    status = 1
    try:
        module, function = target.split(":")
        getattr(importlib.import_module(module), function)(board, courier, *pickle.loads(arguments.recv_bytes()))
        status = 0
    except (InputError, ModelError) as error:
        courier.send(Failed(str(error), bad_input=True))
    except Exception:
        courier.send(Failed(traceback.format_exc().rstrip(), bad_input=False))
    courier.close()
    os._exit(status)  # everything is closed; a library's thread or socket must not hold up the end


def _follow_supervisor(board: Board) -> None:
    supervisor = multiprocessing.parent_process()
    assert supervisor is not None
    supervisor.join()
    board.stop = board.closing = board.cutoff = True
    time.sleep(ORPHAN_GRACE)
    os._exit(1)
