"""Records raw readings from a thread of its own, so that no state of the disk can hold acquisition up."""

import shutil
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import numpy as np

from daq.blocks import Block, Notice
from replay.disk_space import LOW_SPACE, Reservation
from replay.recording.file import RecordingFile
from replay.recording.trigger import LevelTrigger

PERIOD = 0.1  # s between segments
SYNC = 1.0  # s between requests that the system put them on the disk itself
BACKLOG = 256 * 2**20  # bytes that wait for a full or stalled disk before new readings are dropped
OVERHEAD = 256  # bytes that a waiting block takes beyond its readings
CLOSE_TIMEOUT = 15.0  # s that closing waits for a disk that makes no progress
Item = TypeVar("Item")


class Recorder:
    """`failed` is None while the file has, or will have, every reading; otherwise it says what is wrong."""

    def __init__(
        self,
        file: RecordingFile,
        trigger: LevelTrigger | None = None,
        backlog: int = BACKLOG,
        *,
        from_zero: bool = True,
        duration: float | None = None,
    ) -> None:
        """The file begins at sample 0, or with a trigger or without `from_zero`, at the first that it is given.

        `duration` is the longest that it can last, where that is known.
        """
        self._from_zero = from_zero and trigger is None
        self._file, self._trigger, self._backlog = file, trigger, backlog
        self._incoming: deque[Block] = deque()
        self._unwritten: deque[Block] = deque()
        self._notices: deque[Notice] = deque()
        self._taken = self._released = 0  # bytes; each is written by one thread only, so neither needs a lock
        self._held = 0  # bytes in `_unwritten`
        self._position = 0
        self._dropped = 0
        self._error: str | None = None
        self._closing = threading.Event()
        self._threads = [
            threading.Thread(target=work, daemon=True) for work in (self._keep_writing, self._keep_syncing)
        ]
        self._flow = 8 * file.width * file.rate + OVERHEAD / PERIOD  # bytes a second
        self._reservation = Reservation(file.path, self._flow, min(duration or LOW_SPACE, LOW_SPACE))
        self._check_space()
        for thread in self._threads:
            thread.start()

    @property
    def path(self) -> Path:
        return self._file.path

    @property
    def failed(self) -> str | None:
        if self._error:
            return f"{self.path} is incomplete: {self._error}."
        return f"{self.path} lacks {self._dropped} samples, which are stored as gaps." if self._dropped else None

    def write(self, block: Block) -> tuple[Notice, ...]:
        """Hand a block over, which must not be changed afterwards. Returns any notices."""
        if self._file.started is None and len(block.values):
            self._file.started = time.time() - block.end / self._file.rate
        if self._taken - self._released + self._held > self._backlog:
            if not self._dropped:
                self._say("READINGS ARE BEING LOST from the recording: too many are waiting for the disk.")
            self._dropped += len(block.values)
        elif len(block.values) or block.notices or block.first > self._position:
            self._taken += _weight(block)
            self._incoming.append(block)
        self._position = block.end
        return self._take_notices()

    def close(self) -> tuple[Notice, ...]:
        """Write what remains. Returns the last notices. Safe to call twice."""
        if self._closing.is_set():
            return ()
        self._closing.set()
        for thread in self._threads:
            size = -1
            while thread.is_alive() and size != self._file.size:
                size = self._file.size
                thread.join(CLOSE_TIMEOUT)
        if any(thread.is_alive() for thread in self._threads):
            self._error = "the disk does not answer"
        else:
            try:
                self._file.close()
            except OSError as error:
                self._error = error.strerror or str(error)
        self._reservation.release()
        if self.failed:
            self._say(f"THE RECORDING FAILED. {self.failed}")
        return self._take_notices()

    def _take_notices(self) -> tuple[Notice, ...]:
        return tuple(_drain(self._notices)) if self._notices else ()

    def _say(self, message: str) -> None:
        self._notices.append(Notice("recording", self._position, message))

    def _check_space(self) -> None:
        with suppress(OSError):
            seconds = shutil.disk_usage(self.path).free / (8 * self._file.width * self._file.rate)
            if seconds < LOW_SPACE:
                self._say(f"The disk of {self.path} has room for only {seconds:.0f} s of recording. Free some space.")

    def _keep_writing(self) -> None:
        try:
            while not self._closing.wait(PERIOD):
                self._collect()
                self._store()
            self._collect()
            if self._trigger and self._trigger.fired is None and self._position:
                self._unwritten.extend(self._trigger.release())
                self._say("The trigger never fired, so only its `before` time at the end is kept. Lower its `level`.")
            if self._dropped:
                self._unwritten.append(Block(self._position, np.empty((0, self._file.width))))
            self._store()
        except Exception as error:  # a thread's death would otherwise be silent
            self._error = f"{type(error).__name__}: {error}"
            self._say(f"THE RECORDING STOPPED. {self.failed} The estimate goes on.")

    def _keep_syncing(self) -> None:
        # Apart from the writer, because a sync can take longer than the readings may wait.
        while not self._closing.wait(SYNC):
            with suppress(OSError):  # the next write or the close reports it
                self._file.sync()

    def _collect(self) -> None:
        blocks = list(_drain(self._incoming))
        for block in _joined(blocks):
            waiting = self._trigger is not None and self._trigger.fired is None
            kept = self._trigger.feed(block) if self._trigger else [block]
            if waiting and kept:
                self._say(f"The trigger fired; {self.path} starts at {kept[0].first / self._file.rate:.3f} s.")
            self._unwritten.extend(kept)
            self._held += sum(map(_weight, kept))
        self._released += sum(map(_weight, blocks))

    def _store(self) -> None:
        try:
            while self._unwritten:
                self._file.append(self._unwritten[0], from_zero=self._from_zero)
                self._held -= _weight(self._unwritten.popleft())
        except OSError as error:
            reason = error.strerror or str(error)
            if not self._error:
                seconds = self._backlog / self._flow
                self._say(
                    f"THE RECORDING CANNOT BE WRITTEN: {self.path}: {reason}. The estimate goes on. Free some space "
                    f"before the run ends: readings wait in memory for up to {seconds:.0f} s."
                )
            self._error = reason
        else:
            if self._error:
                self._error = None
                self._say(f"The recording is being written again. {self.failed or 'Nothing was lost.'}")


def _weight(block: Block) -> int:
    return block.values.nbytes + OVERHEAD


def _drain(queue: deque[Item]) -> Iterator[Item]:
    return (queue.popleft() for _ in range(len(queue)))


def _joined(blocks: Iterable[Block]) -> Iterator[Block]:
    """One block for each run of blocks with no gap between them."""
    runs: list[list[Block]] = []
    for block in blocks:
        if not runs or runs[-1][-1].end != block.first:
            runs.append([])
        runs[-1].append(block)
    for run in runs:
        notices = tuple(notice for block in run for notice in block.notices)
        yield Block(run[0].first, np.concatenate([block.values for block in run]), notices)
