"""Serves stored or computed blocks at the pace of a live source, and bounds any source's length."""

import math
import time
from collections.abc import Callable, Iterable, Iterator

from daq.blocks import Block, Source

TICK = 0.002  # s between blocks at the least, so that a fast source does not flood the link with single samples
HEARTBEAT = 0.05  # s between blocks at the most
GRACE = 3.0  # s that late readings are waited for
START = 5.0  # s more for a device's first sample: opening a port restarts many boards


def paced(blocks: Iterable[Block], rate: float, most: int) -> Iterator[Block]:
    """Each sample when its period ends, `rate` to the second, in blocks of whatever is due up to `most`.

    Times count from the start, so a late caller catches up and the pace never drifts.
    """
    start = None
    position = 0
    least = max(1, min(most, round(rate * TICK)))
    for block in blocks:
        start = time.perf_counter() if start is None else start  # the first block may have been slow to read
        at, notices = block.first, block.notices
        while True:
            elapsed = time.perf_counter() - start
            if (wait := min(at + least, block.end) / rate - elapsed) > 0:
                time.sleep(min(wait, HEARTBEAT))
                if wait > HEARTBEAT:
                    yield Block(position, block.values[:0])
                    continue
                elapsed = time.perf_counter() - start
            position = min(max(int(elapsed * rate), at + least), at + most, block.end)
            yield Block(at, block.values[at - block.first : position - block.first], notices)
            at, notices = position, ()
            if at == block.end:
                break


class Bounded:
    """A source that ends after `duration` seconds of samples, gaps included.

    A `hardware` source that has fallen silent ends too, with a gap, once the rest of that time has passed. One that
    never gives a sample ends with none; `lead_time` is how long it may rightly take before the first.
    """

    def __init__(
        self, source: Source, duration: float, *, hardware: bool = False, lead_time: Callable[[], float] = float
    ) -> None:
        self._source, self._duration, self._hardware, self._lead_time = source, duration, hardware, lead_time
        self._rate = math.nan

    def open(self) -> float:
        self._rate = self._source.open()
        return self._rate

    def blocks(self) -> Iterator[Block]:
        end = max(1, math.ceil(self._duration * self._rate - 1e-6))
        deadline = time.monotonic() + self._lead_time() + START + self._duration + GRACE if self._hardware else math.inf
        for block in self._source.blocks():
            if self._hardware and len(block.values):
                deadline = time.monotonic() + (end - block.end) / self._rate + GRACE
            if block.end >= end or time.monotonic() > deadline:
                first = min(block.first, end) if len(block.values) else end if block.end else 0
                yield Block(first, block.values[: end - first], block.notices)
                return
            yield block

    def close(self) -> None:
        self._source.close()
