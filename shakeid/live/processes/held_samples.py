"""Holds the samples that come before a filter is ready for them: in memory at first, and then on disk."""

import pickle
import tempfile
from collections import deque
from pathlib import Path
from typing import IO

from daq.link.wire import Packet, take_adjacent
from replay.disk_space import Ration


class HeldPackets:
    """First in, first out. About `memory` bytes stay in memory, and the rest wait in a temporary file."""

    def __init__(self, memory: int) -> None:
        self._memory, self._weight = memory, 0
        self._front: deque[Packet] = deque()
        self._file: IO[bytes] | None = None
        self._ration = Ration(Path(tempfile.gettempdir()))
        self._read = self._written = 0  # places in the file

    def __bool__(self) -> bool:
        return bool(self._front) or self._read < self._written

    def put(self, packets: list[Packet]) -> None:
        """Raises `OSError` if the disk has no room to spare. Those that were held before are still whole."""
        if self._read == self._written and self._weight < self._memory:
            return self._keep(packets)
        self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - `close` closes it
        self._file.seek(self._written)
        rest = memoryview(pickle.dumps(packets))
        self._ration.take(len(rest))
        while rest:
            rest = rest[self._file.write(rest) :]
        self._written = self._file.tell()

    def take(self, samples: int) -> list[Packet]:
        """As `Receiver.take`."""
        front = self._front
        while self._file and self._read < self._written and (not front or front[-1].end - front[0].first < samples):
            self._file.seek(self._read)
            self._keep(pickle.load(self._file))
            self._read = self._file.tell()
        packets = take_adjacent(front, samples)
        self._weight -= sum(packet.weight for packet in packets)
        return packets

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _keep(self, packets: list[Packet]) -> None:
        self._front += packets
        self._weight += sum(packet.weight for packet in packets)
