"""Reads a device on a thread of its own, so that a driver that hangs holds up neither the recording nor the end."""

import queue
import threading
from collections.abc import Iterator

import numpy as np

from daq.blocks import Block, Notice, Source

HEARTBEAT = 0.05  # s between blocks at the most
HUNG = 5.0  # s inside one call of the driver, after which the user is told
CLOSE_TIMEOUT = 1.0  # s; after that the device is left for the system to release


class Threaded:
    def __init__(self, source: Source, channels: int) -> None:
        self._source, self._nothing = source, np.empty((0, channels))
        self._queue: queue.SimpleQueue[Block | Exception | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._read, name="device", daemon=True)
        self._closing = False

    def open(self) -> float:
        return self._source.open()

    def blocks(self) -> Iterator[Block]:
        self._thread.start()
        position = waits = 0
        while True:
            try:
                item = self._queue.get(timeout=HEARTBEAT)
            except queue.Empty:
                waits += 1
                message = "The device's driver does not answer. Unplug the device and plug it in again, or end the run."
                notices = (Notice("device", position, message),) if waits == round(HUNG / HEARTBEAT) else ()
                yield Block(position, self._nothing, notices)
                continue
            if item is None:
                return
            if isinstance(item, Exception):
                raise item
            position, waits = item.end, 0
            yield item

    def close(self) -> None:
        if self._thread.ident is None:
            self._source.close()
        elif not self._closing:
            self._closing = True
            self._thread.join(CLOSE_TIMEOUT)

    def _read(self) -> None:
        try:
            for block in self._source.blocks():
                self._queue.put(block)
                if self._closing:
                    break
            self._queue.put(None)
        except Exception as error:
            self._queue.put(error)
        finally:
            self._source.close()
