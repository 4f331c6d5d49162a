"""Holds a recording back until the rig moves."""

import math
from collections import deque

import numpy as np

from daq.blocks import Block

REST = 0.25  # s of first readings whose mean is the resting value
MEMORY = 30.0  # s over which the resting value then follows a sensor's drift


class LevelTrigger:
    """Fires once, when a column strays `level` from its resting value, and gives back `before` seconds too."""

    def __init__(self, column: int, level: float, before: float, rate: float) -> None:
        self.fired: int | None = None  # the sample at which it did
        self._start = 0  # the first sample to keep
        self._column, self._level = column, level
        self._before = round(before * rate)
        self._span, self._weight = max(1, round(REST * rate)), min(1.0, max(REST, 1 / rate) / MEMORY)
        self._rest = math.nan
        self._sum, self._count, self._spans = 0.0, 0, 0
        self._held: deque[Block] = deque()

    def feed(self, block: Block) -> list[Block]:
        """The blocks to record now."""
        if self.fired is not None:
            return [block]
        if len(block.values):
            self._held.append(block)
        self.fired = self._crossing(block)
        self._start = max(0, (block.end if self.fired is None else self.fired) - self._before)
        while self._held and self._held[0].end <= self._start:
            self._held.popleft()
        return [] if self.fired is None else self.release()

    def release(self) -> list[Block]:
        """The held blocks, from `before` seconds ago."""
        if not self._held:
            return []
        head, *rest = self._held
        self._held.clear()
        start = max(self._start, head.first)
        return [Block(start, head.values[start - head.first :], head.notices), *rest]

    def _crossing(self, block: Block) -> int | None:
        places = np.flatnonzero(np.isfinite(block.values[:, self._column]))
        while len(places):
            now, places = np.split(places, [self._span - self._count])
            readings = block.values[now, self._column]
            if math.isnan(self._rest):  # until a span is complete, the first reading stands in
                self._rest = readings[0]
            if (beyond := np.abs(readings - self._rest) >= self._level).any():
                return block.first + int(now[beyond.argmax()])
            self._sum, self._count = self._sum + readings.sum(), self._count + len(now)
            if self._count == self._span:
                self._spans += 1
                self._rest += max(1 / self._spans, self._weight) * (self._sum / self._span - self._rest)
                self._sum, self._count = 0.0, 0
        return None
