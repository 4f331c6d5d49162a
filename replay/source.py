"""A record, served as if it were being measured now."""

from collections.abc import Callable, Iterator

from daq.blocks import Block, Notice
from daq.pacing import paced
from replay.record import Record
from replay.recording.marks import with_baselines

BLOCK = 1024  # samples, unless a size is asked for


class ReplaySource:
    """`speed` is against real time, and 0 is as fast as the caller takes the blocks."""

    def __init__(self, load: Callable[[], Record], speed: float = 1.0, block_size: int | None = None) -> None:
        self._load, self._speed, self._size = load, speed, block_size or BLOCK
        self._record: Record | None = None

    def open(self) -> float:
        self._record = self._load()
        return self._record.rate

    def blocks(self) -> Iterator[Block]:
        assert self._record is not None, "open() comes first"
        blocks = self._record.blocks(max(self._size, BLOCK) if self._speed else self._size)
        if self._speed:
            blocks = paced(blocks, self._record.rate * self._speed, self._size)
        notices = tuple(Notice("note", 0, note) for note in self._record.notes)
        for block in with_baselines(blocks, self._record.baselines):
            yield Block(block.first, block.values, notices + block.notices) if notices else block
            notices = ()

    def close(self) -> None:
        self._record = None
