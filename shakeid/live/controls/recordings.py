"""The acquisition process's part in the controls: named recordings, notes, and the mark of a new baseline.

A named recording is a second file, beside the whole run's, which it never touches. Files are opened and closed on
other threads, so that no command can hold the source up.
"""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from daq.blocks import Block, Notice
from daq.errors import InputError
from shakeid.live.plan import NamedEnded, Order, Report, SharedState
from shakeid.rig import Rig
from shakeid.rig.sources import build_recorder

if TYPE_CHECKING:
    from replay.recording.recorder import Recorder

OPEN_TIMEOUT = 15.0  # s for which readings wait for their file


class _Named:
    def __init__(self, path: Path, opening: "Future[Recorder | None]") -> None:
        self.path, self.opening, self.began = path, opening, time.monotonic()
        self.recorder: Recorder | None = None
        self.waiting: list[Block] = []


class NamedRecordings:
    def __init__(self, rig: Rig, rate: float, shared: SharedState, report: Callable[[Report], None]) -> None:
        self._rig, self._rate, self._shared, self._report = rig, rate, shared, report
        self._threads = ThreadPoolExecutor(4, "named")
        self._current: _Named | None = None

    @property
    def path(self) -> Path | None:
        """Of the one that is being written, and is whole."""
        recorder = self._current.recorder if self._current else None
        return recorder.path if recorder and not recorder.failed else None

    def obey(self) -> Notice | None:
        """Carry out the supervisor's order, between two blocks. Returns what to store and publish, if anything."""
        order, notice = msgspec.json.decode(self._shared.order, type=Order), None
        if order.action in ("start", "stop"):
            self._stop()
        else:
            notice = Notice(order.action, self._shared.acquired, order.text)
            self.write(Block(notice.sample, np.empty((0, len(self._rig.channels))), (notice,)), collect=False)
        if order.action == "start":
            path = Path(order.text)
            self._current = _Named(path, self._threads.submit(build_recorder, self._rig, self._rate, path, named=True))
        self._shared.obeyed += 1
        return notice

    def write(self, block: Block, *, collect: bool = True) -> tuple[Notice, ...]:
        """Take the run's next block. Returns the recorder's notices."""
        if not (named := self._current):
            return ()
        named.waiting.append(block)
        if not collect:
            return ()
        if not named.recorder and named.opening.done() and not named.opening.exception():
            named.recorder = named.opening.result()
        if recorder := named.recorder:
            blocks, named.waiting = named.waiting, []
            return tuple(notice for block in blocks for notice in recorder.write(block))
        if (named.opening.done() and named.opening.exception()) or time.monotonic() > named.began + OPEN_TIMEOUT:
            self._stop()
        return ()

    def close(self) -> None:
        self._stop()
        self._threads.shutdown()

    def _stop(self) -> None:
        if named := self._current:
            self._current = None
            self._threads.submit(self._finish, named)

    def _finish(self, named: _Named) -> None:
        fault: str | None
        try:
            recorder = named.opening.result(max(named.began + OPEN_TIMEOUT - time.monotonic(), 0))
            assert recorder
            for block in named.waiting:
                recorder.write(block)
            recorder.close()
            fault, kept = recorder.failed, named.path.exists()
        except InputError as error:
            fault, kept = str(error), False
        except Exception as error:  # a thread's death would otherwise be silent
            fault, kept = f"{named.path}: cannot record here: {str(error) or 'the disk does not answer'}.", False
        self._report(NamedEnded(named.path, kept, fault))
